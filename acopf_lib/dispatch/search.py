"""An upper bound: a dispatch found by a local solver, and then checked without it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, product
from typing import Literal

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats, Table
from acopf_lib.base.errors import InputError
from acopf_lib.dispatch.starts import Polar, flat_start, random_start, relaxed_start, stored_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.feasibility import largest_violation, objective_value
from acopf_lib.runtime import child_process

Heuristic = Literal["auto", "H1", "H2"]

LARGEST_JOINT_MODEL = 10_000  # buses times periods, above which `auto` tries H2 first
SMALL = 200  # buses times periods, up to which every further start is tried to its end
RANDOM_STARTS = 3
SPARE_SECONDS = 3.0  # for the further starts of a larger problem
SAME_COST = 1e-6  # a dispatch that saves a smaller share is the same optimum, found again
_STARTS = {"stored": stored_start, "flat": flat_start}
_SEARCH = "acopf_lib.dispatch.heuristics:search"  # named, so that only the child loads casadi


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
    tries = product(_starts(horizon, start), _heuristics(horizon, heuristic))
    for dispatch in _dispatches(horizon, tries, began, deadline, say):
        found.append(dispatch)
        if np.isfinite(dispatch.price).all():
            break
    return min(found, key=lambda dispatch: dispatch.cost, default=None)


def cheaper_dispatches(
    horizon: Horizon, held: Dispatch, thorough: bool, deadline: float, say: Callable[[str], None]
) -> Iterator[Dispatch]:
    """Ever cheaper dispatches than `held`, from the starts that its search did not come to.

    A small problem gets random starts too. Unless `thorough`, a larger one gets a few seconds, and
    none if `held` took longer: a start that no relaxation guides is slower still.
    """
    now, small = time.monotonic(), horizon.loads.mw.size <= SMALL
    if not (small or thorough):
        deadline = min(deadline, now + SPARE_SECONDS * (held.seconds <= SPARE_SECONDS))
    if now >= deadline:
        return
    untried = {"relaxed": ["flat", "stored"], "stored": ["flat"]}.get(held.start, [])
    starts = chain(
        ((name, _STARTS[name](horizon)) for name in untried),
        (("random", random_start(horizon, seed)) for seed in range(RANDOM_STARTS * small)),
    )
    tries = ((start, held.heuristic) for start in starts)
    for found in _dispatches(horizon, tries, now - held.seconds, deadline, say):
        if found.cost < held.cost - SAME_COST * abs(held.cost):
            yield (held := found)


def _dispatches(
    horizon: Horizon,
    tries: Iterable[tuple[tuple[str, Polar], str]],
    began: float,
    deadline: float,
    say: Callable[[str], None],
) -> Iterator[Dispatch]:
    """What each pair of a named start and a heuristic finds, if it passes the check."""
    case = horizon.case
    # The model holds each reference bus at 0, and the case may give it another angle.
    turn = np.exp(1j * np.radians(case.buses.va_deg[case.reference_buses][case.islands]))
    for (name, initial), method in tries:
        if time.monotonic() >= deadline:
            return
        say(f"AC dispatch: {method} from the {name} start")
        request = horizon, method, initial, name == "relaxed", deadline
        try:
            solved = child_process.call(_SEARCH, *request, deadline=deadline, report=say)
        except TimeoutError:
            return
        except child_process.SolverError as error:
            warnings.warn(f"Ipopt failed from the {name} start: {error}", RuntimeWarning, 3)
            continue
        if solved is None:
            continue
        point, price = solved
        voltage = point.voltage * np.where(np.isfinite(turn), turn, 1)
        if (violation := largest_violation(horizon, voltage, point.controls)).passes:
            yield Dispatch(
                voltage=voltage,
                controls=point.controls,
                price=price,
                cost=objective_value(horizon, point.controls),
                violation=violation.size,
                seconds=time.monotonic() - began,
                heuristic=method,
                start=name,
            )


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
    yield from ((name, start(horizon)) for name, start in _STARTS.items())
