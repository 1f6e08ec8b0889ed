"""The order of a run's work: relaxations from the cheapest upward, and the AC dispatch."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.proof.certificate import Certificate
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.verdict import claimed
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.methods import conic_method, cutting_plane_method
from acopf_lib.solve.periods.method import PRICED, period_by_period
from acopf_lib.solve.run import Run
from acopf_lib.solve.unlimited import why_unbounded
from acopf_lib.solve.without_solver import carried_bound, copper_plate, unbalanced_island

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch

_FINAL = ("proved infeasible", "round limit", *STOPPED)
_ORDINARY = ("converged", Status.INACCURATE.value, PRICED)  # endings that are no cause of a gap
CLOSED_GAP = 1e-4  # with no gap asked for, no cheaper dispatch is sought within this one


def climb(run: Run, stored: Certificate | None, primal: bool, gap: float | None) -> Dispatch | None:
    """Bound `run`'s problem, and return a dispatch if `primal` asks for one and one is found.

    With `gap`, stop at the first relaxation that comes that near the dispatch's cost.
    """
    options, dispatch = run.options, None
    closed = CLOSED_GAP if gap is None else gap
    try:
        _without_solving(run, stored)
        rungs = _rungs(options.relaxation, from_cheapest=gap is not None and stored is None)
        # Stored clique cuts that fit need only linear programs, unless those leave a gap open.
        settled = stored is not None and _cliques_fit(run, stored) and options.method == "cuts"
        if settled and gap is None and options.relaxation == "clique":
            rungs.pop()
        for number, rung in enumerate(rungs):
            run.options = dataclasses.replace(options, relaxation=rung)
            _solve(run, _enough(dispatch, gap))
            # A dispatch comes early, so that a time limit leaves a gap. The last rung's solution
            # is the best start there is, so it gets a try wherever that could still help.
            if primal and number in (0, len(rungs) - 1) and not _within(run, dispatch, closed):
                dispatch = _cheaper_dispatch(run, dispatch)
            if _within(run, dispatch, gap) or run.stopped in _FINAL:
                break
        for cheaper in _from_other_starts(run, dispatch, closed, thorough=gap is not None):
            dispatch = cheaper
    except KeyboardInterrupt:
        run.stopped = Status.INTERRUPTED.value
    except MemoryError:
        if run.value == -np.inf:
            raise
        run.stopped = "out of memory"
    if run.value == -np.inf or run.stopped not in ("converged", "round limit", "proved infeasible"):
        with suppress(KeyboardInterrupt):
            _fall_back(run)
    if gap is None or (stored is not None and run.options.relaxation == "strong"):
        run.options = options
    if _within(run, dispatch, gap):
        run.stopped = "gap reached"
    elif gap is not None and run.stopped not in _FINAL:
        run.stopped = "gap not reached" + f": {run.stopped}" * (run.stopped not in _ORDINARY)
    return dispatch


def _fall_back(run: Run) -> None:
    """Offer the bound that takes no solve, and say why the solves gave no good one."""
    solved = run.value
    run.offer(copper_plate(run.horizon))
    if run.stopped in _FINAL:
        return
    if cause := why_unbounded(run.horizon.case, run.value):
        run.stopped = cause
    elif run.stopped in _ORDINARY and run.value == -np.inf:
        run.stopped = f"the multipliers from the engine {run.engine} prove no finite bound"
    elif run.stopped in _ORDINARY and solved == -np.inf:
        run.stopped = Status.INACCURATE.value


def _rungs(top: str, from_cheapest: bool) -> list[str]:
    below = ["jabr"] * from_cheapest + ["strong"] * (top == "clique")
    return list(dict.fromkeys([*below, top]))


def _enough(dispatch: Dispatch | None, gap: float | None) -> float:
    """The bound that would be within `gap` of the dispatch's cost."""
    if dispatch is None or gap is None:
        return np.inf
    return dispatch.cost - gap * (abs(dispatch.cost) or 1.0)


def _within(run: Run, dispatch: Dispatch | None, gap: float | None) -> bool:
    return _enough(dispatch, gap) <= claimed(run.value) < np.inf


def _without_solving(run: Run, stored: Certificate | None) -> None:
    horizon = run.horizon
    if stored is not None:
        run.pool, periods = Pool.of(stored), stored.periods
        refuted = stored.lower_bound is None and lagrangian_bound(horizon, periods, costs=False) > 0
        run.offer(Solve(np.inf, periods) if refuted else carried_bound(horizon, periods))
    if proof := unbalanced_island(horizon):
        run.offer(proof)


def _cliques_fit(run: Run, stored: Certificate) -> bool:
    """Whether the stored clique cuts suit this network. Any that do not are mended."""
    if not len(run.pool.cliques) or run.value == np.inf:
        return False
    from acopf_lib.solve.cliques.refit import mend_cliques  # loads scipy.linalg

    return mend_cliques(run, list(stored.periods))


def _solve(run: Run, enough: float) -> None:
    options, run.stopped = run.options, "converged"
    if run.value == np.inf:
        run.stopped = "proved infeasible"
    elif run.out_of_rounds:
        run.stopped = "round limit"
    elif options.relaxation == "clique":
        from acopf_lib.solve.cliques.method import clique_method  # loads scipy.linalg

        clique_method(run, enough)
    elif options.method == "cuts":
        cutting_plane_method(run)
    elif len(run.horizon) > 1 and options.method == "conic":
        period_by_period(run)
    else:
        conic_method(run)


def _cheaper_dispatch(run: Run, held: Dispatch | None) -> Dispatch | None:
    from acopf_lib.dispatch.search import find_dispatch

    left = run.options.seconds_left
    if run.value == np.inf or run.stopped == Status.INTERRUPTED or not left:
        return held
    limit = left if np.isfinite(left) else None
    found = find_dispatch(run.horizon, run.point, time_limit=limit, progress=run.options.report)
    return found if held is None or (found is not None and found.cost < held.cost) else held


def _from_other_starts(
    run: Run, held: Dispatch | None, gap: float, thorough: bool
) -> Iterator[Dispatch]:
    """Ever cheaper dispatches, for as long as the gap stays open."""
    if held is None or run.stopped in STOPPED or not np.isfinite(run.value):
        return
    from acopf_lib.dispatch.search import cheaper_dispatches

    others = cheaper_dispatches(
        run.horizon, held, thorough, run.options.deadline, run.options.report
    )
    while not _within(run, held, gap) and (held := next(others, None)):
        yield held
