"""pandapower nets, read and written back. Start at `net.py`."""
