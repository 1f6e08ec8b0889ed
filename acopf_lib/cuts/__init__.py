"""The paper's Algorithm 1, and the linear cuts that it keeps. Start at `algorithm.py`."""
