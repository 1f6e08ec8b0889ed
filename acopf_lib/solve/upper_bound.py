"""When a run looks for an AC dispatch. `dispatch/` does the looking, and is loaded only then."""

from __future__ import annotations

import numpy as np

from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

CLOSED_GAP = 1e-4  # with no gap asked for, no cheaper dispatch is sought within this one


def try_relaxed_start(run: Run) -> None:
    """Look for a dispatch from the relaxation's solution, and keep it if it is the cheapest."""
    left = run.options.seconds_left
    if not _wants_dispatch(run) or run.stopped is Stop.INTERRUPTED or not left:
        return
    if run.horizon.has_units:
        _commit_units(run)
        return
    from acopf_lib.dispatch.search import find_dispatch

    limit = left if np.isfinite(left) else None
    found = find_dispatch(run.horizon, run.point, time_limit=limit, progress=run.options.report)
    if found is not None and (run.dispatch is None or found.cost < run.dispatch.cost):
        run.dispatch = found


def _commit_units(run: Run) -> None:
    """Look for schedules once, since a tighter relaxation would hardly change their search."""
    from acopf_lib.dispatch.commitment import schedules

    if run.sought_schedules:
        return
    options, run.sought_schedules = run.options, True
    found = schedules(
        run.horizon,
        run.point,
        engine=options.engine,
        deadline=options.deadline,
        progress=options.report,
    )
    while _wants_dispatch(run) and (cheaper := next(found, None)):
        run.dispatch = cheaper
    if not options.seconds_left:
        run.stop(Stop.TIME_LIMIT)


def try_other_starts(run: Run) -> None:
    """Look for cheaper dispatches, for as long as the gap stays open."""
    options = run.options
    if run.dispatch is None or run.stopped.is_early or not np.isfinite(run.value):
        return
    if run.horizon.has_units:
        return
    from acopf_lib.dispatch.search import cheaper_dispatches

    thorough = options.gap is not None
    others = cheaper_dispatches(
        run.horizon, run.dispatch, thorough, options.deadline, options.report
    )
    while _wants_dispatch(run) and (cheaper := next(others, None)):
        run.dispatch = cheaper


def _wants_dispatch(run: Run) -> bool:
    gap = CLOSED_GAP if run.options.gap is None else run.options.gap
    return run.options.primal and run.value < np.inf and not run.is_within(gap)
