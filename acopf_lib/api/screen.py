"""`screen`: a certified bound, or a proof of infeasibility, for each outage of one branch."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_apart
from acopf_lib.grid.case import Case, branch_rows
from acopf_lib.proof.archive import certificate_of
from acopf_lib.readers.load import load_case
from acopf_lib.report.conflict import reason
from acopf_lib.report.files import write_csv
from acopf_lib.runtime.fingerprints import fingerprint
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.journal import Journal, Row
from acopf_lib.runtime.parallel import each
from acopf_lib.runtime.progress import Progress
from acopf_lib.solve.blocks.window import expected_seconds
from acopf_lib.solve.options import Options, deadline_after, silent
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = {
    "branch": int, "from_bus": int, "to_bus": int, "rank": int, "status": str, "lower_bound": float,
    "increase": float, "shed_mw": float, "seconds": float, "reason": str,
}  # fmt: skip


def screen(
    case: Any,
    outages: str | int | Iterable[int] = "all",
    *,
    objective: str = "cost",
    out: PathLike | None = None,
    warm: Result | PathLike | None = None,
    rounds: int | None = None,
    relaxation: str | None = None,
    engine: str = "auto",
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Callable[[str], None] = True,
) -> pd.DataFrame:
    """One row for each outage, the worst first. `outages` are rows of the branch table, or "all".

    Each outage starts from `warm`, or else from the intact case's solution, and gets one conic
    solve. With `rounds` it gets that many linear programs instead; 0 solves nothing. With `out`
    each row is kept as it ends, and the same call resumes. A time limit or Ctrl-C gives the rows so
    far, and the table's `attrs["stopped"]` says so.

    >>> screen("case14", [1, 14], progress=False).branch.tolist()
    [1, 14]
    """
    deadline, network = deadline_after(time_limit), load_case(case).replace(objective=objective)
    network.require_costs()
    check_apart([out], [*network.origin.files, warm])
    wanted = _branches(network, outages)
    options = Options(relaxation=relaxation or "strong", engine=engine, rounds=rounds)
    settings = {"relaxation": options.relaxation, "engine": engine, "rounds": rounds}
    key = fingerprint(
        [network.replace(name=""), settings, None if warm is None else certificate_of(warm)]
    )
    with Progress(network.name) as display, Journal(out, key, list(COLUMNS)) as journal:
        report = progress if callable(progress) else display if progress else silent
        table = _Table(network, wanted, journal, report)
        try:
            if table.missing:
                start = _start(network, warm, settings, deadline, report)
                table.fill(start, settings, workers, scheduler, deadline)
            stopped = "finished" if table.complete else Stop.TIME_LIMIT.value
        except KeyboardInterrupt:
            stopped = Stop.INTERRUPTED.value
        return table.finished(stopped)


class _Table:
    """The rows so far. Only those that ran to their end are kept for a later run."""

    def __init__(
        self, case: Case, wanted: list[int], journal: Journal, report: Callable[[str], None]
    ) -> None:
        self.case, self.wanted, self.journal, self.report = case, wanted, journal, report
        kept = {row["branch"]: row for row in journal.rows}
        self.rows = {branch: kept[branch] for branch in wanted if branch in kept}
        self.complete, self.write_at = not self.missing, 0.0

    @property
    def missing(self) -> list[int]:
        return [branch for branch in self.wanted if branch not in self.rows]

    def fill(
        self,
        start: Result,
        settings: dict[str, Any],
        workers: int | None,
        scheduler: str | None,
        deadline: float,
    ) -> None:
        missing, buses = self.missing, len(self.case.buses)
        seconds = expected_seconds(buses) / (30 if settings["rounds"] == 0 else 1)
        outcomes = each(
            _outage, missing, start, settings,
            workers=workers, scheduler=scheduler, deadline=deadline, seconds=seconds,
        )  # fmt: skip
        with contextlib.closing(outcomes):
            for done in outcomes:
                branch = missing[done.index]
                row, final = done.value or (_unknown(branch, f"failed: {done.error}"), False)
                self.add(row, final)
        self.complete = not self.missing and time.monotonic() < deadline

    def add(self, row: Row, final: bool) -> None:
        self.rows[row["branch"]] = row
        if final:
            self.journal.keep(row)
        if self.journal.table is not None and (began := time.monotonic()) > self.write_at:
            write_csv(_ranked(self.case, self.rows.values()), self.journal.table)
            self.write_at = began + min(100 * (time.monotonic() - began), 10)
        self.report(f"{len(self.rows)} of {len(self.wanted)} outages")

    def finished(self, stopped: str) -> pd.DataFrame:
        unreached = [_unknown(branch, f"not run: {stopped}") for branch in self.missing]
        frame = _ranked(self.case, [*self.rows.values(), *unreached])
        frame.attrs["stopped"] = stopped
        if self.journal.table is not None and (self.rows or not self.journal.table.exists()):
            write_csv(frame, self.journal.table)
        return frame


def _start(
    case: Case,
    warm: Result | PathLike | None,
    settings: dict[str, Any],
    deadline: float,
    report: Callable[[str], None],
) -> Result:
    """The intact case, with the multipliers and cuts that every outage starts from."""
    keywords: dict[str, Any] = settings | {"rounds": None if warm is None else 0}
    keywords["objective"] = case.objective
    result = bound(case, warm=warm, time_limit=_limit(deadline), progress=report, **keywords)
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _outage(branch: int, start: Result, settings: dict[str, Any]) -> tuple[Row, bool]:
    """One outage's row, and whether another run would give the same."""
    conic = settings["rounds"] is None and settings["engine"] != "highs"
    result = bound(
        start.case,
        objective=start.objective,
        outage=branch,
        warm=start if start.certificate is not None else None,
        method="conic" if conic else "cuts",
        time_limit=_limit(item_deadline()),
        progress=False,
        **settings,
    )
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    lower, base = result.lower_bound, start.lower_bound
    ended = result.stop.is_complete
    row = {
        "branch": branch,
        "status": result.status,
        "lower_bound": lower,
        "increase": None if lower is None or base is None else lower - base,
        "shed_mw": result.shed_mw,
        "seconds": result.seconds,
        "reason": _reason(result, start.case) if ended else f"stopped early: {result.stopped}",
    }
    return row, ended or result.stop is Stop.INACCURATE


