"""One experiment on several cases, with one small file for each finished run."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from acopf_lib.engines.form import Status
from acopf_lib.grid.case import Case
from acopf_lib.study.cells import FAILED, LEFT_OUT, MARKS, NO_ANSWER, NOT_RUN, SKIPPED
from acopf_lib.study.machine import made_here, memory_limit, reference_seconds, revision
from acopf_lib.study.places import write_text

if TYPE_CHECKING:
    from acopf_lib.api.result import Result

Experiment = Callable[..., Mapping[str, Any]]
_LIMITS = {
    "time limit": "TLim",
    "out of memory": "MemLim",
    "out of memory for the cliques": "MemLim",
}


@dataclass(frozen=True)
class Record:
    """One run. `state` is `computed now`, `stored` or `not run`.

    Or else it is `failed`, `left out` or `skipped`, and `error` says why.
    """

    state: str
    result: Mapping[str, Any] = field(default_factory=dict)
    made: str = ""  # versions and hardware
    error: str = ""
    reference_seconds: float | None = None  # the machine's speed just before the run
    revision: str | None = None  # of the library, since a key does not tell its versions apart
    memory_gb: float = 10.0  # the limit, which the first stored runs do not name

    @property
    def done(self) -> bool:
        """Whether the run has a result."""
        return self.state in ("computed now", "stored")

    @property
    def ran_out(self) -> bool:
        """Whether a limit on time or memory ended every solve of the run, or it was skipped."""
        ends = [end for key, end in self.result.items() if key.endswith("stopped")]
        return self.state == "skipped" or (bool(ends) and all(end in _LIMITS for end in ends))

    def __getitem__(self, name: str) -> Any:
        if not self.done:
            marks = {"failed": FAILED, "left out": LEFT_OUT, "skipped": SKIPPED}
            return marks.get(self.state, NOT_RUN)
        if (value := self.result.get(name)) is None:
            value = _LIMITS.get(self.result.get("stopped", ""))
        return MARKS.get(value, value) if isinstance(value, str) else _or_no_answer(value)


@dataclass(frozen=True, repr=False)
class Runs:
    """`runs["bound"]` is that result by case, with a `Missing` where there is no number."""

    records: Mapping[str, Record]
    settings: Mapping[str, Any]
    _later_limits: frozenset[float] = frozenset()

    def __getitem__(self, name: str) -> pd.Series:
        whole = [record.result for record in self.records.values() if len(record.result) > 1]
        if whole and not any(name in result for result in whole):
            raise KeyError(f"no run returned {name!r}")
        values = [record[name] for record in self.records.values()]
        return pd.Series(values, list(self.records), object, name)

    def __or__(self, later: Runs) -> Runs:
        """These runs, with those that `later` has finished in their place."""
        finished = {name: record for name, record in later.records.items() if record.done}
        limits = self._later_limits | (later.time_limits if finished else set())
        return Runs({**self.records, **finished}, self.settings, limits)

    @property
    def time_limits(self) -> frozenset[float]:
        """The seconds that a run was allowed, which differ if some were made again."""
        return (self._later_limits | {self.settings.get("time_limit") or 0}) - {0}

    @property
    def done(self) -> dict[str, Mapping[str, Any]]:
        """What each finished run returned, by case."""
        return {name: record.result for name, record in self.records.items() if record.done}

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {r.state} {r.error}".strip() for name, r in self.records.items())


def outcome(result: Result, time_limit: float | None = None) -> dict[str, Any]:
    """The figures of a result that most tables show. A proof of infeasibility is `INF`.

    A figure that a limit prevented is `TLim` or `MemLim`. Give the `time_limit` of a search for a
    dispatch, since a run whose bound converged does not say that the search ran out of time.
    """
    if result.stopped == Status.INTERRUPTED:
        raise KeyboardInterrupt  # so that half a run is not kept as a whole one
    late = time_limit is not None and result.upper_bound is None and result.seconds >= time_limit
    stopped = "time limit" if late else result.stopped
    lower, upper = (
        _LIMITS.get(stopped) if value is None else value
        for value in (result.lower_bound, result.upper_bound)
    )
    return {
        "bound": "INF" if result.status == "infeasible" else lower,
        "upper": upper,
        "seconds": result.seconds,
        "rounds": result.rounds,
        "cuts": result.cuts,
        "engine": result.engine,
        "stopped": stopped,
    }


def perform(
    case: Case, experiment: Experiment, settings: Mapping[str, Any], gb: float | None = None
) -> Record:
    """Run on this machine, which may be a worker. The result is as a stored one would be read.

    A run that is to be stored gets a limit of `gb` on its memory, and has the machine's speed.
    """
    speed = None if gb is None else reference_seconds()
    try:
        with memory_limit(gb):
            found = dict(experiment(case, **settings))
    except MemoryError:
        found = {"stopped": "out of memory"}
    record = Record("computed now", json.loads(json.dumps(_plain(found))), made_here(), "", speed)
    return record if gb is None else replace(record, revision=revision(), memory_gb=gb)


def file_name(experiment: Experiment, name: str, key: str) -> Path:
    """Where a run is kept, below its notebook's folder."""
    return Path(
        experiment.__name__, re.sub(r"[^\w-]+", "_", name, flags=re.A)[-60:] + f"-{key}.json"
    )


def write_record(path: Path, record: Record, name: str, settings: Mapping[str, Any]) -> None:
    """Keep a finished run, with its case's name and settings for a reader of the file."""
    shown = {
        setting: repr(value)[:200] for setting, value in settings.items() if not callable(value)
    }
    names = "made", "reference_seconds", "revision", "memory_gb"
    machine = {name: getattr(record, name) for name in names}
    content = {"case": name, "settings": shown, **machine, "result": record.result}
    write_text(path, json.dumps(content, ensure_ascii=False) + "\n")


def read_record(path: Path) -> Record | None:
    """None for a file that is absent or damaged: its run is then made again."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        content = json.loads(path.read_text(encoding="utf-8"))
        speed = content.get("reference_seconds")
        speed = None if speed is None else float(speed)
        more = {name: content[name] for name in ("revision", "memory_gb") if name in content}
        return Record("stored", {**content["result"]}, str(content["made"]), "", speed, **more)
    return None


def _or_no_answer(value: Any) -> Any:
    return NO_ANSWER if value is None else value


def _plain(value: Any) -> Any:
    """Strict JSON: lists for arrays, and null for NaN and the infinities."""
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
