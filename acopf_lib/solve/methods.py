"""The two methods: one conic solve, and the paper's rounds of linear programs."""

from __future__ import annotations

import numpy as np

from acopf_lib.cuts.algorithm import CutCounts, algorithm_1, base_model
from acopf_lib.cuts.pool import conic_cuts, with_nearby_tangents
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import i2_coefficient
from acopf_lib.solve.certify import Solve, solve_model, tolerance_for
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

LARGEST_SHORTFALL = 1e-4  # a bound further under the solver's objective is called inaccurate


def conic_method(run: Run) -> None:
    """Solve the relaxation itself, and read the cuts from its multipliers."""
    options = run.options
    model = Model.of(run.horizon, options.builder, options.coordinates)
    solve = solve_model(model, options)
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
    tolerance = 10 * tolerance_for(base)  # a round's certificate is better than its program
    run.pool, near = with_nearby_tangents(run.pool, len(base.x.z)), run.multipliers

    def minimise(model: Model) -> Solve:
        solve = solve_model(model, options, tolerance, near)
        run.offer(solve)  # at once, so that Ctrl-C during the separation does not lose it
        return solve

    for solve, pool, counts in algorithm_1(base, run.pool, minimise, options.rules, good_i2):
        run.pool, near = pool, solve.multipliers
        run.record(solve, pool.count, counts)
        if run.must_stop(solve):
            return
