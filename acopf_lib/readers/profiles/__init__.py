"""Loads by period, from a spreadsheet or a DataFrame. Start at `loads.py`."""
