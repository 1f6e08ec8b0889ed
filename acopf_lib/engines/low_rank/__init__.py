"""Semidefinite programs with X = V Vᴴ, as problems for the local method. Start at `problem.py`."""
