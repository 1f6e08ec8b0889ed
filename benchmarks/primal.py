"""The AC dispatch of the paper's 27 cases: our solver beside Ipopt, from the same start."""

from __future__ import annotations

import numpy as np
import pandas as pd

import acopf_lib as acopf
from benchmarks._dispatch import DEARER, dearer, dispatch, side_by_side
from benchmarks.harness import REFERENCE, Sheet, alone, target


def run() -> None:
    reference, sheet = pd.read_csv(REFERENCE / "large_cases.csv", index_col=0), Sheet("primal")
    for name in sheet.todo(reference.index):
        result = acopf.bound(acopf.load_case(name), progress=False)
        start = result.horizon, result.relaxed
        ours, ipopt = (alone(dispatch, *start, solver)[0] for solver in ("interior", "ipopt"))
        sheet.add(
            case=name,
            **side_by_side(ours, ipopt),
            seconds=ours and round(ours.seconds, 3),
            ipopt_seconds=ipopt and round(ipopt.seconds, 3),
            bound_seconds=round(result.seconds, 3),
        )

    rows = sheet.frame
    target(rows.cost.count() == 27, f"our solver finds {rows.cost.count()} dispatches of 27")
    for whose, cost in [
        ("Ipopt's", rows.ipopt_cost),
        ("the paper's", reference.paper_ac_objective),
    ]:
        share = dearer(rows.cost, cost)
        target(
            share.max() <= DEARER,
            f"at most {share.max():.1e} dearer than {whose} ({DEARER:g}), and up to "
            f"{-share.min():.1e} cheaper",
        )
    speed = rows.ipopt_seconds / rows.seconds
    mean = np.exp(np.log(speed).mean())
    target(mean >= 3.5, f"{mean:.2f} times as fast as Ipopt, as a geometric mean (3.5)")
    least = speed.min()
    target(least >= 1.3, f"at least {least:.2f} times as fast, on {speed.idxmin()} (1.3)")
    times = (rows.seconds / rows.bound_seconds)["10000goc-sad"]
    target(times <= 1.3, f"on 10000goc-sad it takes {times:.2f} times as long as the bound (1.3)")
