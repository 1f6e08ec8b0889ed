"""The clique relaxation: semidefinite solves that follow the strong relaxation's."""

from __future__ import annotations

import dataclasses

import numpy as np

from acopf_lib.cuts.algorithm import CutCounts
from acopf_lib.cuts.pool import Pool, conic_cuts
from acopf_lib.cuts.squares import Squares
from acopf_lib.dispatch.starts import Polar, flat_start, relaxed_start
from acopf_lib.engines.form import Status, worst
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.models.ramp_limits import excess_mw
from acopf_lib.models.variables import Variables
from acopf_lib.proof.families import untied
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.verdict import MARGIN
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.parallel import each
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.cliques.cholesky import as_cuts
from acopf_lib.solve.cliques.semidefinite import semidefinite
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

SLIGHT_MW = 1e-3  # a ramp that is broken by less is not worth a tied solve
LARGEST_TIED = 100_000  # buses times periods


def clique_method(run: Run, target: float = np.inf) -> None:
    """Raise the bound that `run` holds, and add the cuts that prove it. Stop early at `target`."""
    try:
        _strengthen(run, target + 2 * MARGIN * abs(target))
    except MemoryError:
        run.stop(Stop.CLIQUES_OUT_OF_MEMORY)


def _strengthen(run: Run, target: float) -> None:
    """Solve the periods apart, and then as one if that breaks a ramp. Side rows always tie them."""
    horizon, options, nodal = run.horizon, run.options, run.options.relaxation == "nodal"
    if len(horizon) > 1 and horizon.fleet is None:
        _keep(run, apart := _apart(run, nodal))
        done = (
            run.stopped is not Stop.CONVERGED
            or run.value >= target
            or not _breaks_ramps(horizon, apart)
        )
        if done or run.must_stop(apart):
            return
    if len(horizon) > 1 and horizon.loads.mw.size > LARGEST_TIED:
        run.stop(Stop.CLIQUES_TOO_LARGE)
        return

    def report(step: str, bound: float) -> None:
        options.report(f"{step}, {run.standing(bound)}")

    held = Solve(run.value, run.multipliers)
    _keep(run, semidefinite(horizon, nodal, _start(run), options.deadline, held, report, target))


def _start(run: Run) -> Polar:
    horizon = run.horizon
    return flat_start(horizon) if run.point is None else relaxed_start(horizon.case, run.point)


def _breaks_ramps(horizon: Horizon, solve: Solve) -> bool:
    if solve.point is None:
        return horizon.tied
    output = solve.point.controls[:, horizon.case.controls.pg]
    return bool(excess_mw(horizon, output).max(initial=0) > SLIGHT_MW)


def _keep(run: Run, solve: Solve) -> None:
    """Take a solve's bound if it is better, and its cuts if it is better or complete."""
    better, added = solve.value > run.value, 0
    if better:
        run.offer(solve)
    if solve.point is not None and (better or solve.status is Status.SOLVED):
        x = Variables(run.horizon.case)
        new = [conic_cuts(x, (), solve.point)]
        for t, multipliers in enumerate(solve.multipliers):
            cliques = as_cuts(x.case, Squares.among(multipliers))
            new.append(Pool.of_cliques(cliques, t))
        run.pool = Pool.joined([run.pool.replace(cliques=Squares.none()), *new])
        added = sum(part.count for part in new)
    run.record(solve, run.pool.count, CutCounts(added, added))
    if solve.status is Status.FAILED:
        run.stop(Stop.FAILED, "the solve of the cliques failed")
    elif solve.status is not Status.SOLVED:
        run.stop(Stop.PROVED_INFEASIBLE if solve.value == np.inf else Stop(solve.status))


def _apart(run: Run, nodal: bool) -> Solve:
    """The periods one by one. A period whose solve fails or gains nothing keeps what `run` has."""
    horizon, options, start = run.horizon, run.options, _start(run)
    idle = {"balance": np.zeros(len(horizon.case.buses), complex)}
    windows = [horizon.window(t, t + 1) for t in range(len(horizon))]
    parts = [
        Solve(
            value=lagrangian_bound(windows[t], [untied(held)]),
            multipliers=[untied(held)],
            status=Status.TIME_LIMIT,
            point=None if run.point is None else run.point[t : t + 1],
        )
        for t, held in enumerate(run.multipliers or [idle] * len(horizon))
    ]
    try:
        outcomes = each(
            _solve_period,
            [(window, start[t : t + 1], parts[t]) for t, window in enumerate(windows)],
            nodal,
            workers=options.workers,
            scheduler=options.scheduler,
            deadline=options.deadline,
        )
        for count, done in enumerate(outcomes, 1):
            t, solve = done.index, done.value or Solve(status=Status.FAILED)
            if solve.value == np.inf:
                proof = [solve.multipliers[0] if k == t else idle for k in range(len(horizon))]
                return dataclasses.replace(solve, multipliers=proof)
            gains = solve.value > parts[t].value
            parts[t] = solve if gains else dataclasses.replace(parts[t], status=solve.status)
            options.report(f"cliques: {count} of {len(horizon)} periods")
            if solve.status is Status.INTERRUPTED:
                break
    except KeyboardInterrupt:
        parts[0] = dataclasses.replace(parts[0], status=Status.INTERRUPTED)
    return _joined(horizon, parts)


def _solve_period(period: tuple[Horizon, Polar, Solve], nodal: bool) -> Solve:
    window, start, held = period
    return semidefinite(window, nodal, start, item_deadline(), held)


def _joined(horizon: Horizon, parts: list[Solve]) -> Solve:
    """The periods' solves as one, with the worst of their statuses."""
    periods = [part.multipliers[0] for part in parts]
    points = [part.point for part in parts if part.point is not None]
    return Solve(
        value=lagrangian_bound(horizon, periods),
        multipliers=periods,
        status=worst(part.status for part in parts),
        point=Relaxed.joined(points) if len(points) == len(parts) else None,
    ).with_totals_of(parts)
