"""What the parts of the benchmark share: rows kept as they end, targets, and fresh processes."""

from __future__ import annotations

import contextlib
import csv
import multiprocessing
import resource
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import psutil

from acopf_lib.base.files import replacing

T = TypeVar("T")
RESULTS = Path(__file__).with_name("results")
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
MISSED = "MISSED"


@dataclass
class Flags:
    """The command line's choices, and the targets that were checked."""

    results: Path = RESULTS
    resume: bool = False
    checked: list[tuple[str, str]] = field(default_factory=list)


flags = Flags()


class Sheet:
    """results/`name`.csv, rewritten after every row. The first column names the row."""

    def __init__(self, name: str) -> None:
        self.path = flags.results / f"{name}.csv"
        self.rows: list[dict[str, Any]] = []
        if flags.resume and self.path.exists():
            with self.path.open(newline="", encoding="utf-8") as file:
                self.rows = list(csv.DictReader(file))

    def todo(self, names: Iterable[T]) -> list[T]:
        """The names that have no row yet: all of them, unless the run resumes."""
        done = {str(next(iter(row.values()))) for row in self.rows}
        return [name for name in names if str(name) not in done]

    def add(self, **row: Any) -> None:
        self.rows.append(row)
        print("  ".join(f"{k}={_short(v)}" for k, v in row.items()), flush=True)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as draft:
            pd.DataFrame(self.rows).to_csv(draft, index=False)

    @property
    def frame(self) -> pd.DataFrame:
        return pd.read_csv(self.path, index_col=0)


def target(met: Any, statement: str) -> None:
    """Record a target with its measured figure. A missed one fails the benchmark at its end."""
    flags.checked.append((verdict := "met" if met else MISSED, statement))
    print(f"{verdict}: {statement}", flush=True)


def timed(function: Callable[..., T], *args: Any, **keywords: Any) -> tuple[T, float]:
    """The function's result, and its wall time in seconds."""
    began = time.perf_counter()
    result = function(*args, **keywords)
    return result, round(time.perf_counter() - began, 3)


def alone(function: Callable[..., T], *args: Any, **keywords: Any) -> tuple[T, float]:
    """The result of a module's function in a fresh process, and that process's peak GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, args, keywords).result()


def _with_peak(function: Callable[..., T], args: Any, keywords: Any) -> tuple[T, float]:
    result = function(*args, **keywords)
    return result, round(peak_gb(), 3)


def peak_gb() -> float:
    """This process's peak resident memory."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory at the fork
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 * (1 if sys.platform == "darwin" else 1024)


@contextlib.contextmanager
def sampled_gb() -> Iterator[list[float]]:
    """The resident memory of this process and its descendants together, four times a second."""
    samples, ended, us = [0.0], threading.Event(), psutil.Process()

    def sample() -> None:
        while not ended.wait(0.25):
            with contextlib.suppress(psutil.Error):
                family = [us, *us.children(recursive=True)]
                samples.append(sum(process.memory_info().rss for process in family) / 1e9)

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        ended.set()


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
