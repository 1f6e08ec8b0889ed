"""A day's bound with the memory of all its processes, for the parts that measure horizons."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import psutil

import acopf_lib as acopf
from acopf_lib.grid.recipes import paper_loads
from benchmarks.harness import timed


def day(name: str, periods: int = 24, ramp: float = 0.5, **keywords: Any) -> dict[str, Any]:
    """The first `periods` hours of the paper's day, on two workers."""
    case = acopf.load_case(name)
    loads = paper_loads(case, 24)
    scenario = {"profile": acopf.Loads(loads.mw[:periods], loads.mvar[:periods]), "ramp": ramp}
    with _sampled_gb() as samples:
        result, seconds = timed(acopf.bound, case, workers=2, **scenario, **keywords)
    return {
        "apart": result.history.bound[0],
        "bound": result.lower_bound,
        "verified": acopf.verify(case, result, **scenario).verified,
        "stopped": result.stopped,
        "rounds": result.rounds,
        "ac_cost": result.upper_bound,
        "violation": result.violation,
        "seconds": seconds,
        "gb": round(max(samples), 3),
    }


@contextlib.contextmanager
def _sampled_gb() -> Iterator[list[float]]:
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
