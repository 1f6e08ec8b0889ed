"""When a run looks for an AC dispatch. `dispatch/` does the looking, and is loaded only then."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    from acopf_lib.dispatch.day import Periods
    from acopf_lib.dispatch.search import Dispatch, Tries

    # A dispatch, periods that have one each, or where a search fell short.
    Found = Iterator[Dispatch | Periods | str]


def from_relaxed_start(run: Run) -> Found:
    """What a search from the relaxation's solution finds."""
    options = run.options
    if not wants_dispatch(run) or run.stopped is Stop.INTERRUPTED or not options.seconds_left:
        return
    if run.horizon.has_units:
        from acopf_lib.dispatch.commitment import schedules

        missed: list[str] = []
        yield from schedules(
            run.horizon,
            run.point,
            engine=options.engine,
            solver=options.dispatch_solver,
            deadline=options.deadline,
            progress=options.report,
            thresholds=options.thresholds,
            missed=missed.append,
        )
        yield from (f"with the last units that were tried, {where}" for where in missed[-1:])
    elif (yield from _period_by_period(run)):
        return
    elif found := (tries := _tries(run)).first(run.point) or tries.mismatch:
        yield found


def _period_by_period(run: Run) -> Generator[Dispatch | Periods | str, None, bool]:
    """A day on workers, unless one model serves it better. Returns whether that ends the search."""
    from acopf_lib.dispatch.day import Day

    horizon, options = run.horizon, run.options
    joint = horizon.loads.mw.size <= options.thresholds.largest_joint_model
    if len(horizon) == 1 or (joint and (horizon.tied or len(horizon.storage))):
        return False
    settings = options.dispatch_solver, options.deadline, options.report, options.thresholds
    day, whole = Day(horizon, *settings, options.workers, options.scheduler), False
    for found in day.dispatches(run.point):
        whole = not isinstance(found, dict)
        yield found
    if day.mismatch and not whole:
        yield day.mismatch
    return whole or day.hopeless


def from_other_starts(run: Run) -> Found:
    """Ever cheaper dispatches than the one that the run has."""
    settled = run.stopped.is_early or run.horizon.has_units or not np.isfinite(run.value)
    if run.dispatch is not None and wants_dispatch(run) and not settled:
        yield from _tries(run).cheaper(run.dispatch, thorough=run.options.gap is not None)


def wants_dispatch(run: Run) -> bool:
    """Whether a dispatch was asked for, and the gap is still open."""
    options = run.options
    gap = options.thresholds.closed_gap if options.gap is None else options.gap
    return options.primal and run.value < np.inf and not run.is_within(gap)


def _tries(run: Run) -> Tries:
    from acopf_lib.dispatch.search import Tries

    options = run.options
    settings = options.dispatch_solver, options.deadline, options.report
    return Tries(run.horizon, *settings, thresholds=options.thresholds)
