"""The problem as data: a case, its controls, and its loads over time. Start at `case.py`."""
