"""The `Study`: one notebook's parameters, and what it does with them."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_writable, replacing
from acopf_lib.grid.case import Case
from acopf_lib.readers.load import load_case
from acopf_lib.report import style
from acopf_lib.runtime.parallel import each
from acopf_lib.solve.options import Options
from acopf_lib.study.cells import FAILED, LEFT_OUT, NOT_RUN
from acopf_lib.study.claims import NOT_TESTED, Claim, write_claims
from acopf_lib.study.figures import is_blank, write_instead
from acopf_lib.study.keys import run_key
from acopf_lib.study.needs import unmet
from acopf_lib.study.paper import paper_name
from acopf_lib.study.places import SOURCE, output_root
from acopf_lib.study.runs import (
    Experiment,
    Record,
    Runs,
    file_name,
    made_here,
    outcome,
    perform,
    read_record,
    write_record,
)
from acopf_lib.study.tables import Layout, Table, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
TIERS = ("demo", "quick", "full", "stored")


@dataclass(eq=False, repr=False)
class Study:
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
    _loaded: dict[str, Case] = field(default_factory=dict, init=False)
    _own: list[str] = field(init=False)
    _claims: dict[str, Claim] = field(default_factory=dict, init=False)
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
        Options(engine=self.engine, workers=self.workers)
        check_writable(self._folder("tables") / "claims.json")
        self._own = [self._label(source) for source in _listed(self.cases)]
        _set_up_display()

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
        return self._loaded[self._label(name)]

    def lacks(self, name: str, *needs: str) -> str | None:
        """Why a user's case does not meet `needs`, as a clause. The tiers' own cases meet them."""
        if name not in self._own:
            return None
        return unmet(needs, self.case(name), lambda: self._solution(name))

    def explain(self, values: pd.Series, why: str) -> None:
        """Say `why` for each of the user's cases whose run ended with no number in `values`."""
        for name, value in values.items():
            explained = any(value is mark for mark in (NOT_RUN, FAILED, LEFT_OUT))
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
        **settings: Any,
    ) -> Runs:
        """`experiment(case, **settings)` for each case, the smallest first. It returns a dict.

        `max_buses` marks a slow experiment: the tier's larger cases are `not run`, unless a run is
        stored. The study's own `max_buses` takes its place. A case that `lacks` one of `needs` is
        left out, with a sentence that says why.
        """
        files = {name: self._file(experiment, name, settings) for name in names}
        records = {name: self._stored(file) or Record("not run") for name, file in files.items()}
        due = [name for name in files if not records[name].done and self._is_due(name, max_buses)]
        for name in [*due]:
            if why := self.lacks(name, *needs):
                self._say_once(f"The experiment {experiment.__name__} leaves out {name}: {why}.")
                records[name] = Record("left out", error=why)
                due.remove(name)
        due.sort(key=lambda name: len(self.case(name).buses))
        for name, record in self._performed(experiment, due, settings):
            records[name] = record
            if record.done and self.tier == "full":
                write_record(output_root(self.out) / files[name], record, name, settings)
            if self.tier == "full" or not record.done:
                line = f"{experiment.__name__} on {name}: {record.state} {record.error}"
                print(line.strip(), file=sys.stderr)
        return Runs(records, settings)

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
        if rows is None:
            rows = dict.fromkeys(case for batch in runs for case in batch.records)
            layout = {**layout, "Runs": {"Source": pd.Series({r: _source(runs, r) for r in rows})}}
        table = Table.of(title, rows, layout, note=self._note(runs), row_heading=row_heading)
        if name is not None:
            table.write(self._folder("tables") / name)
        return table

    def figure(self, name: str, figure: Figure, if_blank: str = "No run gave a number.") -> None:
        """Write `name`.png and `name`.pdf. A panel with nothing in it says `if_blank`."""
        for axes in filter(is_blank, figure.axes):
            write_instead(axes, if_blank)
        for suffix, undated in [("png", {}), ("pdf", {"CreationDate": None})]:
            with replacing(self._folder("figures") / f"{name}.{suffix}") as draft:
                figure.savefig(draft, dpi=150, bbox_inches="tight", metadata=undated)

    def claim(
        self,
        where: str,
        claim: str,
        evidence: Any,
        ours: str,
        reproduced: bool,
        in_trend: bool = False,
    ) -> None:
        """Record a verdict. With no row in `evidence`, the claim is `not tested`."""
        verdict = "reproduced in trend" if in_trend else "not reproduced"
        verdict = "reproduced" if reproduced else verdict
        if not len(evidence):
            verdict, ours = NOT_TESTED, ""
        tier = self.pick("demo", "quick", "full")
        self._claims[claim] = Claim(where, claim, verdict, " ".join(ours.split()), tier)

    def verdicts(self) -> Table:
        """Write the recorded verdicts, for docs/claims.md, and show them."""
        claims = list(self._claims.values())
        write_claims(claims, self._folder("tables") / "claims" / f"{self.notebook}.json")
        frame = pd.DataFrame(map(vars, claims), range(1, len(claims) + 1))
        headings = {"Where": "where", "Claim": "claim", "Verdict": "verdict", "Our figure": "ours"}
        layout = {"": {heading: frame[column] for heading, column in headings.items()}}
        return Table.of(f"Verdicts at the tier {self.tier}", frame.index, layout, row_heading="")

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
        standard = not _listed(self.cases) and (self.seed, self.engine) == (0, "auto")
        below = self.pick("demo", "", "full") if standard or self.out is not None else "custom"
        return output_root(self.out) / kind / below

    def _file(self, experiment: Experiment, name: str, settings: Mapping[str, Any]) -> Path:
        key = run_key(experiment, self.case(name), settings)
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
        workers = self.workers or self.pick(1, 1, os.cpu_count())
        cases, shared = map(self.case, names), (experiment, settings)
        for done in each(perform, cases, *shared, workers=workers, scheduler=self.scheduler):
            if done.error is None or self.tier == "demo":
                yield names[done.index], done.result()
            else:
                error = f"{type(done.error).__name__}: {done.error}"
                yield names[done.index], Record("failed", error=error)

    def _note(self, runs: Sequence[Runs]) -> str:
        records = [(name, record) for batch in runs for name, record in batch.records.items()]
        limits = sorted({batch.settings.get("time_limit") or 0 for batch in runs} - {0})
        seconds = " or ".join(f"{limit:g} s" for limit in limits)
        states = dict.fromkeys(record.state for _, record in records if record.done)
        made = dict.fromkeys(record.made for _, record in records if record.done)
        tier = self.pick("demo", "quick", "full")
        sentences = [
            f"Tier {tier}, seed {self.seed}, engine {self.engine} unless another is named",
            f"Time limit for one run: {seconds}" if seconds else "",
            "Times are in seconds and costs in $/h. The paper's times are on 20 cores",
            f"Runs: {' and '.join(states) or ('none' if runs else 'computed now')}",
            f"Made with {'; and '.join(made) or made_here()}",
            *dict.fromkeys(f"{name} {r.state}: {r.error}" for name, r in records if r.error),
        ]
        return ". ".join(filter(None, sentences)) + "."


def check_tier(tier: str) -> None:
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


def _source(runs: Sequence[Runs], name: str) -> str:
    records = [batch.records[name] for batch in runs if name in batch.records]
    return ", ".join(sorted({record.state for record in records} - {"not run"})) or "not run"


def _set_up_display() -> None:
    """nbval compares a DataFrame's plain text, so pandas may leave nothing out of it."""
    pd.set_option("display.max_columns", None, "display.max_rows", None)
    pd.set_option("display.width", 10_000, "display.max_colwidth", None)
    style.use()
