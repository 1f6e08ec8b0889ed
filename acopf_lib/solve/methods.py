"""The two methods: one conic solve, and the paper's rounds of linear programs."""

from __future__ import annotations

import numpy as np

from acopf_lib.cuts.algorithm import Turnover, base_model, has_stalled, manage_cuts, surrounded
from acopf_lib.cuts.pool import conic_cuts
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import i2_coefficient
from acopf_lib.solve.certify import solve_model, tolerance_for
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Run

FAR_SHORT = 1e-4  # a certificate this far under the solver's objective is called inaccurate


def conic_method(run: Run) -> None:
    """Solve the relaxation itself, and read the cuts from its multipliers."""
    options = run.options
    model = Model.of(run.horizon, options.builder, options.coordinates)
    solve = solve_model(model, options)
    run.offer(solve)
    if solve.point is not None and solve.value < np.inf:
        run.pool = conic_cuts(model.x, solve.duals, solve.point)
    run.record(solve, len(run.pool), Turnover(len(run.pool), len(run.pool)))
    if not solve.reaches_objective(FAR_SHORT) or solve.value == np.inf:
        run.stopped = run.stopped if run.must_stop(solve) else "inaccurate"


def linear_model(horizon: Horizon, options: Options) -> Model:
    """M₀ for the relaxation in `options`. A pool's `added_to` completes it."""
    return Model.of(horizon, base_model(options.builder, loss_rows=options.relaxation != "jabr"))


def cutting_plane_method(run: Run) -> None:
    """Algorithm 1, from the cuts that `run` already holds."""
    options, rules = run.options, run.options.rules
    base = linear_model(run.horizon, options)
    rho = {"jabr": -np.inf, "i2+": options.rho}.get(options.relaxation, np.inf)
    with_i2 = np.flatnonzero(i2_coefficient(base.x) <= rho)
    tolerance = 10 * tolerance_for(base)  # a round's certificate is better than its program
    values: list[float] = []
    run.pool, near = surrounded(run.pool, len(base.x.z)), run.multipliers
    while True:
        solve = solve_model(run.pool.added_to(base), options, tolerance, near)
        held, near = run.pool.count, solve.multipliers
        run.offer(solve)
        values.append(solve.objective)
        pool, turnover = run.pool, Turnover()
        if solve.point is not None and solve.value < np.inf:
            pool, turnover = manage_cuts(base.x, pool, solve.point, solve.duals, rules, with_i2)
        run.record(solve, held, turnover)
        # With no new cut, every later round would find this solution again, and stall.
        converged = has_stalled(values, rules) or not turnover.added
        if run.must_stop(solve) or converged:
            return
        run.pool = pool
