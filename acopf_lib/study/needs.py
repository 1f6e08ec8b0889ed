"""What an experiment may need of a case, and why a user's case does not have it."""

from __future__ import annotations

from collections.abc import Callable, Collection

from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case

NEEDS = ("branches", "solution", "cost", "prices")
NEGLIGIBLE = 1e-4  # in $/h or $/MWh: a share of so little would show only the solver's error


def unmet(needs: Collection[str], case: Case, solve: Callable[[], Result]) -> str | None:
    """Why `case` does not meet `needs`, as a clause, or None if it does.

    A `solution` is one of the default relaxation. `cost` and `prices` ask for one in which
    those are not zero. `solve` is called only if the case alone does not settle the matter.
    """
    if unknown := sorted({*needs} - {*NEEDS}):
        raise InputError(f"no need {unknown[0]!r}; choose from {', '.join(NEEDS)}")
    if "branches" in needs and not len(case.branches):
        return "it has no branch"
    if not {*needs} - {"branches"}:
        return None
    result = solve()
    if result.status == "infeasible":
        return "it is infeasible"
    if result.relaxed is None or result.lower_bound is None:
        return f"its relaxation was not solved ({result.stopped})"
    if "prices" in needs and abs(result.relaxed.price.real).max() < NEGLIGIBLE:
        return "its prices are all zero"
    if "cost" in needs and abs(result.lower_bound) < NEGLIGIBLE:
        return "the bound on its cost is zero"
    return None
