"""An upper bound: a dispatch found by a local solver, and then checked without it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Literal

import numpy as np

from acopf_lib.base.arrays import Bools, Complexes, Floats, Table
from acopf_lib.base.errors import InputError
from acopf_lib.base.thresholds import THRESHOLDS, Thresholds
from acopf_lib.dispatch import mismatch
from acopf_lib.dispatch.heuristics import Task
from acopf_lib.dispatch.plan import with_finite_q
from acopf_lib.dispatch.solvers import local_solution, solvers_named
from acopf_lib.dispatch.starts import (
    Polar,
    Shadows,
    flat_start,
    point_start,
    random_start,
    relaxed_start,
    stored_start,
)
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.feasibility import largest_violation, objective_value

Heuristic = Literal["auto", "H1", "H2"]

_STARTS = {"stored": stored_start, "flat": flat_start}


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
    solver: str = "interior"
    shadows: Shadows | None = None  # only an optimum has any

    def as_start(self, case: Case) -> Polar:
        """The point from which to solve a similar problem."""
        return point_start(case, self.voltage, self.controls, self.price)


def find_dispatch(
    horizon: Horizon,
    start: Relaxed | None = None,
    *,
    heuristic: Heuristic = "auto",
    solver: str = "auto",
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
    deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
    horizon = horizon if on is None else with_finite_q(horizon)
    return Tries(horizon, solver, deadline, progress or (lambda _: None), on).first(
        start, heuristic
    )


def nearest_dispatch(
    horizon: Horizon,
    voltage: Complexes,
    controls: Floats,
    on: Bools | None,
    relaxed: Relaxed | None,
    deadline: float,
    say: Callable[[str], None],
) -> Dispatch | None:
    """The dispatch whose outputs are locally nearest to a point's, with the same units on."""
    case, began = horizon.case, time.monotonic()
    given = point_start(case, voltage, controls, np.nan * voltage)
    states = on[:, horizon.fleet.units.generator] if on is not None and horizon.fleet else None
    states = states if horizon.has_units else None
    if found := checked(horizon, given, Task(horizon, "", "", given, True, states), began, "given"):
        return found
    bounded = horizon if states is None else with_finite_q(horizon)
    found = Tries(bounded, "auto", deadline, say, states, given=given).first(relaxed)
    return found and found.replace(price=np.nan * voltage, shadows=None)  # they price the distance


