"""Users' files, read as a case or as loads, and a dispatch written back. Start at `load.py`."""
