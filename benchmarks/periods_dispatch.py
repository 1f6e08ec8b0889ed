"""A checked AC dispatch for a day at the paper's ramp. The paper found none."""

from __future__ import annotations

from benchmarks._horizon import day
from benchmarks.harness import Sheet, target

GAPS = {"case1354pegase": 8e-4, "ACTIVSg10k": 4e-3}


def run() -> None:
    sheet = Sheet("periods_dispatch")
    for name in sheet.todo(GAPS):
        row = day(name, primal=True)
        sheet.add(case=name, **{key: row[key] for key in row if key != "seconds"})
    for name, row in sheet.frame.iterrows():
        target(
            row.verified and 0 <= 1 - row.bound / row.ac_cost <= GAPS[name],
            f"{name}: a dispatch for 24 periods, with a gap of "
            f"{1 - row.bound / row.ac_cost:.3%} and a largest violation of {row.violation:.0e}",
        )
