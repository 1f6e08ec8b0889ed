"""One decomposition, for every way of solving a block. Start at `decomposition.py`."""
