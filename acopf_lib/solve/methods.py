"""The two methods: conic solves, and the paper's rounds of linear programs."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.cuts.algorithm import CutCounts, algorithm_1, base_model
from acopf_lib.cuts.pool import Pool, conic_cuts, with_nearby_tangents
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model, Relaxation
from acopf_lib.models.relaxations import i2_coefficient
from acopf_lib.proof.families import RAMPS
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.blocks.decomposition import as_one, at_risk, decomposed
from acopf_lib.solve.blocks.state import Blocks
from acopf_lib.solve.blocks.window import BlockSolver, Start, Window
from acopf_lib.solve.certify import BY_VALUE, Solve, solve_model, tolerance_for
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Round, Rounds, Run, completed
from acopf_lib.solve.stop import Stop


class Conic(BlockSolver):
    """Solves the relaxation itself, and reads the cuts from its multipliers."""

    probed = True

    @property
    def largest(self) -> float:
        """The most buses times blocks that it may tie."""
        return self.options.thresholds.largest_window

    def solve(self, problem: Horizon, window: Window, options: Options) -> tuple[Solve, Pool]:
        """A window's solution, and the cuts that it gives."""
        model, near = self.model(problem, window), window.start.near
        warm = len(window) == 1 or problem is self.horizon  # apart, the blocks broke the links
        solve = solve_model(model, options, None, near if warm else (), self.workspace)
        if solve.point is None or solve.value == np.inf:
            return solve, Pool.joined([])
        return solve, conic_cuts(model.x, solve.duals, solve.point)

    def is_optimal(self, solve: Solve) -> bool:
        """Whether the bound is as good as the solver's objective."""
        return solve.is_near_objective(self.options.thresholds.largest_shortfall)

    def model(self, problem: Horizon, window: Window) -> Model:
        """The relaxation. One block's program is built once, and then given each one's loads."""
        if problem.case is not self.horizon.case:
            return Model.of(problem, self.relaxation, self.options.coordinates)
        return dataclasses.replace(self._single.loaded(problem), tied=window.tied)

    @property
    def relaxation(self) -> Relaxation:
        """What writes one block's program."""
        return self.options.builder

    @cached_property
    def _single(self) -> Model:
        return Model.of(
            Horizon.single(self.horizon.case), self.relaxation, self.options.coordinates
        )


def conic_method(run: Run, options: Options) -> Rounds:
    """The relaxation in `options`, from the multipliers that `run` holds."""
    with Blocks(run, Conic(run.horizon, options)) as blocks:
        return (yield from decomposed(blocks, Start(run.multipliers)))


class Linear(Conic):
    """Solves M₀ with the cuts of a round of Algorithm 1."""

    probed = False

    @property
    def largest(self) -> float:
        """Zero: where all blocks are too many for one program, their links are priced."""
        return 0

    def solve(self, problem: Horizon, window: Window, options: Options) -> tuple[Solve, Pool]:
        """A window's solution. Algorithm 1 finds the new cuts itself."""
        start, none = window.start, Pool.joined([])
        model = (none if start.pool is None else start.pool).added_to(self.model(problem, window))
        return solve_model(model, options, start.tolerance, start.near, self.workspace, True), none

    def is_optimal(self, solve: Solve) -> bool:
        """Any solution can be cut off."""
        return solve.point is not None and solve.status not in (*STOPPED, Status.INFEASIBLE)

    @property
    def relaxation(self) -> Relaxation:
        """What writes M₀."""
        return base_model(self.options.builder, loss_rows=self.options.relaxation != "jabr")


def linear_model(horizon: Horizon, options: Options) -> Model:
    """M₀ for the relaxation in `options`. A pool's `added_to` completes it."""
    return Model.of(horizon, Linear(horizon, options).relaxation)


