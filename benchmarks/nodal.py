"""Nodal limits on the PGLib cases up to 3,400 buses, with five minutes for each."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

import acopf_lib as acopf
from benchmarks.cliques import checked_row
from benchmarks.harness import REFERENCE, Sheet, alone, target
from benchmarks.pglib import LARGEST, baseline

SECONDS, GB = 300, 8


def nodal_row(name: str, time_limit: float) -> dict[str, Any]:
    """A run of `nodal` begins as one of `clique`, so its history has that bound and time too."""
    with warnings.catch_warnings(action="ignore", category=acopf.InputWarning):
        case = acopf.load_case(name)
    acopf.bound("case9", relaxation="clique", progress=False)  # so that no run pays for imports
    result = acopf.bound(case, relaxation="nodal", time_limit=time_limit, progress=False)
    clique = result.history.iloc[1]
    before = {"clique_bound": clique.bound, "clique_seconds": round(clique.seconds, 3)}
    return checked_row(result) | before | {"rounds": result.rounds}


def measure(sheet: Sheet, names: list[str]) -> None:
    for name in sheet.todo(names):
        row, peak = alone(nodal_row, name, SECONDS - 5)
        gap = 100 * (1 - row["lower_bound"] / baseline()[name].ac_cost)
        sheet.add(**row, gap_percent=round(gap, 4), peak_gb=peak)


def gaps(rows: pd.DataFrame, median: float, open_cases: int) -> None:
    gap = rows.gap_percent
    target(
        gap.median() <= median and (gap > 1).sum() <= open_cases,
        f"on {len(rows)} cases the median gap is {gap.median():.4f}% ({median}), and "
        f"{(gap > 1).sum()} are over 1% ({open_cases})",
    )


def run() -> None:
    known, sheet = baseline(), Sheet("nodal")
    names = sorted((n for n in known if known[n].buses <= LARGEST), key=lambda n: known[n].buses)
    measure(sheet, names)

    rows, reference = sheet.frame, pd.read_csv(REFERENCE / "nodal_cases.csv", index_col=0)
    gaps(small := rows.loc[reference.index], 0.005, 6)
    wider = (small.gap_percent - reference.nodal_gap_percent).max()
    target(wider <= 0.05, f"none is more than {wider:.3f} points wider than the reference (0.05)")
    times = small.seconds.sum() / small.clique_seconds.sum()
    target(
        times <= 6, f"they take {small.seconds.sum():.0f} s, {times:.1f} times clique's time (6)"
    )
    gaps(rows, 0.03, 12)
    for name, most in [("pglib_opf_case1354_pegase", 0.02), ("pglib_opf_case1803_snem__api", 3)]:
        gap = rows.gap_percent[name]
        target(gap < most, f"{name} has a gap of {gap:.3f}% ({most})")
    target(
        rows.verified.all() and rows.seconds.max() <= SECONDS and rows.peak_gb.max() <= GB,
        f"{rows.verified.sum()} of {len(names)} verify, in at most {rows.seconds.max():.0f} s and "
        f"{rows.peak_gb.max():.1f} GB; {(rows.stopped == 'time limit').sum()} reach the time limit",
    )
    above = rows.lower_bound > [known[name].ac_ceiling for name in rows.index]
    target(not above.any(), f"{above.sum()} bounds are above the baseline's AC cost")
