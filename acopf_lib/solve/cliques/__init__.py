"""The semidefinite relaxation on cliques, and the cuts that it yields. Start at `method.py`."""
