"""Algorithm 1 from cold on the paper's cases up to 14,000 buses, beside the first release."""

import time
from typing import Any

import numpy as np
import pandas as pd

import acopf_lib as acopf
from benchmarks._release import at_release, now
from benchmarks.harness import REFERENCE, Sheet, goal, target

MOST_BUSES = 14_000


def cold(name: str) -> dict[str, Any]:
    case, began = acopf.load_case(name), time.perf_counter()
    result = acopf.bound(case, method="cuts", progress=False)
    seconds = round(time.perf_counter() - began, 2)
    counts = {"rounds": result.rounds, "iterations": int(result.history.iterations.sum())}
    return {"bound": result.lower_bound, "seconds": seconds, **counts, "stopped": result.stopped}


def run() -> None:
    sheet = Sheet("algorithm")
    for name in sheet.todo(pd.read_csv(REFERENCE / "large_cases.csv", index_col=0).index):
        if len(acopf.load_case(name).buses) > MOST_BUSES:
            break
        before = {f"release_{key}": value for key, value in at_release(cold, name).items()}
        sheet.add(case=name, **now(cold, name), **before)

    rows = sheet.frame
    speed = np.exp(np.log(rows.release_seconds / rows.seconds).mean())
    short, ended = (1 - rows.bound / rows.release_bound).max(), rows.stopped == "converged"
    times = f"{speed:.2f} times as fast as the first release, as a geometric mean"
    target(speed >= 1.8, f"{times} (1.8)")
    goal(speed >= 2.5, f"{times} (2.5)")
    target(short <= 2e-5, f"at most {short:.1e} under its bound (2e-5)")
    target(ended.all(), f"it ends by its own rule on {ended.sum()} of {len(rows)} cases")
