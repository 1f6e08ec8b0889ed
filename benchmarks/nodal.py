"""Nodal limits on the PGLib cases up to 3,400 buses, with five minutes for each."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import acopf_lib as acopf
from benchmarks.cliques import checked_row
from benchmarks.harness import REFERENCE, Sheet, target
from benchmarks.pglib import LARGEST, baseline

SECONDS = 300


def nodal_row(name: str, time_limit: float) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=acopf.InputWarning):
        case = acopf.load_case(name)
    result = acopf.bound(case, relaxation="nodal", time_limit=time_limit, progress=False)
    iterations = result.history.iterations.iloc[-1]
    return checked_row(result) | {"iterations": iterations, "buses": len(case.buses)}


def run() -> None:
    known, sheet = baseline(), Sheet("nodal")
    names = sorted((n for n in known if known[n].buses <= LARGEST), key=lambda n: known[n].buses)
    for name in sheet.todo(names):
        row = nodal_row(name, SECONDS)
        sheet.add(**row, gap_percent=round(100 * (1 - row["lower_bound"] / known[name].ac_cost), 4))

    rows, gap = sheet.frame, sheet.frame.gap_percent
    target(
        gap.median() <= 0.01 and (gap > 1).sum() <= 10,
        f"the median gap is {gap.median():.4f}% (0.01), and {(gap > 1).sum()} are over 1% (10)",
    )
    chordal = pd.read_csv(REFERENCE / "chordal_gaps.csv", index_col=0).nodal_gap_percent
    wider = (gap - chordal - np.maximum(0.005, chordal / 10) > 0).sum()
    target(not wider, f"{wider} are wider than on chordal blocks by 0.005 points and by a tenth")
    small = pd.read_csv(REFERENCE / "nodal_cases.csv", index_col=0).nodal_gap_percent
    most = (gap - small).max()
    target(most <= 0.05, f"none is more than {most:.3f} points wider than the reference (0.05)")
    hard = pd.read_csv(REFERENCE / "low_rank_cases.csv", index_col=0)
    most = (100 * (1 - rows.lower_bound / hard.ac_cost) - hard.bound_gap_percent).max()
    target(most <= 0.03, f"none is more than {most:.3f} points wider than the low-rank one (0.03)")
    converged = (rows.stopped == "converged").sum()
    target(
        rows.verified.all() and converged == len(names),
        f"{rows.verified.sum()} of {len(names)} verify, and {converged} converged",
    )
    above = rows.lower_bound > [known[name].ac_ceiling for name in rows.index]
    target(not above.any(), f"{above.sum()} bounds are above the baseline's AC cost")
