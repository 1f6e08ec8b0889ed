"""The default method for many periods."""

from acopf_lib.solve.methods import conic_method
from acopf_lib.solve.run import Run


def period_by_period(run: Run) -> None:
    conic_method(run)
