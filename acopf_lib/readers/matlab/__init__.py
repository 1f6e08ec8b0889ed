"""The part of MATLAB that case files use, parsed and run. Start at `interpreter.py`."""
