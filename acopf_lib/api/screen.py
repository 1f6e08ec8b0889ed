"""`screen`: a certified bound, or a proof of infeasibility, for each outage and each period."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby, product
from typing import TYPE_CHECKING, Any

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.api.scenarios import Screening, rows_of
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_apart
from acopf_lib.grid.case import Case, branch_rows
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.archive import certificate_of
from acopf_lib.readers.load import load_case
from acopf_lib.readers.scenario import profile_loads
from acopf_lib.report.files import write_csv
from acopf_lib.report.outages import Scenario, columns_of, ranked
from acopf_lib.runtime.fingerprints import fingerprint
from acopf_lib.runtime.journal import Journal, Row
from acopf_lib.runtime.parallel import each
from acopf_lib.runtime.progress import Progress
from acopf_lib.solve.blocks.window import expected_seconds
from acopf_lib.solve.options import Options, deadline_after, seconds_until, silent
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    import pandas as pd

Rows = str | int | Iterable[int]


def screen(
    case: Any,
    outages: Rows | None = None,
    *,
    generators: Rows | None = None,
    profile: Any = None,
    objective: str = "cost",
    primal: bool = False,
    gap: float | None = None,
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
    """A row for each outage, the worst first, or for each period of a profile, or for each pair.

    `outages` and `generators` are rows of their tables, or "all". With neither and no profile, each
    branch is taken out. Every problem starts from `warm`, or else from the intact case's solution.
    With `out` each row is kept as it ends, and the same call resumes. A time limit or Ctrl-C gives
    the rows so far, and the table's `attrs["stopped"]` says so.

    >>> screen("case14", [1, 14], progress=False).branch.tolist()
    [1, 14]
    """
    deadline, network = deadline_after(time_limit), load_case(case).replace(objective=objective)
    network.require_costs()
    check_apart([out], [*network.origin.files, warm, profile])
    loads = None if profile is None else profile_loads(profile, network)[0]
    Horizon(network, loads or Horizon.single(network).loads)  # refuses loads for another case
    if outages is None and generators is None and loads is None:
        outages = "all"
    lost = [Scenario(branch=row) for row in _wanted(network, outages, "branches")]
    lost += [Scenario(generator=row) for row in _wanted(network, generators, "generators")]
    periods = [None] if loads is None else range(len(loads.mw))
    wanted = [one._replace(period=t) for one, t in product(lost or [Scenario()], periods)]

    relaxation = relaxation or ("strong" if gap is None else "nodal")
    Options(relaxation=relaxation, engine=engine, rounds=rounds, gap=gap)  # refuses what is wrong
    settings: dict[str, Any] = {"relaxation": relaxation, "engine": engine, "rounds": rounds}
    settings |= {"primal": True, "gap": gap} if primal or gap is not None else {}
    job = [network.replace(name=""), settings, None if warm is None else certificate_of(warm)]
    key, columns = fingerprint(job + [loads] * (loads is not None)), columns_of(wanted, settings)
    with Progress(network.name) as display, Journal(out, key, list(columns)) as journal:
        report = progress if callable(progress) else display if progress else silent
        table = _Table(network, wanted, columns, journal, report)
        try:
            if table.missing:
                start = _start(network, warm, settings, deadline, report)
                table.fill(Screening(start, settings, loads), workers, scheduler, deadline)
            stopped = "finished" if table.complete else Stop.TIME_LIMIT.value
        except KeyboardInterrupt:
            stopped = Stop.INTERRUPTED.value
        return table.finished(stopped)


class _Table:
    """The rows so far. Only those that ran to their end are kept for a later run.

    An outage in a period is set against the intact case in that period, which gets a hidden row.
    """

    def __init__(
        self,
        case: Case,
        wanted: list[Scenario],
        columns: dict[str, Any],
        journal: Journal,
        report: Callable[[str], None],
    ) -> None:
        self.journal, self.report, self.buses = journal, report, len(case.buses)
        self.frame = partial(ranked, case, columns, wanted)
        intact = [Scenario(one.period) for one in wanted if one.period is not None]
        self.wanted = list(dict.fromkeys([*intact, *wanted]))
        kept = {Scenario(*map(row.get, Scenario._fields)): row for row in journal.rows}
        self.rows = {one: kept[one] for one in self.wanted if one in kept}
        self.complete, self.write_at = not self.missing, 0.0

    @property
    def missing(self) -> list[Scenario]:
        return [one for one in self.wanted if one not in self.rows]

    def fill(
        self, job: Screening, workers: int | None, scheduler: str | None, deadline: float
    ) -> None:
        alike = ([*same] for _, same in groupby(self.missing, lambda one: one._replace(period=0)))
        size = job.batch_size
        batches = [same[k : k + size] for same in alike for k in range(0, len(same), size)]
        seconds = expected_seconds(self.buses * size) / (30 if job.settings["rounds"] == 0 else 1)
        outcomes = each(
            rows_of, batches, job,
            workers=workers, scheduler=scheduler, deadline=deadline, seconds=seconds,
        )  # fmt: skip
        with contextlib.closing(outcomes):
            for done in outcomes:
                failed = [(_unknown(f"failed: {done.error}"), False)] * len(batches[done.index])
                for one, (row, final) in zip(
                    batches[done.index], done.value or failed, strict=True
                ):
                    self.add(one, row, final)
        self.complete = not self.missing and time.monotonic() < deadline

    def add(self, one: Scenario, row: Row, final: bool) -> None:
        self.rows[one] = row = {k: v for k, v in one._asdict().items() if v is not None} | row
        if final:
            self.journal.keep(row)
        if self.journal.table is not None and (began := time.monotonic()) > self.write_at:
            write_csv(self.frame(self.rows), self.journal.table)
            self.write_at = began + max(100 * (time.monotonic() - began), 0.1)
        noun = "outages" if one.period is None else "rows"
        self.report(f"{len(self.rows)} of {len(self.wanted)} {noun}")

    def finished(self, stopped: str) -> pd.DataFrame:
        frame = self.frame(dict.fromkeys(self.missing, _unknown(f"not run: {stopped}")) | self.rows)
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
    """The intact case, with the multipliers and cuts that every row starts from."""
    keywords = {name: settings[name] for name in ("relaxation", "engine")}
    keywords |= {"rounds": None if warm is None else 0, "objective": case.objective}
    if settings.get("gap") is not None:  # most rows will not need the stronger relaxations
        keywords["relaxation"] = "strong"
    result = bound(case, warm=warm, time_limit=seconds_until(deadline), progress=report, **keywords)
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _wanted(case: Case, given: Rows | None, table: str) -> list[int]:
    in_service = getattr(case, table).id.tolist()
    if given is None or (isinstance(given, str) and given.strip().lower() == "all"):
        return [] if given is None else in_service
    rows, noun = branch_rows(given), {"branches": "branch", "generators": "generator"}[table]
    for row in sorted(set(rows) - set(in_service)):
        getattr(case, f"without_{noun}")(row)  # says what is wrong with it
    if not rows:
        raise InputError(f"no outages were given: name rows of the {noun} table, or 'all'")
    return list(dict.fromkeys(rows))


def _unknown(why: str) -> Row:
    return {"status": "unknown", "reason": " ".join(why.split())}
