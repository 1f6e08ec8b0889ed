"""Our own primal-dual interior-point engine for cone programs. Start at `method.py`."""

from acopf_lib.engines.interior.method import solve

__all__ = ["solve"]
