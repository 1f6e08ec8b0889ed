"""Outage screening on one worker and on two, and the first pass with no solves."""

from __future__ import annotations

import time
from typing import Any

import acopf_lib as acopf
from benchmarks._release import at_release, now
from benchmarks.harness import Sheet, target

CASE, EVERY = "case2869pegase", 40
WAYS = {"one worker": {"workers": 1}, "two workers": {"workers": 2}, "first pass": {"rounds": 0}}
WAYS["first release"] = WAYS["one worker"]


def screened(name: str, every: int, way: dict[str, int]) -> dict[str, Any]:
    """The time includes the intact case's solve and the start of the workers."""
    case = acopf.load_case(name)
    began = time.perf_counter()
    table = acopf.screen(case, case.branches.id[::every], progress=False, **way)
    seconds = round(time.perf_counter() - began, 2)
    counts = {s: int((table.status == s).sum()) for s in ("bounded", "infeasible", "unknown")}
    return {"outages": len(table), **counts, "sum": table.lower_bound.sum(), "seconds": seconds}


def run() -> None:
    sheet = Sheet("screen")
    for way in sheet.todo(WAYS):
        version = at_release if way == "first release" else now
        sheet.add(way=way, **version(screened, CASE, EVERY, WAYS[way]))
    one, two, first, released = (sheet.frame.loc[way] for way in WAYS)
    target(
        released.seconds >= 2 * one.seconds and abs(released["sum"] / one["sum"] - 1) < 1e-6,
        f"{released.seconds / one.seconds:.2f} times as fast as the first release (2)",
    )
    target(
        one.seconds >= 1.4 * two.seconds,
        f"{CASE}: two workers screen {one.outages:.0f} outages in {two.seconds:.0f} s, "
        f"{one.seconds / two.seconds:.2f} times as fast as one",
    )
    target(
        not one.unknown + two.unknown and abs(two["sum"] / one["sum"] - 1) < 1e-8,
        f"both give {two.bounded:.0f} bounds and {two.infeasible:.0f} proofs",
    )
    target(
        not first.unknown and first.seconds < two.seconds,
        f"the first pass finds {first.infeasible:.0f} of the proofs in {first.seconds:.1f} s",
    )
