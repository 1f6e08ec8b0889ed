"""One file for each public function, and the result. Start at `bound.py`."""
