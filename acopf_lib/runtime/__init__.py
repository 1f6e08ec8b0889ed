"""Long jobs: Dask, child processes, progress and resuming. Start at `parallel.py`."""
