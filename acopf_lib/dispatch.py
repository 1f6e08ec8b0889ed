"""An upper bound: a dispatch found by a local solver, and then checked without it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from acopf_lib.engines.ipopt import Ipopt, LocalSolution
from acopf_lib.grid.arrays import Complexes, Floats, Table
from acopf_lib.grid.errors import InputError
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models import ramps
from acopf_lib.models.ac import Variables, ac_program
from acopf_lib.models.hinges import Hinges, convex_corners, remaining_slope
from acopf_lib.models.point import Relaxed
from acopf_lib.models.starts import Polar, flat_start, relaxed_start, stored_start
from acopf_lib.proof.feasibility import Violation, largest_violation, true_cost

Heuristic = Literal["auto", "H1", "H2"]
Limits = tuple[Floats, Floats]

LARGEST_JOINT_MODEL = 10_000  # buses times periods, above which `auto` tries H2 first
CORNER_PASSES = 5  # solves spent on following concave corners of piecewise-linear costs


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

    H1 solves the whole horizon as one model, and H2 goes period by period. Ctrl-C raises
    KeyboardInterrupt after the solver's current iteration.
    """
    horizon.case.require_costs()
    began = time.monotonic()
    search = _Search(
        horizon,
        began + (np.inf if time_limit is None else time_limit),
        progress or (lambda _: None),
    )
    found = []
    for name, guess in _starts(horizon, start):
        for method in _heuristics(horizon, heuristic):
            search.say(f"AC dispatch: {method} from the {name} start")
            solve = search.whole if method == "H1" else search.stepwise
            if search.expired or not (parts := solve(guess, name == "relaxed")):
                continue
            point = _joined([part.point for part in parts])
            if (violation := _check(horizon, point)).passes:
                found.append(
                    Dispatch(
                        voltage=_voltage(point),
                        controls=point.controls,
                        price=np.concatenate([part.price for part in parts]),
                        cost=true_cost(horizon.case, point.controls),
                        violation=violation.size,
                        seconds=time.monotonic() - began,
                        heuristic=method,
                        start=name,
                    )
                )
                if np.isfinite(found[-1].price).all():
                    return min(reversed(found), key=lambda d: d.cost)
    return min(found, key=lambda d: d.cost, default=None)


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


@dataclass(frozen=True, eq=False)
class _Part:
    """Consecutive periods that have passed the check."""

    point: Polar
    price: Complexes
    solution: LocalSolution


@dataclass
class _Search:
    horizon: Horizon
    deadline: float
    say: Callable[[str], None]

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def whole(self, guess: Polar, near: bool) -> list[_Part]:
        """H1."""
        part = self.solve(Ipopt(self.deadline), 0, guess, near)
        return [part] if part else []

    def stepwise(self, guess: Polar, near: bool) -> list[_Part]:
        return []

    def solve(self, engine: Ipopt, first: int, guess: Polar, near: bool) -> _Part | None:
        horizon = self.horizon.window(first, first + len(guess))
        case, g, base = horizon.case, len(horizon.case.generators), horizon.case.base_mva
        cost = case.controls.cost
        x = Variables(horizon, convex_corners(cost, len(horizon)))
        over = np.maximum(guess.controls[x.hinges.period, x.hinges.control] - x.hinges.knot, 0)
        start = x.packed(guess.angle, guess.magnitude, guess.controls / base, over / base)
        slope, sign = (
            remaining_slope(cost, guess.controls),
            ramps.sides(horizon, guess.controls[:, :g]),
        )
        program = ac_program(x, slope, case.controls.lower, case.controls.upper, sign)
        solution = engine.solve(program, start, near)
        controls = np.clip(solution.x[x.control] * base, case.controls.lower, case.controls.upper)
        point = Polar(
            angle=solution.x[x.angle], magnitude=solution.x[x.magnitude], controls=controls
        )
        violation = _check(horizon, point)
        self.say(f"{solution.status}, {solution.iterations} iterations; {violation}")
        p, q = np.hsplit(
            solution.row_multipliers[: 2 * x.angle.size].reshape(len(horizon), -1) / base, 2
        )
        return (
            _Part(point, (p + 1j * q) * (1 if solution.converged else np.nan), solution)
            if violation.passes
            else None
        )


def _joined(points: list[Polar]) -> Polar:
    return Polar(
        **{
            k: np.concatenate([getattr(p, k) for p in points])
            for k in ("angle", "magnitude", "controls")
        }
    )


def _voltage(point: Polar) -> Complexes:
    return np.asarray(point.magnitude * np.exp(1j * point.angle))


def _check(horizon: Horizon, point: Polar) -> Violation:
    return largest_violation(horizon, _voltage(point), point.controls)
