"""One experiment on several cases, with one small file for each finished run."""

from __future__ import annotations

import json
import math
import os
import platform
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from acopf_lib.engines.form import Status
from acopf_lib.grid.case import Case
from acopf_lib.study.cells import FAILED, LEFT_OUT, MARKS, NO_ANSWER, NOT_RUN, SKIPPED
from acopf_lib.study.places import write_text

if TYPE_CHECKING:
    from acopf_lib.api.result import Result

Experiment = Callable[..., Mapping[str, Any]]
_PACKAGES = ("acopf-lib", "numpy", "scipy", "qoco", "clarabel", "casadi", "highspy", "gurobipy")


@dataclass(frozen=True)
class Record:
    """One run. `state` is `computed now`, `stored` or `not run`.

    Or else it is `failed`, `left out` or `skipped`, and `error` says why.
    """

    state: str
    result: Mapping[str, Any] = field(default_factory=dict)
    made: str = ""  # versions and hardware
    error: str = ""

    @property
    def done(self) -> bool:
        """Whether the run has a result."""
        return self.state in ("computed now", "stored")

    def __getitem__(self, name: str) -> Any:
        if not self.done:
            marks = {"failed": FAILED, "left out": LEFT_OUT, "skipped": SKIPPED}
            return marks.get(self.state, NOT_RUN)
        value = self.result.get(name)
        return MARKS.get(value, value) if isinstance(value, str) else _or_no_answer(value)


@dataclass(frozen=True, repr=False)
class Runs:
    """`runs["bound"]` is that result by case, with a `Missing` where there is no number."""

    records: Mapping[str, Record]
    settings: Mapping[str, Any]

    def __getitem__(self, name: str) -> pd.Series:
        if self.done and not any(name in result for result in self.done.values()):
            raise KeyError(f"no run returned {name!r}")
        values = [record[name] for record in self.records.values()]
        return pd.Series(values, list(self.records), object, name)

    @property
    def done(self) -> dict[str, Mapping[str, Any]]:
        """What each finished run returned, by case."""
        return {name: record.result for name, record in self.records.items() if record.done}

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {r.state} {r.error}".strip() for name, r in self.records.items())


def outcome(result: Result) -> dict[str, Any]:
    """The figures of a result that most tables show. A proof of infeasibility is `INF`."""
    if result.stopped == Status.INTERRUPTED:
        raise KeyboardInterrupt  # so that half a run is not kept as a whole one
    return {
        "bound": "INF" if result.status == "infeasible" else result.lower_bound,
        "upper": result.upper_bound,
        "seconds": result.seconds,
        "rounds": result.rounds,
        "cuts": result.cuts,
        "engine": result.engine,
        "stopped": result.stopped,
    }


def perform(case: Case, experiment: Experiment, settings: Mapping[str, Any]) -> Record:
    """Run on this machine, which may be a worker. The result is as a stored one would be read."""
    result = json.loads(json.dumps(_plain(dict(experiment(case, **settings)))))
    return Record("computed now", result, made_here())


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
    content = {"case": name, "settings": shown, "made": record.made, "result": record.result}
    write_text(path, json.dumps(content, ensure_ascii=False) + "\n")


def read_record(path: Path) -> Record | None:
    """None for a file that is absent or damaged: its run is then made again."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(path.read_text(encoding="utf-8"))
        return Record("stored", {**content["result"]}, str(content["made"]))
    return None


def made_here() -> str:
    """The versions and the hardware of this machine, for a table's note."""
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(ImportError):
            versions.append(f"{package} {version(package)}")
    return f"{', '.join(versions)}, on {os.cpu_count()} cores of {_processor()}"


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()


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
