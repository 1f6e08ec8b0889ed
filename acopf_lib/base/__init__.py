"""Arrays, errors and safe writing, which every other part uses. Start at `files.py`."""