def cutting_plane_method(run: Run, options: Options) -> Rounds:
    """Algorithm 1, from the cuts that `run` already holds, with each round certified."""
    horizon, solver = run.horizon, Linear(run.horizon, options)
    base = solver.model(horizon.window(0, 1), Window(0, 1))
    rho = {"jabr": -np.inf, "i2+": options.rho}.get(options.relaxation, np.inf)
    good_i2 = np.flatnonzero(i2_coefficient(base.x) <= rho)
    pool, near = with_nearby_tangents(run.pool, len(base.x.z)), run.multipliers
    tolerances = _Tolerances(min(10 * tolerance_for(base), 1e-5), len(pool) > 0, options)
    fits = horizon.loads.mw.size <= options.thresholds.largest_linear or horizon.side_rows
    latest, ending, tied = Solve(), Stop.CONVERGED, _first_ties(horizon, near, options)

    def minimise(cuts: Pool) -> Solve:
        nonlocal latest, ending
        start = Start(near, None, cuts, tolerances.next(options.rounds == len(run.history) + 1))
        solves, ending = completed(
            as_one(blocks, start, tied) if fits else decomposed(blocks, start)
        )
        latest = _with_best_certificate(solves, ending)
        tolerances.objectives.append(latest.objective)
        return latest

    with Blocks(Run(horizon, dataclasses.replace(options, rounds=None)), solver) as blocks:
        while True:
            try:
                for solve, held, counts in algorithm_1(
                    base.x, pool, minimise, options.rules, good_i2
                ):
                    pool, near = held, solve.multipliers
                    yield Round(solve, pool, counts)
                    if ending not in (Stop.CONVERGED, Stop.RAMPS_PRICED):
                        return ending
                    if run.limit:
                        return run.limit
                    broken = fits and _newly_broken(horizon, solve, tied, tolerances.latest)
            except KeyboardInterrupt:  # during the separation, which must not lose the solve
                yield latest
                raise
            if tolerances.may_end(counts) and not broken:
                return ending


def _first_ties(horizon: Horizon, near: Sequence[Multipliers], options: Options) -> Bools | None:
    """A large program begins with only the ramps that have a price. Any other has all its links."""
    if horizon.side_rows or horizon.loads.mw.size <= options.thresholds.tie_at_once:
        return None
    tied = np.zeros(len(horizon.case.generators), bool)
    for prices in (period[name] for period in near for name in RAMPS if name in period):
        tied |= prices > 1e-3 * abs(near[0]["balance"]).mean()
    return tied


def _newly_broken(horizon: Horizon, solve: Solve, tied: Bools | None, tolerance: float) -> bool:
    """Tie the generators that break their ramps, but for what is within the solve's tolerance."""
    if tied is None or solve.point is None:
        return False
    broken = (at_risk(horizon, solve.point.controls, tolerance, stretch=1) & ~tied).any()
    if broken:
        tied |= at_risk(horizon, solve.point.controls, tolerance, stretch=1.5)
    return bool(broken)


def _with_best_certificate(solves: list[Solve], ending: Stop) -> Solve:
    """The blocks' own solutions, which are to be cut off, and the links' prices if they gain."""
    if not solves:
        return Solve(status=Status(ending) if ending.is_early else Status.FAILED)
    first, best = solves[0], max(solves, key=BY_VALUE)
    if best is first or best.value == np.inf:
        return best
    objective = first.objective + best.value - first.value
    return dataclasses.replace(
        first, value=best.value, multipliers=best.multipliers, objective=objective
    )


@dataclass
class _Tolerances:
    """A round is solved only a little more exactly than the last rounds gained.

    Even `tightest` is looser than a conic solve's, since a certificate is better than its program.
    """

    tightest: float
    warm: bool
    options: Options
    looseness: float = 1e3
    latest: float = np.nan
    objectives: list[float] = field(default_factory=list)

    def next(self, last: bool) -> float:
        z = np.fmax.accumulate(self.objectives)[-3:]
        if last or (self.warm and len(z) < 2):
            gain = 0.0
        else:
            gain = np.diff(z).max() / (abs(z[-1]) or 1) if len(z) > 1 else np.inf
        self.latest = float(np.clip(gain / 5, self.tightest, self.looseness * self.tightest))
        return self.latest

    def may_end(self, counts: CutCounts) -> bool:
        """Whether the paper's rule has ended the rounds for good reason. If not, they begin again.

        A rough solution may violate nothing and be no optimum, or a cold start be on a plateau.
        """
        if self.latest > self.tightest:
            self.looseness = 1.0
            return False
        z, plateau = self.objectives, self.options.thresholds.longest_plateau
        has_risen = z[-1] - z[0] > self.options.rules.epsilon_ftol * abs(z[0])
        return self.warm or has_risen or not counts.added or len(z) >= plateau
