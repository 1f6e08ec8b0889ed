"""Warm starts at 10,000 buses after the paper's 1% load noise, against the cold bound."""

from __future__ import annotations

from typing import Any

import acopf_lib as acopf
from acopf_lib.grid.recipes import noisy_loads
from benchmarks.harness import Sheet, target, timed

CASES = ["9241pegase", "ACTIVSg10k", "10000goc-sad", "10480goc-sad"]
WAYS = {"stored": {"rounds": 0}, "round": {"rounds": 1}, "conic": {"method": "conic"}}


def quickest(case: acopf.Case, **keywords: Any) -> tuple[acopf.Result, float]:
    runs = [timed(acopf.bound, case, progress=False, **keywords) for _ in range(3)]
    return min(runs, key=lambda run: run[1])


def run() -> None:
    acopf.bound("case14", warm=acopf.bound("case14"), rounds=1)  # so that no row pays for imports
    sheet = Sheet("warm")
    for name in sheet.todo(CASES):
        intact = acopf.load_case(name)
        base, case = acopf.bound(intact, progress=False), noisy_loads(intact, seed=0)
        cold, cold_seconds = quickest(case)
        row = {"case": name, "cold_bound": cold.lower_bound, "cold_seconds": cold_seconds}
        for label, way in WAYS.items():
            warm, seconds = quickest(case, warm=base, **way)
            row[f"{label}_short"] = 1 - warm.lower_bound / cold.lower_bound
            row[f"{label}_seconds"] = seconds
        sheet.add(**row)

    for name, row in sheet.frame.iterrows():
        for label, way, near, quick in [
            ("stored", "no solve", 2e-4, 0.07),
            ("round", "one round", 1e-4, 0.8),
            ("conic", "a conic solve", 1e-5, 0.6),
        ]:
            short, share = row[f"{label}_short"], row[f"{label}_seconds"] / row.cold_seconds
            target(
                short <= near and share < quick,
                f"{name}: {way} is {short:.1e} under the cold bound, in {share:.3f} of its time",
            )
