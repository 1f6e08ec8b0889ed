"""The clique relaxation: a semidefinite solve for each period, after the strong relaxation."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from acopf_lib.cuts.algorithm import Turnover
from acopf_lib.cuts.cliques import as_cuts
from acopf_lib.cuts.pool import Pool, conic_cuts
from acopf_lib.engines.form import Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.lifted import Lifted
from acopf_lib.models.point import Relaxed
from acopf_lib.models.squares import Squares
from acopf_lib.models.variables import Variables
from acopf_lib.parallel import each, item_deadline
from acopf_lib.proof.cliques import clique_terms
from acopf_lib.proof.controls import ramp_terms
from acopf_lib.proof.interval import Interval
from acopf_lib.proof.lagrangian import lagrangian_bound, period_value
from acopf_lib.proof.verdict import MARGIN
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import silent
from acopf_lib.solve.run import Run
from acopf_lib.solve.semidefinite import Semidefinite

_RAMPS = "ramp"  # how the names of the multipliers that tie periods begin


def clique_method(run: Run, enough: float = np.inf) -> None:
    """Raise the bound that `run` holds, and add the cuts that prove it. Stop early at `enough`.

    Ramps keep the prices that they have, so each period's gain adds to the whole bound.
    """
    horizon = run.horizon
    if run.options.method == "cuts" and _holds_clique_cuts(run):
        return
    if not run.options.seconds_left:
        run.stopped = Status.TIME_LIMIT.value
        return
    idle = {"balance": np.zeros(len(horizon.case.buses), complex)}
    periods = list(run.multipliers or [idle] * len(horizon))
    ramps, before = ramp_terms(horizon, periods)[0], run.pool.count
    solves, gains = {}, {}
    try:
        for t, solve in _solves(run, ramps, enough + 2 * MARGIN * abs(enough)):
            solves[t] = solve
            if solve.value == np.inf:
                periods = [solve.multipliers[0] if k == t else idle for k in range(len(horizon))]
                run.offer(Solve(np.inf, periods))
                run.stopped = "proved infeasible"
                return
            with np.errstate(all="ignore"):
                held = period_value(horizon, t, periods[t], ramps[t]).lo
            if solve.multipliers and not solve.value <= held:
                ties = {k: v for k, v in periods[t].items() if k.startswith(_RAMPS)}
                periods[t], gains[t] = {**solve.multipliers[0], **ties}, solve
            if solve.status is Status.INTERRUPTED:
                break
    except KeyboardInterrupt:
        solves[-1] = Solve(status=Status.INTERRUPTED)
    whole = _joined(horizon, solves)
    run.offer(
        dataclasses.replace(whole, value=lagrangian_bound(horizon, periods), multipliers=periods)
    )
    run.pool = _with_cuts(run, gains)
    added = max(run.pool.count - before, 0)
    run.record(whole, run.pool.count, Turnover(added, added))
    run.stopped = "converged" if whole.status is Status.SOLVED else whole.status.value


def _holds_clique_cuts(run: Run) -> bool:
    """Whether each period has clique cuts, and no branch that they rest on has gone."""
    for t in range(len(run.horizon)):
        squares = run.pool.window(t, t + 1).cliques
        loss = clique_terms(run.horizon.case, squares.as_multipliers())[2].hi
        if not (len(squares) and loss <= 1e-6 * abs(run.value) < np.inf):
            return False
    return True


def _solves(
    run: Run, ramps: Sequence[Interval | None], enough: float
) -> Iterator[tuple[int, Solve]]:
    """Each period's solve as it ends. Only a single period can know when its bound is enough."""
    horizon, options = run.horizon, run.options
    options.report("cliques: finding them")
    lifted = Lifted(horizon.case)
    if len(horizon) == 1:
        yield 0, Semidefinite(horizon, lifted).solve(options.deadline, options.report, enough)
        return
    outcomes = each(
        _solve_period,
        [(horizon.window(t, t + 1), ramp) for t, ramp in enumerate(ramps)],
        lifted,
        workers=options.workers,
        scheduler=options.scheduler,
        deadline=options.deadline,
    )
    for count, done in enumerate(outcomes, 1):
        options.report(f"cliques: {count} of {len(horizon)} periods")
        yield done.index, done.result()


def _solve_period(item: tuple[Horizon, Interval | None], lifted: Lifted) -> Solve:
    period, ramp = item
    return Semidefinite(period, lifted, ramp).solve(item_deadline(), silent)


def _joined(horizon: Horizon, solves: dict[int, Solve]) -> Solve:
    """The periods' solves as one, with the worst status. One that is missing ran out of time."""
    parts = [solves.get(t, Solve(status=Status.TIME_LIMIT)) for t in range(len(horizon))]
    statuses = {solve.status for solve in [*parts, *solves.values()]}
    worst = [Status.INTERRUPTED, Status.TIME_LIMIT, Status.INACCURATE, Status.SOLVED]
    points = [part.point for part in parts if part.point is not None]
    return Solve(
        status=next(status for status in worst if status in statuses),
        point=Relaxed.joined(points) if len(points) == len(parts) else None,
        objective=sum(part.objective for part in parts),
        dual_infeasibility=max(part.dual_infeasibility for part in parts),
        iterations=sum(part.iterations for part in parts),
    )


def _with_cuts(run: Run, gains: dict[int, Solve]) -> Pool:
    """The pool with new clique cuts for these periods, and the tangents at their solutions."""
    x, old = Variables(run.horizon.case), run.pool.cliques
    parts = [run.pool.replace(cliques=old[~np.isin(old.period, list(gains))])]
    for t, solve in sorted(gains.items()):
        assert solve.point is not None
        cliques = as_cuts(x.case, Squares.among(solve.multipliers[0]))
        parts.append(conic_cuts(x, (), solve.point).replace(cliques=cliques).delayed(t))
    return Pool.joined(parts)
