"""Nodal limits on the paper's 27 grids. Gaps are to the paper's AC cost."""

from __future__ import annotations

import pandas as pd

import acopf_lib as acopf
from benchmarks.harness import REFERENCE, Sheet, alone, target
from benchmarks.nodal import nodal_row

LARGE = 14_000  # buses, above which a run is neither timed nor stopped halfway
LIMITS = (300, 4), (1800, 12)  # seconds and GB, up to that size and above it
GAPS_PERCENT = {"10000goc-api": 0.3, "9591goc-api": 2, "30000goc-sad": 5}


def run() -> None:
    sheet, known = Sheet("nodal_scale"), pd.read_csv(REFERENCE / "large_cases.csv", index_col=0)
    for name in sheet.todo(known.index):
        row, peak = alone(nodal_row, name, 1600)
        if row["buses"] <= LARGE:
            half, _ = alone(nodal_row, name, row["seconds"] / 2)
            default = acopf.bound(acopf.load_case(name), progress=False)
            row |= {
                "verified": row["verified"] and half["verified"],
                "half_time_bound": half["lower_bound"],
                "half_time_seconds": half["seconds"],
                "default_seconds": round(default.seconds, 3),
            }
        seconds, gb = LIMITS[row["buses"] > LARGE]
        within = row["seconds"] <= seconds and peak <= gb
        if row["buses"] > LARGE:  # these take hours in all, so they may share the machine
            del row["seconds"]
        sheet.add(**row | {"case": name}, peak_gb=peak, within_limits=within)

    rows = sheet.frame
    gap = 100 * (1 - rows.lower_bound / known.paper_ac_objective)
    target(
        rows.verified.all() and (gap >= 0).all(),
        f"{rows.verified.sum()} of {len(known)} verify, and the least gap is {gap.min():.4f}%",
    )
    for name, most in GAPS_PERCENT.items():
        target(gap[name] < most, f"{name} has a gap of {gap[name]:.3f}% ({most})")
    small, large = rows[rows.buses <= LARGE], rows[rows.buses > LARGE]
    for part, (seconds, gb) in zip([small, large], LIMITS, strict=True):
        target(
            part.within_limits.all(),
            f"{part.within_limits.sum()} of {len(part)} grids end within {seconds} s and {gb} GB, "
            f"and {(part.stopped == 'converged').sum()} converge",
        )
    median = gap[small.index].median()
    target(median <= 0.3, f"up to {LARGE} buses, the median gap is {median:.3f}% (0.3)")
    ratio = (small.seconds / small.default_seconds)["10000goc-api"]
    target(ratio <= 50, f"10000goc-api takes {ratio:.0f} times the default bound's time (50)")
    gain = small.lower_bound - small.strong_bound
    kept = ((small.half_time_bound - small.strong_bound) / gain).median()
    target(kept >= 1 / 3, f"a stop at half time keeps {kept:.0%} of the gain at the median (33%)")
    chordal = pd.read_csv(REFERENCE / "chordal_large_cases.csv", index_col=0).clique_bound
    better = (rows.lower_bound > chordal[rows.index]).sum()
    target(better == len(rows), f"{better} bounds are above that of `clique` on chordal blocks")
