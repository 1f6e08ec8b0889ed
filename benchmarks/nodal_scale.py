"""What nodal limits add to cliques at 10,000 buses, in 15 minutes each."""

from __future__ import annotations

import acopf_lib as acopf
from benchmarks.cliques_scale import CASES, GB, SECONDS
from benchmarks.harness import Sheet, alone, target
from benchmarks.nodal import nodal_row


def run() -> None:
    sheet = Sheet("nodal_scale")
    for name in sheet.todo(CASES):
        row, peak = alone(nodal_row, name, SECONDS - 20)
        cost = acopf.bound(name, primal=True, progress=False).upper_bound
        sheet.add(**row, ac_cost=cost, peak_gb=peak)
    for name, row in sheet.frame.iterrows():
        before, after = (1 - row[bound] / row.ac_cost for bound in ("clique_bound", "lower_bound"))
        target(
            row.verified and 0 <= after <= before and row.seconds <= SECONDS and row.peak_gb <= GB,
            f"{name}: the gap goes from {before:.3%} to {after:.3%}, "
            f"in {row.seconds:.0f} s and {row.peak_gb:.1f} GB ({row.stopped})",
        )
