"""The relaxations and the DC approximation, as mathematics."""
