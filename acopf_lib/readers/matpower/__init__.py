"""MATPOWER and PYPOWER cases, read and written back. Start at `files.py`, then `network.py`."""
