"""The paper's heuristics: H1 solves all periods at once, and H2 one at a time."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acopf_lib.algebra.nonlinear import Guess, LocalSolver
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.dispatch.ac_model import Block, ac_program
from acopf_lib.dispatch.penalties import remaining_slope
from acopf_lib.dispatch.plan import Plan
from acopf_lib.dispatch.ramp_ranges import lookahead_range, storage_outputs
from acopf_lib.dispatch.starts import Polar
from acopf_lib.engines.local.solver import Interior
from acopf_lib.grid.fleet import Fleet
from acopf_lib.grid.fleet_rows import integer_values
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.feasibility import TOLERANCE, largest_violation

CORNER_PASSES = 5  # solves spent on following concave corners of piecewise-linear costs


class Task(NamedTuple):
    """One local search. `on` gives the states of the horizon's units, by period."""

    horizon: Horizon
    solver: str
    heuristic: str
    initial: Polar
    guided: bool
    on: Bools | None = None
    mismatch_price: float = 0.0
    target: Floats | None = None
    even_stalled: bool = False  # as for a `Search`


def search(task: Task, deadline: float, say: Callable[[str], None]) -> Polar | None:
    """The point that H1 or H2 reaches from the task's start."""
    solves = Search(task.horizon, deadline, say, task.solver, task.mismatch_price, task.target)
    solves = replace(solves, even_stalled=task.even_stalled)
    if task.horizon.fleet is not None:
        return _with_side_rows(task, task.horizon.fleet, solves)
    if task.horizon.given_links is not None:
        solves = replace(solves, plan=Plan.of(task.horizon, {}))
    solve = solves.whole if task.heuristic == "H1" else solves.stepwise
    return solve(task.initial, task.guided)


def _with_side_rows(task: Task, fleet: Fleet, solves: Search) -> Polar | None:
    """H2 holds the storage at the outputs of its start. H1 is free to move it.

    Where H1 gains by charging and discharging at once, it is solved again with one of the two.
    """
    horizon, pg = task.horizon, task.horizon.case.controls.pg
    network = replace(horizon, case=horizon.with_true_costs, fleet=None)

    def solved(initial: Polar, guided: bool, plan: Plan) -> Polar | None:
        whole = plan.ties_periods or (task.heuristic == "H1" and horizon.tied)
        solve = Search.whole if whole else Search.stepwise
        return solve(replace(solves, horizon=network, plan=plan), initial, guided)

    values, storage, hours = (
        integer_values(fleet, task.on, None),
        fleet.storage,
        horizon.loads.hours,
    )
    if task.heuristic == "H2":
        held = storage.generator, storage_outputs(fleet, task.initial.controls[:, pg], hours)
        return solved(task.initial, task.guided, Plan.of(horizon, values, held))
    if (first := solved(task.initial, task.guided, Plan.of(horizon, values))) is None:
        return None
    output = first.controls[:, pg]
    overfull = storage.energy_mwh(output[:, storage.generator], hours) - storage.emax_mwh
    if overfull.max(initial=0) <= TOLERANCE * horizon.case.base_mva:
        return first
    return solved(first, True, Plan.of(horizon, integer_values(fleet, task.on, output)))


