"""The upper bound: an AC dispatch from a local solver. Start at `search.py`."""

from acopf_lib.dispatch.search import Dispatch, find_dispatch

__all__ = ["Dispatch", "find_dispatch"]
