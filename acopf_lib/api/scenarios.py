"""What a worker does for `screen`: the rows of a few problems that differ only in their loads."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.base.thresholds import THRESHOLDS
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Loads
from acopf_lib.report.conflict import reason
from acopf_lib.report.outages import Scenario
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.journal import Row
from acopf_lib.solve.options import SEMIDEFINITE, Options, seconds_until
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.together import Together

Ended = tuple[Row, bool]  # a row, and whether another run would give the same


@dataclass(frozen=True, eq=False)
class Screening:
    """The intact case's result, the keywords for each `bound`, and the profile if there is one."""

    start: Result
    settings: dict[str, Any]
    loads: Loads | None
    _kept: threading.local = field(default_factory=threading.local)

    def __reduce__(self) -> tuple[Any, ...]:
        return Screening, (self.start, self.settings, self.loads)

    @property
    def batch_size(self) -> int:
        """How many periods are solved together. Only plain conic solves by our own engine are."""
        given, buses = self.settings, len(self.start.case.buses)
        plain = given["rounds"] is None and given["relaxation"] not in SEMIDEFINITE
        ours = given["engine"] in ("auto", "interior") and "primal" not in given
        if self.loads is None or not (plain and ours):
            return 1
        return max(min(THRESHOLDS.together // (buses + 50), len(self.loads.mw)), 1)

    def network(self, one: Scenario) -> Case:
        """The case after this outage, with its own loads."""
        case = self.start.case if one.branch is None else self.start.case.without_branch(one.branch)
        return case if one.generator is None else case.without_generator(one.generator)

    def together(self, one: Scenario) -> Together:
        """The batches' model for this outage. Each thread keeps its latest."""
        if getattr(self._kept, "outage", None) != (outage := one._replace(period=None)):
            intact = outage == Scenario() and self.start.status == "bounded"
            near = self.start.certificate.periods[0] if intact and self.start.certificate else None
            options = Options(relaxation=self.settings["relaxation"])
            self._kept.model = Together(self.network(one), self.batch_size, options, near)
            self._kept.outage = outage
        model: Together = self._kept.model
        return model


def rows_of(batch: list[Scenario], job: Screening) -> list[Ended]:
    """Periods are solved together where that serves, and each of the others alone."""
    bounds, began = {}, time.monotonic()
    if len(batch) > 1 and job.loads is not None:
        periods = np.array([one.period for one in batch])
        loads = Loads(job.loads.mw[periods], job.loads.mvar[periods])
        bounds = job.together(batch[0]).bounds(loads, item_deadline())
    row = {"status": "bounded", "seconds": (time.monotonic() - began) / len(batch)}
    row["reason"] = _islanding(job.start.case, job.network(batch[0])) if bounds else ""
    return [
        (row | _bounds(job, bounds[k]), True) if k in bounds else _alone(one, job)
        for k, one in enumerate(batch)
    ]


def _alone(one: Scenario, job: Screening) -> Ended:
    start, case, settings = job.start, job.network(one), job.settings
    if job.loads is not None and one.period is not None:
        case = case.with_loads(job.loads.mw[one.period], job.loads.mvar[one.period])
    conic = settings["rounds"] is None and settings["engine"] != "highs"
    result = bound(
        case,
        objective=start.objective,
        warm=start if start.certificate is not None else None,
        method="conic" if conic else "cuts",
        time_limit=seconds_until(item_deadline()),
        workers=1,
        progress=False,
        **settings,
    )
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    ended = result.stop.is_complete or result.stop in (Stop.GAP_REACHED, Stop.GAP_NOT_REACHED)
    row = _bounds(job, result.lower_bound) | {
        name: getattr(result, name) for name in ("status", "shed_mw", "seconds")
    }
    row["reason"] = _reason(result, job) if ended else f"stopped early: {result.stopped}"
    if "primal" in settings:
        row |= {name: getattr(result, name) for name in ("upper_bound", "gap", "relaxation")}
    in_time = result.dispatch is not None or time.monotonic() < item_deadline()
    return row, (ended or result.stop is Stop.INACCURATE) and in_time


def _bounds(job: Screening, lower: float | None) -> Row:
    base = job.start.lower_bound
    return {
        "lower_bound": lower,
        "increase": None if lower is None or base is None else lower - base,
    }


def _reason(result: Result, job: Screening) -> str:
    if result.status == "infeasible" and result.certificate is not None:
        return reason(result.horizon, result.certificate.periods)
    notes = [_islanding(job.start.case, result.case)]
    if "primal" in job.settings and result.dispatch is None:
        notes.append("no dispatch was found" + (f": {result.mismatch}" if result.mismatch else ""))
    return "; ".join(filter(None, notes))


def _islanding(intact: Case, case: Case) -> str:
    if (after := case.islands).max() == intact.islands.max():
        return ""
    ends = intact.branches[~np.isin(intact.branches.id, case.branches.id)]
    sides = (after == after[ends.from_bus[0]], after == after[ends.to_bus[0]])
    part = intact.buses[min(sides, key=np.count_nonzero)]
    who = f"bus {part.id[0]}" + (f" and {len(part) - 1} more" if len(part) > 1 else "")
    return (
        f"islanding: {who} cut off with {part.load_mw.sum():.4g} MW of load; not proved infeasible"
    )
