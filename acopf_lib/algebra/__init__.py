"""Affine expressions, programs and chordal graphs, free of any grid. Start at `program.py`."""
