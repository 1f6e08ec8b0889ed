"""The `Study`: one notebook's parameters, and what it does with them."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral, Real
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_writable, replacing
from acopf_lib.cuts.algorithm import CutRules
from acopf_lib.grid.case import Case
from acopf_lib.readers.load import load_case
from acopf_lib.report import style
from acopf_lib.runtime.parallel import each
from acopf_lib.solve.options import Options
from acopf_lib.study.cells import FAILED, LEFT_OUT, NOT_RUN, SKIPPED
from acopf_lib.study.claims import Report
from acopf_lib.study.figures import DPI, is_blank, show_stored, write_instead
from acopf_lib.study.keys import run_key
from acopf_lib.study.layouts import Source, declared, from_headings, layout_file, our_rows
from acopf_lib.study.machine import REFERENCE_CASE, made_here
from acopf_lib.study.method_cells import run_method_cells
from acopf_lib.study.needs import unmet
from acopf_lib.study.panels import Sheet
from acopf_lib.study.paper import paper_name, published
from acopf_lib.study.places import FULL_RESULTS, SOURCE, output_root, write_text
from acopf_lib.study.runs import (
    Experiment,
    Record,
    Runs,
    file_name,
    outcome,
    perform,
    read_record,
    write_record,
)
from acopf_lib.study.show import Column
from acopf_lib.study.tables import Layout, Table, say
from acopf_lib.study.verdicts import Verdicts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
TIERS = ("demo", "quick", "full", "stored")
MEMORY_GB = 16.0  # for one run at the tier full
PAPERS_VALUES = {"rho": 100, "ramp": 0.5, "noise": 0.01} | asdict(CutRules())
_DAMAGED = (ValueError, KeyError, TypeError)  # such a stored result is not shown


@dataclass(eq=False, repr=False)
class Study(Verdicts):
    """`demo` and `quick` compute everything afresh. `full` keeps its runs and resumes from them.

    `stored` is `full` with nothing computed: a run that is not on file is `not run`.
    """

    notebook: str
    tier: str = "demo"
    cases: str | Sequence[str] | None = None
    seed: int = 0
    engine: str = "auto"
    time_limit: float | None = None
    out: PathLike | None = None
    workers: int | None = None
    scheduler: str | None = None
    max_buses: float | None = None
    changed: Mapping[str, float] = field(default_factory=dict)  # from `PAPERS_VALUES`
    _loaded: dict[str, Case] = field(default_factory=dict, init=False)
    _own: list[str] = field(init=False)
    _report: Report = field(default_factory=Report, init=False)
    _solved: dict[str, Result] = field(default_factory=dict, init=False)
    _said: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        check_tier(self.tier)
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"the seed must be a whole number of 0 or more, not {self.seed!r}")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise InputError(f"the time limit must be a positive number of seconds, not {limit!r}")
        if self.max_buses is not None and not isinstance(self.max_buses, Real):
            raise InputError(f"max_buses must be a number, not {self.max_buses!r}")
        for name, value in self.changed.items():
            if not (isinstance(value, Real) and float(value) >= 0):
                raise InputError(f"{name} must be a number of 0 or more, not {value!r}")
        Options(engine=self.engine, workers=self.workers)
        check_writable(self._folder("tables") / "claims.json")
        self._own = [self._label(source) for source in _listed(self.cases)]
        _set_up_display()

    @classmethod
    def of(cls, notebook: str, parameters: Mapping[str, Any], science: str = "") -> Study:
        """The study of a notebook whose `globals()` hold its parameters.

        `science` names those for which the paper has a value. With another, runs are kept apart.
        """
        names = {f.name for f in fields(cls)[1:] if f.init and f.name in parameters} - {"changed"}
        given = {name: parameters[name] for name in science.split()}
        changed = {name: value for name, value in given.items() if value != PAPERS_VALUES[name]}
        return cls(notebook, **{name: parameters[name] for name in names}, changed=changed)

    @property
    def rules(self) -> dict[str, float]:
        """The keywords of `CutRules` that were given other values than the paper's."""
        return {name: value for name, value in self.changed.items() if hasattr(CutRules, name)}

    def pick(self, demo: T, quick: T, full: T) -> T:
        """The value for this tier."""
        return {"demo": demo, "quick": quick}.get(self.tier, full)

    def pick_cases(
        self,
        demo: Iterable[str],
        quick: Iterable[str] | None = None,
        full: Iterable[str] | None = None,
    ) -> list[str]:
        """The names of the user's cases, or else of this tier's, as the paper spells them.

        A tier that is left out has the cases of the one before it.
        """
        quick = demo if quick is None else quick
        full = quick if full is None else full
        names = self._own or [self._label(name) for name in self.pick(demo, quick, full)]
        return list(dict.fromkeys(names))

    def pick_limit(self, demo: float, quick: float, full: float) -> float:
        """The user's time limit for one run, or else this tier's, in seconds."""
        return float(self.time_limit or self.pick(demo, quick, full))

    def case(self, name: str) -> Case:
        """The case of that name, which is loaded only once."""
        return self._loaded[self._label(name)]

    def lacks(self, name: str, *needs: str) -> str | None:
        """Why a user's case does not meet `needs`, as a clause. The tiers' own cases meet them."""
        if name not in self._own:
            return None
        return unmet(needs, self.case(name), lambda: self._solution(name))

    def explain(self, values: pd.Series, why: str) -> None:
        """Say `why` for each of the user's cases whose run ended with no number in `values`."""
        for name, value in values.items():
            explained = any(value is mark for mark in (NOT_RUN, FAILED, LEFT_OUT, SKIPPED))
            absent = not value if isinstance(value, list) else pd.isna(value)
            if name in self._own and absent and not explained:
                self._say_once(f"For {name}, {why}.")

    def run(
        self,
        experiment: Experiment,
        names: Iterable[str],
        max_buses: float | None = None,
        *,
        needs: Collection[str] = (),
        rival: bool = False,
        **settings: Any,
    ) -> Runs:
        """`experiment(case, **settings)` for each case, the smallest first. It returns a dict.

        `max_buses` marks a slow experiment: the tier's larger cases are `not run`, unless a run is
        stored. The study's own `max_buses` takes its place. A case that `lacks` one of `needs` is
        left out, with a sentence that says why. In the full results a `rival` is `skipped` on a
        case if it ran out of time or memory on the two next smaller ones.
        """
        files = {name: self._file(experiment, name, settings) for name in names}
        records = {name: self._stored(file) or Record("not run") for name, file in files.items()}
        due = [name for name in files if not records[name].done and self._is_due(name, max_buses)]
        for name in [*due]:
            if why := self.lacks(name, *needs):
                self._say_once(f"The experiment {experiment.__name__} leaves out {name}: {why}.")
                records[name] = Record("left out", error=why)
                due.remove(name)
        by_size = sorted(files, key=lambda name: len(self.case(name).buses))
        due, may_skip = [n for n in by_size if n in due], rival and self._tier == "full"
        while True:
            if may_skip:
                _skip_hopeless(records, by_size)
            if not (due := [name for name in due if records[name].state == "not run"]):
                return Runs(records, settings)
            batch = due[: self._workers] if may_skip else due
            for name, record in self._performed(experiment, batch, settings):
                records[name] = record
                if record.done and self.tier == "full":
                    write_record(output_root(self.out) / files[name], record, name, settings)
                if self.tier == "full" or not record.done:
                    line = f"{experiment.__name__} on {name}: {record.state} {record.error}"
                    print(line.strip(), file=sys.stderr)

    def paper_table(
        self, number: int, rows: Iterable[Any] | None = None, **sources: Source
    ) -> Table:
        """The paper's table as data/layouts/ declares it, with its stored full results.

        The layout's columns name `sources`, and `paper`, which is the published table unless it is
        given. The rows are the cases of the `Runs` among the sources, unless `rows` names others.
        """
        runs = [source for source in sources.values() if isinstance(source, Runs)]
        name, title, layout, panels = declared(number, {"paper": published(number), **sources})
        if rows is None:
            rows = _cases(runs) if runs else our_rows(layout)
        table = Table.of(title, rows, layout, note=self._note(runs), panels=panels)
        return self._written(name, table, full=True)

    def stored_table(self, name: int | str) -> Table:
        """The stored full results of one of the paper's tables, or of the extra table `name`."""
        stem = layout_file(name).stem if isinstance(name, int) else name
        if (sheet := _stored_sheet(self._kept(f"{stem}.json"))) is None:
            raise InputError(f"{FULL_RESULTS}: there are no stored results of {stem}")
        return Table(sheet.title, [], {}, stored=sheet)

    def extra_table(
        self,
        name: str | None,
        title: str,
        columns: pd.DataFrame | Mapping[str, pd.Series | Column],
        *runs: Runs,
        row_heading: str = "Case",
        format: str = "",
        full: bool = False,
    ) -> Table:
        """A table whose columns are keyed `Group: Heading | format`, or by a heading alone.

        `format` serves the columns that name none. `runs` are those that the note describes. With
        `full`, the stored full results go with it. A table whose `name` is None writes no file.
        """
        layout = from_headings(columns, format)
        note = self._note(runs) if runs or name else ""
        table = Table.of(title, our_rows(layout), layout, note=note, row_heading=row_heading)
        return self._written(name, table, full)

    def table(
        self,
        name: str | None,
        title: str,
        layout: Layout,
        runs: Sequence[Runs],
        rows: Iterable[Any] | None = None,
        row_heading: str = "Case",
    ) -> Table:
        """A table of what `runs` gave, written to `name`.csv, .md and .tex unless that is None.

        Its rows are the cases of `runs`, unless `rows` names others.
        """
        rows = _cases(runs) if rows is None else rows
        table = Table.of(title, rows, layout, note=self._note(runs), row_heading=row_heading)
        return self._written(name, table, full=False)

    def figure(
        self,
        name: str,
        figure: Figure,
        if_blank: str = "No run gave a number.",
        full: bool = False,
    ) -> None:
        """Write `name`.png and `name`.pdf. A panel with nothing in it says `if_blank`.

        With `full`, the figure of the stored full results is shown, and this one folded below it.
        """
        for axes in filter(is_blank, figure.axes):
            write_instead(axes, if_blank)
        for suffix, undated in [("png", {}), ("pdf", {"CreationDate": None})]:
            with replacing(self._folder("figures") / f"{name}.{suffix}") as draft:
                figure.savefig(draft, dpi=DPI, bbox_inches="tight", metadata=undated)
        if full:
            image = (self._folder("figures") / f"{name}.png").read_bytes()
            if stored := self._full_result(f"{name}.png", image):
                show_stored(figure, image, stored)

    def verdicts(self) -> Table:
        """Write what was recorded, for docs/claims.md. Show it, and the full tier's verdicts."""
        file, report = f"claims/{self.notebook}.json", self._report
        write_text(self._folder("tables") / file, report.json())
        after = [report.misprint_table().sheet] if report.misprints else []
        table = replace(report.table(f"Verdicts at the tier {self.tier}"), after=after)
        if stored := self._full_result(file, report.json().encode()):
            with suppress(*_DAMAGED):
                sheet = Report.of(stored).table("Verdicts from the stored full results").sheet
                return replace(table, stored=sheet)
        return table

    def cells_from(self, notebook: str) -> None:
        """Run another notebook's cells that are tagged `method`, in the caller's namespace."""
        run_method_cells(notebook, sys._getframe(1).f_globals)

    def method_of(self, notebook: str) -> SimpleNamespace:
        """What those cells define, kept apart for a caller whose own names would clash."""
        run_method_cells(notebook, names := {"__name__": "__main__"})
        return SimpleNamespace(**names)

    @property
    def _tier(self) -> str:
        return self.pick("demo", "quick", "full")

    @property
    def _workers(self) -> int:
        return self.workers or self.pick(1, 1, os.cpu_count() or 1)

    @property
    def _is_standard(self) -> bool:
        return not (_listed(self.cases) or self.changed or self.seed) and self.engine == "auto"

    def _written(self, name: str | None, table: Table, full: bool) -> Table:
        if name is None:
            return table
        table.write(self._folder("tables") / name)
        content = json.dumps(asdict(table.sheet), ensure_ascii=False) + "\n"
        stored = self._full_result(f"{name}.json", content.encode()) if full else None
        return replace(table, stored=_stored_sheet(stored))

    def _full_result(self, file: str, ours: bytes) -> bytes | None:
        """The full tier keeps `ours`, and the smaller tiers get what it kept.

        It is kept in data/, which a wheel has too, and which outlives tables/ and figures/.
        """
        if self._is_standard and self._tier == "full":
            with replacing(output_root(self.out) / FULL_RESULTS / file) as draft:
                draft.write_bytes(ours)
        return self._kept(file) if self._is_standard and self._tier != "full" else None

    def _kept(self, file: str) -> bytes | None:
        paths = [root / FULL_RESULTS / file for root in (output_root(self.out), SOURCE)]
        return next((path.read_bytes() for path in paths if path.is_file()), None)

    def _solution(self, name: str) -> Result:
        if name not in self._solved:
            options: dict[str, Any] = {"engine": self.engine, "time_limit": self.time_limit}
            result = bound(self.case(name), progress=False, **options)
            outcome(result)  # raises an interruption, which is no fact about the case
            self._solved[name] = result
        return self._solved[name]

    def _say_once(self, sentence: str) -> None:
        if sentence not in self._said:
            self._said.add(sentence)
            say(sentence)

    def _label(self, source: str) -> str:
        if source in self._loaded:
            return source
        case = load_case(source)
        label = paper_name(case.name)
        self._loaded.setdefault(label, case)
        return label

    def _folder(self, kind: str) -> Path:
        """Only the standard runs write where the standard results are kept."""
        usual = self._is_standard or self.out is not None
        below = self.pick("demo", "", "full") if usual else "custom"
        return output_root(self.out) / kind / below

    def _file(self, experiment: Experiment, name: str, settings: Mapping[str, Any]) -> Path:
        key = run_key(experiment, self.case(name), {**self.changed, **settings})
        return Path("data", "runs", self.notebook) / file_name(experiment, name, key)

    def _stored(self, file: Path) -> Record | None:
        roots = {"full": [output_root(self.out)], "stored": [output_root(self.out), SOURCE]}
        return next(filter(None, (read_record(r / file) for r in roots.get(self.tier, []))), None)

    def _is_due(self, name: str, max_buses: float | None) -> bool:
        if self.tier == "stored" or max_buses is None:
            return self.tier != "stored"
        if self.max_buses is None:
            return name in self._own or len(self.case(name).buses) <= max_buses
        return len(self.case(name).buses) <= self.max_buses

    def _performed(
        self, experiment: Experiment, names: list[str], settings: Mapping[str, Any]
    ) -> Iterable[tuple[str, Record]]:
        """A failed run spoils only its own row, except at `demo`, where its error is raised."""
        shared = experiment, settings, MEMORY_GB if self.tier == "full" else None
        where: dict[str, Any] = {"workers": self._workers, "scheduler": self.scheduler}
        for done in each(perform, map(self.case, names), *shared, **where):
            if done.error is None or self.tier == "demo":
                yield names[done.index], done.result()
            else:
                error = f"{type(done.error).__name__}: {done.error}"
                yield names[done.index], Record("failed", error=error)

    def _note(self, runs: Sequence[Runs]) -> str:
        records = [(name, record) for batch in runs for name, record in batch.records.items()]
        limits = sorted({limit for batch in runs for limit in batch.time_limits})
        seconds = " or ".join(f"{limit:g} s" for limit in limits)
        states = dict.fromkeys(record.state for _, record in records if record.done)
        made = dict.fromkeys(record.made for _, record in records if record.done)
        fresh = dict.fromkeys(name for name, record in records if record.state == "computed now")
        kept = [record for _, record in records if record.reference_seconds is not None]
        sentences = [
            f"Tier {self._tier}, seed {self.seed}, engine {self.engine} unless another is named",
            ", ".join(f"{name} is {value:g}" for name, value in self.changed.items()),
            f"Time limit for one run: {seconds}" if seconds else "",
            "Times are in seconds and costs in $/h. The paper's times are on 20 cores",
            f"Runs: {' and '.join(states) or ('none' if runs else 'computed now')}",
            f"Computed now, at least in part: {', '.join(fresh)}" if len(states) > 1 else "",
            f"Made with {'; and '.join(made) or made_here()}",
            _conditions(kept) if kept else "",
            *dict.fromkeys(f"{name} {r.state}: {r.error}" for name, r in records if r.error),
        ]
        return ". ".join(filter(None, sentences)) + "."


