"""Unit commitment: a master chooses the units, and AC solves tell it what the network needs.

This is Benders's decomposition, with cuts from a local solver. The AC model may leave a mismatch at
any bus, at a high price. So it has a solution for every choice of units, and where that choice
cannot serve, its prices say which power is lacking where.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.base.thresholds import THRESHOLDS, Thresholds
from acopf_lib.dispatch.heuristics import Task
from acopf_lib.dispatch.master import Choice, Cuts, Master
from acopf_lib.dispatch.mismatch import dearest_cost, described, injections, shortage
from acopf_lib.dispatch.plan import with_finite_q
from acopf_lib.dispatch.search import Dispatch, checked
from acopf_lib.dispatch.solvers import local_solution, solvers_named
from acopf_lib.dispatch.starts import Polar, flat_start, relaxed_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.feasibility import TOLERANCE


def schedules(
    horizon: Horizon,
    relaxed: Relaxed | None,
    *,
    at_least: Bools | None = None,
    engine: str = "auto",
    solver: str = "auto",
    deadline: float = np.inf,
    progress: Callable[[str], None] | None = None,
    thresholds: Thresholds = THRESHOLDS,
    missed: Callable[[str], None] = lambda _: None,
) -> Iterator[Dispatch]:
    """Ever cheaper checked schedules. `at_least` says, by period and unit, which must be on.

    `missed` hears where the balances fail, for each choice of units that cannot serve.
    """
    began, say, bounded = time.monotonic(), progress or (lambda _: None), with_finite_q(horizon)
    price = thresholds.schedule_mismatch_price * dearest_cost(horizon)
    cuts, patience = _first_cuts(horizon, relaxed), thresholds.idle_schedules
    initial = flat_start(horizon) if relaxed is None else relaxed_start(horizon.case, relaxed)
    master = Master(bounded, 10 * price, at_least, engine, deadline, thresholds)
    best: Dispatch | None = None
    start, idle, crashes, failures = None, 0, 0, Counter[tuple[int, bytes]]()
    for count in range(1, thresholds.schedules + 1):
        stage = f"schedule {count}" + (f", the best costs {best.cost:.2f}" if best else "")
        say(f"{stage}: choosing the units")
        choice = master.choose(cuts, start)
        enough = np.inf if best is None else best.cost - thresholds.least_saving * abs(best.cost)
        if choice is None or choice.cost >= enough:
            return
        say(f"{stage}: dispatching them")
        for name in solvers_named(solver):
            task = Task(bounded, name, "H1", initial, relaxed is not None, choice.on > 0, price)
            if point := local_solution(task, deadline, lambda _: None, "last"):
                break
        else:
            if time.monotonic() >= deadline or (crashes := crashes + 1) >= patience:
                return
            initial = flat_start(horizon)
            continue
        found = checked(horizon, initial := point, task, began, "schedule")
        if found is None:
            missed(described(horizon, point))
        if found and (best is None or found.cost < best.cost):
            start, idle = choice, 0
            yield (best := found)
        elif best and (idle := idle + 1) >= patience:
            return
        if not np.isfinite(point.price).all():  # only an optimum has a tangent
            return
        cuts += _new_cuts(horizon, cuts, choice, initial, failures, thresholds.borrowed_cuts)


def _new_cuts(
    horizon: Horizon,
    held: Cuts,
    choice: Choice,
    point: Polar,
    failures: Counter[tuple[int, bytes]],
    borrowed: int,
) -> Cuts:
    """Each period's tangent at its AC solution, and those of others that the master broke most.

    A set of units that fails again in a period is asked for more than it lacks, to drive it out.
    """
    case, short = horizon.case, shortage(horizon, point)
    lacking = abs(short).max(axis=1)
    margin = np.zeros(len(horizon))
    for period in np.flatnonzero(lacking > TOLERANCE * case.base_mva).tolist():
        tried = period, (choice.on[period] > 0).tobytes()
        margin[period] = lacking[period] * (4.0 ** failures[tried] - 1)
        failures[tried] += 1
    new = Cuts.touching(point.price, injections(horizon, point.controls) + short)
    every = held + new
    shortfall = every.shortfall(injections(horizon, choice.controls))
    shortfall[every.period == np.arange(len(horizon))[:, None]] = 0
    worst = np.argsort(-shortfall, axis=1)[:, :borrowed]
    t, k = np.nonzero(np.take_along_axis(shortfall, worst, axis=1) > 1e-3 * case.base_mva)
    return new.replace(need=new.need + margin[new.period]) + every[worst[t, k]].replace(period=t)


def _first_cuts(horizon: Horizon, relaxed: Relaxed | None) -> Cuts:
    """Each island makes at least its load, and each period has the relaxation's tangent."""
    case = horizon.case
    islands = case.islands == np.unique(case.islands)[:, None]
    t, k = np.indices((len(horizon), len(islands))).reshape(2, -1)
    cuts = Cuts(period=t, price=islands[k], need=np.zeros(len(t)))
    if relaxed is None:
        return cuts
    return cuts + Cuts.touching(relaxed.price, injections(horizon, relaxed.controls))
