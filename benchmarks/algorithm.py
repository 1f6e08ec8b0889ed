"""Algorithm 1 from cold on the paper's cases up to 14,000 buses, beside one conic solve."""

from typing import Any

import numpy as np
import pandas as pd

import acopf_lib as acopf
from benchmarks.harness import REFERENCE, Sheet, alone, target, timed

MOST_BUSES = 14_000


def both_methods(name: str) -> dict[str, Any]:
    case = acopf.load_case(name)
    conic, conic_seconds = timed(acopf.bound, case, progress=False)
    cuts, seconds = timed(acopf.bound, case, method="cuts", progress=False)
    return {
        "bound": cuts.lower_bound,
        "seconds": seconds,
        "rounds": cuts.rounds,
        "iterations": int(cuts.history.iterations.sum()),
        "stopped": cuts.stopped,
        "conic_bound": conic.lower_bound,
        "conic_seconds": conic_seconds,
    }


def run() -> None:
    sheet = Sheet("algorithm")
    for name in sheet.todo(pd.read_csv(REFERENCE / "large_cases.csv", index_col=0).index):
        if len(acopf.load_case(name).buses) > MOST_BUSES:
            break
        sheet.add(case=name, **alone(both_methods, name)[0])

    rows = sheet.frame
    times = np.exp(np.log(rows.seconds / rows.conic_seconds).mean())
    short, ended = (1 - rows.bound / rows.conic_bound).max(), rows.stopped == "converged"
    target(times <= 11, f"{times:.1f} times as long as a conic solve, as a geometric mean (11)")
    target(short <= 6e-5, f"at most {short:.1e} under the conic bound (6e-5)")
    target(ended.all(), f"it ends by its own rule on {ended.sum()} of {len(rows)} cases")
