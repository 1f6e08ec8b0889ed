"""When a run looks for an AC dispatch. `dispatch/` does the looking, and is loaded only then."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Tries

CLOSED_GAP = 1e-4  # with no gap asked for, no cheaper dispatch is sought within this one


def try_relaxed_start(run: Run) -> None:
    """Look for a dispatch from the relaxation's solution, and keep it if it is the cheapest."""
    if not _wants_dispatch(run) or run.stopped is Stop.INTERRUPTED or not run.options.seconds_left:
        return
    if run.horizon.has_units:
        _commit_units(run)
        return
    tries = _tries(run)
    found, run.mismatch = tries.first(run.point), tries.mismatch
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
        solver=options.dispatch_solver,
        deadline=options.deadline,
        progress=options.report,
    )
    while _wants_dispatch(run) and (cheaper := next(found, None)):
        run.dispatch = cheaper
    if not options.seconds_left:
        run.stop(Stop.TIME_LIMIT)


def try_other_starts(run: Run) -> None:
    """Look for cheaper dispatches, for as long as the gap stays open."""
    if run.dispatch is None or run.stopped.is_early or not np.isfinite(run.value):
        return
    if run.horizon.has_units:
        return
    others = _tries(run).cheaper(run.dispatch, thorough=run.options.gap is not None)
    while _wants_dispatch(run) and (cheaper := next(others, None)):
        run.dispatch = cheaper


def _tries(run: Run) -> Tries:
    from acopf_lib.dispatch.search import Tries

    options = run.options
    return Tries(run.horizon, options.dispatch_solver, options.deadline, options.report)


def _wants_dispatch(run: Run) -> bool:
    gap = CLOSED_GAP if run.options.gap is None else run.options.gap
    return run.options.primal and run.value < np.inf and not run.is_within(gap)
