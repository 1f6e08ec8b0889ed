"""The reader of MATPOWER and PYPOWER cases."""
