"""Many periods: solved apart, with their ramps then priced or tied. Start at `method.py`."""
