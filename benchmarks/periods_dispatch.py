"""A checked AC dispatch for a day at the paper's ramp. The paper found none."""

from __future__ import annotations

from benchmarks._horizon import day
from benchmarks.harness import Sheet, target

CASES = ["case1354pegase", "ACTIVSg10k"]


def run() -> None:
    sheet = Sheet("periods_dispatch")
    for name in sheet.todo(CASES):
        row = day(name, primal=True)
        sheet.add(case=name, **{key: row[key] for key in row if key != "seconds"})
    for name, row in sheet.frame.iterrows():
        target(
            row.verified and row.bound <= row.ac_cost,
            f"{name}: a dispatch for 24 periods, with a gap of "
            f"{1 - row.bound / row.ac_cost:.3%} and a largest violation of {row.violation:.0e}",
        )
