"""Solvers behind one protocol, which know nothing of grids. Start at `form.py`."""
