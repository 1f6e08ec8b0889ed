"""The interior-point engine, extended to overlapping Hermitian blocks. Start at `problem.py`."""