def _reason(result: Result, intact: Case) -> str:
    if result.status == "infeasible" and result.certificate is not None:
        return reason(result.horizon, result.certificate.periods)
    before, after = intact.islands, result.case.islands
    if after.max() == before.max():
        return ""
    ends = intact.branches[~np.isin(intact.branches.id, result.case.branches.id)]
    sides = (after == after[ends.from_bus[0]], after == after[ends.to_bus[0]])
    part = intact.buses[min(sides, key=np.count_nonzero)]
    who = f"bus {part.id[0]}" + (f" and {len(part) - 1} more" if len(part) > 1 else "")
    load = f"{part.load_mw.sum():.4g} MW of load"
    return f"islanding: {who} cut off with {load}; not proved infeasible"


def _ranked(case: Case, rows: Iterable[Row]) -> pd.DataFrame:
    """Infeasible outages by the load to shed, then the others by their bound, then the unknown."""
    import pandas as pd

    def severity(row: Row) -> tuple[int, float, int]:
        size = row.get("shed_mw" if row["status"] == "infeasible" else "lower_bound")
        group = ["infeasible", "bounded", "unknown"].index(row["status"])
        return group, -np.inf if size is None else -size, row["branch"]

    frame = pd.DataFrame(sorted(rows, key=severity), columns=list(COLUMNS))
    branch = case.branches[pd.Index(case.branches.id).get_indexer(frame.branch)]
    ends = {end: case.buses.id[getattr(branch, end)] for end in ("from_bus", "to_bus")}
    frame = frame.assign(**ends, rank=np.arange(1, len(frame) + 1)).astype(COLUMNS)
    return frame.assign(**{k: v for k, v in branch.labels.items() if k in ends or k not in COLUMNS})


def _branches(case: Case, outages: str | int | Iterable[int]) -> list[int]:
    in_service = case.branches.id.tolist()
    if isinstance(outages, str) and outages.strip().lower() == "all":
        return list(in_service)
    rows = branch_rows(outages)
    for row in sorted(set(rows) - set(in_service)):
        case.without_branch(row)  # says what is wrong with it
    if not rows:
        raise InputError("no outages were given: name rows of the branch table, or 'all'")
    return list(dict.fromkeys(rows))


def _unknown(branch: int, why: str) -> Row:
    return {"branch": branch, "status": "unknown", "reason": " ".join(why.split())}


def _limit(deadline: float) -> float | None:
    return max(deadline - time.monotonic(), 0.0) if np.isfinite(deadline) else None
