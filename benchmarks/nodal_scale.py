"""Nodal limits at 10,000 buses, in five minutes each. Gaps are to the paper's AC cost."""

from __future__ import annotations

import pandas as pd

from benchmarks.harness import REFERENCE, Sheet, alone, target
from benchmarks.nodal import SECONDS, nodal_row

GAPS_PERCENT = {"10000goc-api": 0.3, "9591goc-api": 2, "ACTIVSg10k": 0.02, "9241pegase": 0.01}
GB = 4


def run() -> None:
    sheet = Sheet("nodal_scale")
    cost = pd.read_csv(REFERENCE / "large_cases.csv", index_col=0).paper_ac_objective
    for name in sheet.todo(GAPS_PERCENT):
        row, peak = alone(nodal_row, name, SECONDS - 10)
        sheet.add(**row | {"case": name}, peak_gb=peak)
    for name, row in sheet.frame.iterrows():
        before, after = (100 * (1 - row[k] / cost[name]) for k in ("strong_bound", "lower_bound"))
        within = row.seconds <= SECONDS and row.peak_gb <= GB
        target(
            row.verified and 0 <= after <= GAPS_PERCENT[name] and within,
            f"{name}: the gap goes from {before:.3f}% to {after:.3f}% ({GAPS_PERCENT[name]}), "
            f"in {row.seconds:.0f} s and {row.peak_gb:.1f} GB ({row.stopped})",
        )
