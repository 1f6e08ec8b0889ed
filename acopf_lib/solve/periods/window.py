"""What a worker does for a horizon: it solves one period, or a few that are tied together."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.cuts.pool import Pool, conic_cuts
from acopf_lib.engines.form import Status, Workspace
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.models.model import Model
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.runtime.job import item_deadline
from acopf_lib.solve.certify import Solve, solve_model
from acopf_lib.solve.options import Options
from acopf_lib.solve.periods.pricing import NetworkCut


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive periods, and the generators whose ramps tie them.

    `limits_mw` narrows the generators' range, so that only its cuts hold for the horizon.
    `near` is the solution of a period with similar loads, where the engine begins.
    """

    loads: Loads
    generators: Bools | None = None
    limits_mw: tuple[Floats, Floats] | None = None
    near: Sequence[Multipliers] = ()

    @property
    def key(self) -> bytes:
        """Windows with the same key have the same solution."""
        arrays = self.loads.mw, self.loads.mvar, self.generators, self.limits_mw
        return b"".join(np.asarray(array).tobytes() for array in arrays if array is not None)


@dataclass(frozen=True, eq=False)
class PeriodSolution:
    """All that is kept of one period. It has no model, so a horizon's memory grows only with T."""

    multipliers: Multipliers
    point: Relaxed
    pool: Pool
    network: NetworkCut | None


@dataclass(frozen=True, eq=False)
class Solved:
    """`parts` has one entry for each period, or none if the solve gave no bound."""

    solve: Solve
    parts: Sequence[PeriodSolution] = ()


def expected_seconds(buses: int) -> float:
    """Roughly one solve's time. It only decides whether workers are worth starting."""
    return 0.03 + 3e-4 * buses


@dataclass(frozen=True, eq=False)
class Problem:
    """What all windows share. Each worker is sent it once, and builds its program once."""

    case: Case
    ramp: float | None
    ramp_pmax: float | None
    options: Options

    def model(self, window: Window) -> Model:
        """The relaxation for a window's loads, limits and tied generators."""
        if window.limits_mw is not None:
            low, high = window.limits_mw
            gen = self.case.generators.replace(pmin_mw=low, pmax_mw=high)
            narrowed = dataclasses.replace(self, case=self.case.replace(generators=gen))
            return narrowed.model(Window(window.loads))
        horizon = Horizon(self.case, window.loads, self.ramp, self.ramp_pmax)
        loaded = Model.of(horizon, lambda _: self._single.periods[0], self.options.coordinates)
        steps = (len(horizon) - 1, 1)
        tied = None if window.generators is None else np.tile(window.generators, steps)
        return dataclasses.replace(self._single, horizon=horizon, periods=loaded.periods, tied=tied)

    @cached_property
    def _single(self) -> Model:
        return Model.of(Horizon.single(self.case), self.options.builder, self.options.coordinates)

    @property
    def workspace(self) -> Workspace:
        """What the engine keeps from one window for the next. Each thread has its own."""
        return vars(self._by_thread)

    @cached_property
    def _by_thread(self) -> threading.local:
        return threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.case, self.ramp, self.ramp_pmax, self.options)


def solve_window(window: Window, problem: Problem) -> Solved:
    """Solve a window, and keep only each period's multipliers, solution and cuts."""
    model = problem.model(window)
    horizon = model.horizon
    options = dataclasses.replace(problem.options, deadline=item_deadline())
    solve = solve_model(model, options, near=window.near, workspace=problem.workspace)
    if solve.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    point = solve.point
    outcome = dataclasses.replace(solve, duals=(), point=None)
    # A proof that narrowed limits leave no solution is a cut on the outputs like any other.
    too_narrow = solve.value == np.inf and window.limits_mw is not None
    if point is None or not (np.isfinite(solve.value) or too_narrow):
        return Solved(outcome)

    def network(t: int) -> NetworkCut | None:
        alone = len(horizon) == 1 and window.limits_mw is None
        period = Horizon(problem.case, horizon.window(t, t + 1).loads)
        return NetworkCut.of(period, solve.multipliers[t], solve.value if alone else None)

    pool = conic_cuts(model.x, solve.duals, point)
    tied = (problem.ramp, problem.ramp_pmax) != (None, None) or window.limits_mw is not None
    parts = [
        PeriodSolution(given, point[t : t + 1], pool.window(t, t + 1), network(t) if tied else None)
        for t, given in enumerate(solve.multipliers)
    ]
    return Solved(outcome, parts)
