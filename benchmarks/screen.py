"""Outage screening on one worker and on two, and the first pass with no solves."""

from __future__ import annotations

from typing import Any

import acopf_lib as acopf
from benchmarks.harness import Sheet, alone, target, timed

CASE, EVERY = "case2869pegase", 40
WAYS = {"one worker": {"workers": 1}, "two workers": {"workers": 2}, "first pass": {"rounds": 0}}


def screened(name: str, every: int, way: dict[str, int]) -> dict[str, Any]:
    """The time includes the intact case's solve and the start of the workers."""
    case = acopf.load_case(name)
    table, seconds = timed(acopf.screen, case, case.branches.id[::every], progress=False, **way)
    counts = {s: int((table.status == s).sum()) for s in ("bounded", "infeasible", "unknown")}
    return {"outages": len(table), **counts, "sum": table.lower_bound.sum(), "seconds": seconds}


def run() -> None:
    sheet = Sheet("screen")
    for way in sheet.todo(WAYS):
        sheet.add(way=way, **alone(screened, CASE, EVERY, WAYS[way])[0])
    one, two, first = (sheet.frame.loc[way] for way in WAYS)
    target(
        one.seconds >= 1.7 * two.seconds,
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
