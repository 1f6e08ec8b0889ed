"""An upper bound: a dispatch found by a local solver, and then checked without it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from acopf_lib.engines import isolated
from acopf_lib.grid.arrays import Complexes, Floats, Table
from acopf_lib.grid.errors import InputError
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.models.starts import Polar, flat_start, relaxed_start, stored_start
from acopf_lib.proof.feasibility import largest_violation, objective_value

Heuristic = Literal["auto", "H1", "H2"]

LARGEST_JOINT_MODEL = 10_000  # buses times periods, above which `auto` tries H2 first
_SEARCH = "acopf_lib.heuristics:search"  # by name, so that only the child process loads casadi


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatch(Table):
    """A point that has passed the check of the AC equations and every limit, by period."""

    voltage: Complexes  # per unit
    controls: Floats  # MW and MVAr, in the order of `case.controls`
    price: Complexes  # $/MWh + j $/MVArh; NaN where the solver stopped short of an optimum
    cost: float
    violation: float
    seconds: float
    heuristic: str
    start: str


def find_dispatch(
    horizon: Horizon,
    start: Relaxed | None = None,
    *,
    heuristic: Heuristic = "auto",
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Dispatch | None:
    """A locally optimal AC dispatch, or None, which says nothing about whether there is one.

    H1 solves the whole horizon as one model, and H2 goes period by period. A solver that crashes
    gives a RuntimeWarning, and the next start is tried.
    """
    horizon.case.require_costs()
    began, say = time.monotonic(), progress or (lambda _: None)
    deadline = began + (np.inf if time_limit is None else time_limit)
    found: list[Dispatch] = []
    for (name, guess), method in product(_starts(horizon, start), _heuristics(horizon, heuristic)):
        if time.monotonic() >= deadline or (found and np.isfinite(found[-1].price).all()):
            break
        say(f"AC dispatch: {method} from the {name} start")
        request = horizon, method, guess, name == "relaxed", deadline
        try:
            solved = isolated.call(_SEARCH, *request, deadline=deadline, report=say)
        except TimeoutError:
            break
        except isolated.SolverError as error:
            warnings.warn(f"Ipopt failed from the {name} start: {error}", RuntimeWarning, 2)
            continue
        if solved is None:
            continue
        point, price = solved
        if (violation := largest_violation(horizon, point.voltage, point.controls)).passes:
            dispatch = Dispatch(
                voltage=point.voltage,
                controls=point.controls,
                price=price,
                cost=objective_value(horizon, point.controls),
                violation=violation.size,
                seconds=time.monotonic() - began,
                heuristic=method,
                start=name,
            )
            found.append(dispatch)
    return min(found, key=lambda dispatch: dispatch.cost, default=None)


def _heuristics(horizon: Horizon, choice: str) -> list[str]:
    if choice in ("H1", "H2"):
        return [choice]
    if choice != "auto":
        raise InputError(f"the heuristic must be auto, H1 or H2, not {choice!r}")
    if len(horizon) == 1:
        return ["H1"]
    if not horizon.tied:
        return ["H2"]
    return ["H1", "H2"] if horizon.loads.mw.size <= LARGEST_JOINT_MODEL else ["H2", "H1"]


def _starts(horizon: Horizon, relaxed: Relaxed | None) -> Iterator[tuple[str, Polar]]:
    if relaxed is not None:
        yield "relaxed", relaxed_start(horizon.case, relaxed)
    yield "stored", stored_start(horizon)
    yield "flat", flat_start(horizon)