@dataclass
class Tries:
    """Local searches of one horizon from several starts, until `deadline` on the monotonic clock.

    With a `given` point, they start there first, and seek the outputs that are nearest to its own.
    `mismatch` says where the balances fail at the nearest point, if a search found only that.
    """

    horizon: Horizon
    solver: str
    deadline: float
    say: Callable[[str], None]
    on: Bools | None = None
    began: float = field(default_factory=time.monotonic)
    given: Polar | None = None
    thresholds: Thresholds = THRESHOLDS
    mismatch: str | None = None
    _none_near: bool = False

    @property
    def small(self) -> bool:
        """Whether every try costs next to nothing."""
        return self.horizon.loads.mw.size <= self.thresholds.every_start

    def first(
        self, relaxed: Relaxed | Polar | None, heuristic: Heuristic = "auto"
    ) -> Dispatch | None:
        """The cheapest dispatch that is found until one is a local optimum."""
        found: list[Dispatch] = []
        for dispatch in filter(None, self._in_order(relaxed, self._heuristics(heuristic))):
            found.append(dispatch)
            if np.isfinite(dispatch.price).all():
                break
        return min(found, key=lambda dispatch: dispatch.cost, default=None)

    def once(self, initial: Polar) -> Dispatch | None:
        """What the first solver finds from a good start, with all periods as one model."""
        return self._tried(solvers_named(self.solver)[0], "H1", "relaxed", initial)

    def _heuristics(self, choice: str) -> list[str]:
        horizon = self.horizon
        if choice in ("H1", "H2"):
            return [choice]
        if choice != "auto":
            raise InputError(f"the heuristic must be auto, H1 or H2, not {choice!r}")
        if len(horizon) == 1:
            return ["H1"]
        if not horizon.tied and not len(horizon.storage):
            return ["H2"]
        joint = horizon.loads.mw.size <= self.thresholds.largest_joint_model
        return ["H1", "H2"] if joint else ["H2", "H1"]

    def _in_order(
        self, relaxed: Relaxed | Polar | None, methods: list[str]
    ) -> Iterator[Dispatch | None]:
        """Each solver from each start. Where the first start fails, a mismatch is let in.

        That problem always has a solution, which is a dispatch if the mismatch vanishes. If it does
        not, no dispatch is near, and only a small problem is worth the other tries.
        """
        for solver in solvers_named(self.solver):
            if self.given is not None:
                yield self._tried(solver, methods[0], "given", self.given)
            for count, (name, initial) in enumerate(_starts(self.horizon, relaxed)):
                yield from (self._tried(solver, method, name, initial) for method in methods)
                if solver == "interior" and not count:
                    price = self.thresholds.mismatch_price * mismatch.dearest_cost(self.horizon)
                    yield self._tried(solver, methods[0], name, initial, price)
                if time.monotonic() >= self.deadline or (self._none_near and not self.small):
                    return

    def cheaper(self, held: Dispatch, thorough: bool) -> Iterator[Dispatch]:
        """Ever cheaper dispatches than `held`, from the starts that its search did not come to.

        A small problem gets random starts too. Unless `thorough`, a large one gets none at all,
        since a start that no relaxation guides is slow.
        """
        self.began = time.monotonic() - held.seconds
        if not thorough and self.horizon.loads.mw.size > self.thresholds.further_starts:
            return
        untried = {"relaxed": ["flat", "stored"], "stored": ["flat"]}.get(held.start, [])
        seeds = range(self.thresholds.random_starts * self.small)
        for name, initial in chain(
            ((name, _STARTS[name](self.horizon)) for name in untried),
            (("random", random_start(self.horizon, seed)) for seed in seeds),
        ):
            found = self._tried(
                held.solver, "H1" if held.heuristic == "H1" else "H2", name, initial
            )
            if found and found.cost < held.cost - self.thresholds.same_cost * abs(held.cost):
                yield (held := found)

    def _tried(
        self, solver: str, method: str, start: str, initial: Polar, price: float = 0.0
    ) -> Dispatch | None:
        """What one search finds, if it passes the check. `price` is that of a mismatch."""
        if time.monotonic() >= self.deadline:
            return None
        how = f"{solver}, {method}" + " with a priced mismatch" * (price > 0)
        self.say(f"AC dispatch: {how} from the {start} start")
        guided, target = start in ("relaxed", "given"), self.given.controls if self.given else None
        task = Task(
            self.horizon, solver, method, initial, guided, self.on, price, target, price > 0
        )
        if (point := local_solution(task, self.deadline, self.say, start)) is None:
            return None
        if not (found := checked(self.horizon, point, task, self.began, start)) and price:
            self._none_near = bool(np.isfinite(point.price).all())  # the point is an optimum
            describe = mismatch.described if self._none_near else mismatch.where_stalled
            self.mismatch = describe(self.horizon, point)
            self.say(f"a mismatch remains: {self.mismatch}")
        return found


def checked(
    horizon: Horizon, point: Polar, task: Task, began: float, start: str
) -> Dispatch | None:
    """The point that a task led to as a dispatch, if it passes the check."""
    case, states = horizon.case, None
    if horizon.fleet is not None and task.on is not None:
        states = np.ones((len(horizon), len(case.generators)), bool)
        states[:, horizon.fleet.units.generator] = task.on
    # The model holds each reference bus at 0, and the case may give it another angle.
    turn = np.exp(1j * np.radians(case.buses.va_deg[case.reference_buses][case.islands]))
    voltage = point.voltage * np.where(np.isfinite(turn), turn, 1)
    if not (violation := largest_violation(horizon, voltage, point.controls, states)).passes:
        return None
    return Dispatch(
        voltage=voltage,
        controls=point.controls,
        price=point.price,
        cost=objective_value(horizon, point.controls, states),
        violation=violation.size,
        seconds=time.monotonic() - began,
        heuristic=task.heuristic,
        start=start,
        on=states,
        solver=task.solver,
        shadows=point.shadows,
    )


def _starts(horizon: Horizon, relaxed: Relaxed | Polar | None) -> Iterator[tuple[str, Polar]]:
    if relaxed is not None:
        yield (
            "relaxed",
            relaxed if isinstance(relaxed, Polar) else relaxed_start(horizon.case, relaxed),
        )
    yield from ((name, start(horizon)) for name, start in _STARTS.items())
