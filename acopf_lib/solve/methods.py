"""The two methods: one conic solve, and the paper's rounds of linear programs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from acopf_lib.cuts.algorithm import CutCounts, algorithm_1, base_model
from acopf_lib.cuts.pool import conic_cuts, with_nearby_tangents
from acopf_lib.engines.form import Workspace
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import i2_coefficient
from acopf_lib.solve.certify import Solve, solve_model, tolerance_for
from acopf_lib.solve.options import Options
from acopf_lib.solve.periods import method as periods
from acopf_lib.solve.periods.rounds import PeriodsApart
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

LARGEST_SHORTFALL = 1e-4  # a bound further under the solver's objective is called inaccurate
LONGEST_PLATEAU = 30  # rounds. While M₀ makes power from nothing, the first cuts gain nothing.


def conic_method(run: Run) -> None:
    """Solve the relaxation itself, and read the cuts from its multipliers."""
    options = run.options
    model = Model.of(run.horizon, options.builder, options.coordinates)
    solve = solve_model(model, options, near=run.multipliers)
    run.offer(solve)
    if solve.point is not None and solve.value < np.inf:
        run.pool = conic_cuts(model.x, solve.duals, solve.point)
    run.record(solve, len(run.pool), CutCounts(len(run.pool), len(run.pool)))
    optimal = solve.value < np.inf and solve.is_near_objective(LARGEST_SHORTFALL)
    if not optimal and not run.must_stop(solve):
        run.stop(Stop.INACCURATE)


def linear_model(horizon: Horizon, options: Options) -> Model:
    """M₀ for the relaxation in `options`. A pool's `added_to` completes it."""
    return Model.of(horizon, base_model(options.builder, loss_rows=options.relaxation != "jabr"))


def cutting_plane_method(run: Run) -> None:
    """Algorithm 1, from the cuts that `run` already holds, with each round certified."""
    options = run.options
    base = linear_model(run.horizon, options)
    rho = {"jabr": -np.inf, "i2+": options.rho}.get(options.relaxation, np.inf)
    good_i2 = np.flatnonzero(i2_coefficient(base.x) <= rho)
    run.pool, near = with_nearby_tangents(run.pool, len(base.x.z)), run.multipliers
    tolerances = _Tolerances(min(10 * tolerance_for(base), 1e-5), warm=len(run.pool) > 0)
    workspace: Workspace = {}
    too_large = len(run.horizon) * len(run.horizon.case.buses) > periods.LARGEST_WINDOW
    apart = (
        PeriodsApart(options, near)
        if too_large and len(run.horizon) > 1 and run.horizon.fleet is None
        else None
    )

    def minimise(model: Model) -> Solve:
        tolerance = tolerances.next(last=options.rounds == len(run.history) + 1)
        if apart is None:
            solve = solve_model(model, options, tolerance, near, workspace, rough=True)
        else:
            solve = apart.solve(model, tolerance)
        tolerances.objectives.append(solve.objective)
        run.offer(solve)  # at once, so that Ctrl-C during the separation does not lose it
        return solve

    while True:
        for solve, pool, counts in algorithm_1(base, run.pool, minimise, options.rules, good_i2):
            run.pool, near = pool, solve.multipliers
            run.record(solve, pool.count, counts)
            if run.must_stop(solve):
                return
        if tolerances.may_end(counts, options.rules.epsilon_ftol):
            break
    if apart is not None and apart.priced:
        run.stop(Stop.RAMPS_PRICED)


@dataclass
class _Tolerances:
    """A round is solved only a little more exactly than the last rounds gained.

    Even `tightest` is looser than a conic solve's, since a certificate is better than its program.
    """

    tightest: float
    warm: bool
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

    def may_end(self, counts: CutCounts, epsilon_ftol: float) -> bool:
        """Whether the paper's rule has ended the rounds for good reason. If not, they begin again.

        A rough solution may violate nothing and be no optimum, or a cold start be on a plateau.
        """
        if self.latest > self.tightest:
            self.looseness = 1.0
            return False
        z = self.objectives
        has_risen = z[-1] - z[0] > epsilon_ftol * abs(z[0])
        return self.warm or has_risen or not counts.added or len(z) >= LONGEST_PLATEAU
