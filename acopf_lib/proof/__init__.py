"""The verifier, the saved file, and the check of a dispatch. Start at `lagrangian.py`."""