@dataclass(frozen=True)
class Search:
    """Local solves of one horizon, until `deadline` on the monotonic clock.

    A start is `guided` if it comes from an optimisation, so that its outputs are worth following
    and its slack limits are likely to stay slack.
    """

    horizon: Horizon
    deadline: float
    say: Callable[[str], None]
    solver: str = "interior"
    mismatch_price: float = 0.0  # as for a `Block`. With one, a point need not pass the check.
    target: Floats | None = None  # as for a `Block`
    plan: Plan | None = None
    even_stalled: bool = False  # H1 gives the point where it stalls, to show what fails there

    @property
    def expired(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() >= self.deadline

    def whole(self, initial: Polar, guided: bool) -> Polar | None:
        """H1: solve all periods as one model."""
        if self.horizon.tied and not guided:
            apart = self._apart(initial)
            return apart and self.whole(apart, guided=True)
        block = self._window(initial, 0, len(self.horizon))
        return self._solve(self._engine(), block, 0, guided, self.even_stalled)

    def stepwise(self, initial: Polar, guided: bool) -> Polar | None:
        """H2: solve each period within a ramp of the one before, and go back if one fails."""
        if self.horizon.tied and not guided:
            apart = self._apart(initial)
            return apart and self.stepwise(apart, guided=True)
        engine, done = self._engine(), None
        for t in range(len(self.horizon)):
            if part := self._solve(engine, self._block(initial, done, t, t + 1), t, guided):
                done = done + part if done else part
            elif not (done := self._backtracked(initial, done, t)):
                return None
        return done

    def _apart(self, initial: Polar) -> Polar | None:
        """The periods with no ramps, as a guide where there is no other."""
        untied = replace(self.horizon, ramp=None, ramp_pmax=None)
        return replace(self, horizon=untied).stepwise(initial, guided=False)

    def _backtracked(self, initial: Polar, done: Polar | None, t: int) -> Polar | None:
        """Solve a stranded period again with the one before it, then three, seven and so on."""
        first = t
        while done and self.horizon.tied and first > 0 and not self.expired:
            first = max(0, 2 * first - t - 1)
            block = self._block(done + initial[t:], done, first, t + 1)
            if part := self._solve(self._engine(), block, first, guided=True):
                return done[:first] + part
        return None

    def _block(self, initial: Polar, done: Polar | None, first: int, stop: int) -> Block:
        """Some periods, within a ramp of those that are done and steered towards those to come."""
        horizon, block = self.horizon, self._window(initial, first, stop)
        if not horizon.tied:
            return block
        pg = horizon.case.controls.pg
        before = done.controls[first - 1, pg] if done and first else None
        target_range = lookahead_range(horizon, initial.controls[stop - 1 :, pg])
        return replace(block, before=before, target_range=target_range)

    def _window(self, initial: Polar, first: int, stop: int) -> Block:
        return Block(
            self.horizon.window(first, stop),
            initial[first:stop],
            plan=self.plan and self.plan.window(first, stop),
            mismatch_price=self.mismatch_price,
            target=None if self.target is None else self.target[first:stop],
        )

    def _engine(self) -> LocalSolver:
        if self.solver == "interior":
            return Interior(self.deadline, self.say)
        from acopf_lib.engines.external.ipopt import Ipopt  # loads casadi

        return Ipopt(self.deadline)

    def _solve(
        self, engine: LocalSolver, block: Block, first: int, guided: bool, stalled: bool = False
    ) -> Polar | None:
        """The block's solution, if it passes the check. Prices are NaN short of an optimum."""
        cost, solved, last = block.cost, None, first + len(block.horizon) - 1
        periods = f"periods {first} to {last}" if last > first else f"period {first}"
        slope, start = remaining_slope(cost, block.initial.controls), None
        for _ in range(CORNER_PASSES):
            if self.expired:
                break
            program = ac_program(block, slope)
            start = start or Guess(block.start, block.multipliers(len(program.rows)), guided)
            point = block.point(program, solution := engine.solve(program, start))
            violation = largest_violation(block.horizon, point.voltage, point.controls)
            self.say(f"{periods}: {solution}; largest violation {violation.size:.1e}")
            usable = violation.passes or (
                self.mismatch_price and program.rows.slack(solution.x).min() >= -TOLERANCE
            )
            if stalled and not (usable or solved or self.expired) and np.isfinite(solution.x).all():
                return point
            if not usable or (solved and not solution.converged):
                break
            solved, start = point, Guess(solution.x, solution.multipliers, guided)
            used, slope = slope, remaining_slope(cost, point.controls)
            if np.allclose(used, slope, rtol=1e-9, atol=0):
                break
        return solved
