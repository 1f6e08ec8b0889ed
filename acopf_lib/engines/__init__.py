"""Solvers behind one protocol. They know nothing of grids."""
