"""The upper bound: an AC dispatch from a local solver."""
