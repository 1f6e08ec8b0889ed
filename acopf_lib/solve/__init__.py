"""From a problem to a certificate: what is solved, and in what order. Start at `strategy.py`."""
