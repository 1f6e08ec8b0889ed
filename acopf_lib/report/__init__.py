"""What people read: tables, reasons and plots, in their own units. Start at `tables.py`."""
