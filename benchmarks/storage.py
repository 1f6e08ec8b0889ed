"""A day with 20 batteries, against the same day with none."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import acopf_lib as acopf
from acopf_lib.grid.recipes import paper_loads
from benchmarks.harness import Sheet, alone, target, timed

SMALL, LARGE = "case1354pegase", "case_ACTIVSg10k"


def day(name: str, periods: int, batteries: int) -> dict[str, Any]:
    """Each battery has 100 MW and 400 MWh, loses 5% each way, and starts and ends half full."""
    case = acopf.load_case(name)
    loads, loaded = paper_loads(case, 24), case.buses.id[case.buses.load_mw > 0]
    problem = {"profile": acopf.Loads(loads.mw[:periods], loads.mvar[:periods])}
    table = pd.DataFrame(
        {"bus": np.random.default_rng(0).choice(loaded, batteries, replace=False)}
        | {"power_mw": 100, "energy_mwh": 400, "initial_mwh": 200, "final_mwh": 200}
        | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    )
    problem["storage"] = table if len(table) else None
    result, seconds = timed(acopf.bound, case, workers=1, progress=False, **problem)
    verified = acopf.verify(case, result, **problem).verified
    return {
        "bound": result.lower_bound,
        "verified": verified,
        "stopped": result.stopped,
        "seconds": seconds,
    }


def run() -> None:
    sheet = Sheet("storage")
    runs = [(SMALL, 24, 0), (SMALL, 24, 20), (SMALL, 6, 20), (LARGE, 24, 0), (LARGE, 24, 20)]
    named = {" ".join(map(str, run)): run for run in runs}
    for label in sheet.todo(named):
        row, peak = alone(day, *named[label])
        sheet.add(case_periods_batteries=label, **row, peak_gb=peak)
    rows = sheet.frame
    none, whole, quarter, *_ = (row for _, row in rows.iterrows())
    times, growth = whole.seconds / none.seconds, whole.peak_gb / quarter.peak_gb
    target(rows.verified.all(), f"{rows.verified.sum()} of {len(rows)} verify")
    target(times <= 3, f"{SMALL}: with batteries a day takes {times:.1f} times as long (3)")
    target(growth <= 4, f"{SMALL}: 4 times the periods take {growth:.1f} times the memory")
