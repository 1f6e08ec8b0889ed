"""The relaxations and the DC approximation, as mathematics. Start at `relaxations.py`."""
