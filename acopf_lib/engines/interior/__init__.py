"""A primal-dual interior-point engine that leaves the cones' rows out of its linear system."""

from acopf_lib.engines.interior.method import solve

__all__ = ["solve"]
