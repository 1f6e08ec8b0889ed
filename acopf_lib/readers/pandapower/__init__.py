"""The reader of pandapower nets. Start at `net.py`."""
