"""A day on 78484epigrids-sad, where the paper's run stopped at its time limit."""

from __future__ import annotations

from benchmarks._horizon import day
from benchmarks.harness import Sheet, target

CASE = "78484epigrids-sad"


def run() -> None:
    sheet = Sheet("periods_largest")
    for name in sheet.todo([CASE]):
        sheet.add(case=name, **day(name))
    row = sheet.frame.loc[CASE]
    target(
        row.verified and row.stopped in ("converged", "ramps priced, not tied") and row.gb <= 8,
        f"{CASE}: 24 periods cost at least {row.bound:.0f}, "
        f"in {row.seconds:.0f} s and {row.gb:.1f} GB ({row.stopped})",
    )
    gain = row.bound / row.apart - 1
    target(gain >= 1e-4, f"{CASE}: the ramps' prices add {gain:.1e} to the bound (1e-4)")
