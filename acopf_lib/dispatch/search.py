"""An upper bound: a dispatch found by a local solver, and then checked without it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, product
from typing import Literal, NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools, Complexes, Floats, Table
from acopf_lib.base.errors import InputError
from acopf_lib.dispatch.plan import with_finite_q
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
    on: Bools | None = None  # each generator's state, where some are switched


class Task(NamedTuple):
    """One local search. `on` gives the states of the horizon's units, by period."""

    horizon: Horizon
    heuristic: str
    initial: Polar
    guided: bool
    on: Bools | None = None
    mismatch_price: float = 0.0


def find_dispatch(
    horizon: Horizon,
    start: Relaxed | None = None,
    *,
    heuristic: Heuristic = "auto",
    on: Bools | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Dispatch | None:
    """A locally optimal AC dispatch, or None, which says nothing about whether there is one.

    H1 solves the whole horizon as one model, and H2 goes period by period. A solver that crashes
    gives a RuntimeWarning, and the next start is tried. If the horizon has units, `on` gives their
    states by period. `commitment.schedules` chooses those.
    """
    horizon.case.require_costs()
    if (on is None) == horizon.has_units:
        raise InputError("`on` gives the states of the units, and is needed just if there are any")
    if on is not None:
        horizon = with_finite_q(horizon)
    began, say = time.monotonic(), progress or (lambda _: None)
    deadline = began + (np.inf if time_limit is None else time_limit)
    found: list[Dispatch] = []
    tries = product(_starts(horizon, start), _heuristics(horizon, heuristic))
    for dispatch in _dispatches(horizon, tries, began, deadline, say, on):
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
    on: Bools | None = None,
) -> Iterator[Dispatch]:
    """What each pair of a named start and a heuristic finds, if it passes the check."""
    for (name, initial), method in tries:
        if time.monotonic() >= deadline:
            return
        say(f"AC dispatch: {method} from the {name} start")
        task = Task(horizon, method, initial, name == "relaxed", on)
        solved = local_solution(task, deadline, say, name)
        if solved and (found := checked(horizon, *solved, on, began, method, name)):
            yield found


def local_solution(
    task: Task, deadline: float, say: Callable[[str], None], start: str
) -> tuple[Polar, Complexes] | None:
    """Ipopt's point and prices, from a child process. `start` names the task's, for a warning."""
    try:
        solved = child_process.call(_SEARCH, task, deadline, deadline=deadline, report=say)
    except TimeoutError:
        return None
    except child_process.SolverError as error:
        warnings.warn(f"Ipopt failed from the {start} start: {error}", RuntimeWarning, 4)
        return None
    return None if solved is None else (solved[0], solved[1])


def checked(
    horizon: Horizon,
    point: Polar,
    price: Complexes,
    on: Bools | None,
    began: float,
    heuristic: str,
    start: str,
) -> Dispatch | None:
    """The point as a dispatch, if it passes the check. `on` has a column for each of the units."""
    case, states = horizon.case, None
    if horizon.fleet is not None and on is not None:
        states = np.ones((len(horizon), len(case.generators)), bool)
        states[:, horizon.fleet.units.generator] = on
    # The model holds each reference bus at 0, and the case may give it another angle.
    turn = np.exp(1j * np.radians(case.buses.va_deg[case.reference_buses][case.islands]))
    voltage = point.voltage * np.where(np.isfinite(turn), turn, 1)
    if not (violation := largest_violation(horizon, voltage, point.controls, states)).passes:
        return None
    return Dispatch(
        voltage=voltage,
        controls=point.controls,
        price=price,
        cost=objective_value(horizon, point.controls, states),
        violation=violation.size,
        seconds=time.monotonic() - began,
        heuristic=heuristic,
        start=start,
        on=states,
    )


def _heuristics(horizon: Horizon, choice: str) -> list[str]:
    if choice in ("H1", "H2"):
        return [choice]
    if choice != "auto":
        raise InputError(f"the heuristic must be auto, H1 or H2, not {choice!r}")
    if len(horizon) == 1:
        return ["H1"]
    if not horizon.tied and not len(horizon.storage):
        return ["H2"]
    return ["H1", "H2"] if horizon.loads.mw.size <= LARGEST_JOINT_MODEL else ["H2", "H1"]


def _starts(horizon: Horizon, relaxed: Relaxed | None) -> Iterator[tuple[str, Polar]]:
    if relaxed is not None:
        yield "relaxed", relaxed_start(horizon.case, relaxed)
    yield from ((name, start(horizon)) for name, start in _STARTS.items())
