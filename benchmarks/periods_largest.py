"""A day on 78484epigrids-sad, where the paper's run stopped at its time limit."""

from __future__ import annotations

from benchmarks._horizon import day
from benchmarks.harness import Sheet, goal, target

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
    goal(row.stopped == "converged", f"{CASE}: the run ends as {row.stopped} (converged)")
