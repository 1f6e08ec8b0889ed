"""Outage screening on one worker and on two, and the first pass with no solves."""

from __future__ import annotations

from typing import Any

import pandas as pd

import acopf_lib as acopf
from benchmarks.harness import Sheet, alone, target, timed

CASE, EVERY = "case2869pegase", 40
WAYS = {"one worker": {"workers": 1}, "two workers": {"workers": 2}, "first pass": {"rounds": 0}}
LOOP = "a loop over bound"


def screened(way: str) -> dict[str, Any]:
    """The time includes the intact case's solve and the start of the workers."""
    case = acopf.load_case(CASE)
    outages = case.branches.id[::EVERY]
    if way == LOOP:
        ends = (acopf.bound(case, outage=row, progress=False).summary() for row in outages)
        table, seconds = timed(pd.DataFrame, ends)
    else:
        table, seconds = timed(acopf.screen, case, outages, progress=False, **WAYS[way])
    counts = {s: int((table.status == s).sum()) for s in ("bounded", "infeasible", "unknown")}
    return {"outages": len(table), **counts, "sum": table.lower_bound.sum(), "seconds": seconds}


def run() -> None:
    sheet = Sheet("screen")
    for way in sheet.todo([*WAYS, LOOP]):
        sheet.add(way=way, **alone(screened, way)[0])
    one, two, first, loop = (sheet.frame.loc[way] for way in [*WAYS, LOOP])
    target(
        loop.seconds >= 1.4 * one.seconds and abs(loop["sum"] / one["sum"] - 1) < 1e-6,
        f"{loop.seconds / one.seconds:.2f} times as fast as {LOOP} (1.4)",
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
