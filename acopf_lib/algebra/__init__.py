"""Affine expressions, programs and derivatives, free of any grid. Start at `program.py`."""
