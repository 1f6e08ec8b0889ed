"""Our own interior-point method for programs that are not convex. Start at `method.py`."""
