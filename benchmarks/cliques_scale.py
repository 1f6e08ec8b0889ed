"""How much of the strong relaxation's gap cliques close at 10,000 buses, in 15 minutes each."""

from __future__ import annotations

from typing import Any

import acopf_lib as acopf
from benchmarks.cliques import clique_row
from benchmarks.harness import Sheet, alone, target

CASES = ["case9241pegase", "case_ACTIVSg10k", "pglib_opf_case10000_goc__api"]
SECONDS, GB = 900, 12


def measured(name: str) -> dict[str, Any]:
    case = acopf.load_case(name)
    cost = acopf.bound(case, primal=True, progress=False).upper_bound
    return {**clique_row(case, SECONDS - 20), "ac_cost": cost}


def run() -> None:
    sheet = Sheet("cliques_scale")
    for name in sheet.todo(CASES):
        row, peak = alone(measured, name)
        sheet.add(**row, peak_gb=peak)
    for name, row in sheet.frame.iterrows():
        before, after = (1 - row[bound] / row.ac_cost for bound in ("strong_bound", "lower_bound"))
        target(
            row.verified
            and 0 <= after <= before / 2
            and row.seconds <= SECONDS
            and row.peak_gb <= GB,
            f"{name}: the gap falls from {before:.3%} to {after:.3%}, "
            f"in {row.seconds:.0f} s and {row.peak_gb:.1f} GB",
        )