def _stored_sheet(content: bytes | None) -> Sheet | None:
    with suppress(*_DAMAGED):
        sheet = Sheet.from_json(json.loads(content or ""))
        return replace(sheet, title=f"{sheet.title}: the stored full results")
    return None


def _conditions(records: Sequence[Record]) -> str:
    seconds = [record.reference_seconds or 0 for record in records]
    gb = " or ".join(f"{limit:g}" for limit in sorted({record.memory_gb for record in records}))
    revisions = sorted({record.revision or "not recorded" for record in records})
    return (
        f"The library's revision: {', '.join(revisions)}. "
        f"A run may use {gb} GB. Before each, the default bound on {REFERENCE_CASE} took "
        f"{min(seconds):.2f} to {max(seconds):.2f} s, and {median(seconds):.2f} s at the median"
    )


def _skip_hopeless(records: dict[str, Record], by_size: Sequence[str]) -> None:
    for smaller, small, name in zip(by_size, by_size[1:], by_size[2:], strict=False):
        if records[name].state == "not run" and records[smaller].ran_out and records[small].ran_out:
            records[name] = Record("skipped")


def check_tier(tier: str) -> None:
    """Refuse an unknown tier."""
    if tier not in TIERS:
        raise InputError(f"no tier {tier!r}; choose from {', '.join(TIERS)}")


def _listed(cases: str | Sequence[str] | None) -> list[str]:
    """papermill passes one string, in which commas part the cases unless it is a file's name."""
    if isinstance(cases, str | Path):
        whole = Path(cases).expanduser().is_file()
        return [str(cases)] if whole else [c.strip() for c in str(cases).split(",") if c.strip()]
    if cases is None or isinstance(cases, list | tuple):
        return [str(case) for case in cases or ()]
    raise InputError(f"cases must be names or paths, not {cases!r}")


def _cases(runs: Sequence[Runs]) -> list[str]:
    return list(dict.fromkeys(case for batch in runs for case in batch.records))


def _set_up_display() -> None:
    """nbval compares a DataFrame's plain text, so pandas may leave nothing out of it."""
    pd.set_option("display.max_columns", None, "display.max_rows", None)
    pd.set_option("display.width", 10_000, "display.max_colwidth", None)
    style.use()
