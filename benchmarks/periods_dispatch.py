"""A checked AC dispatch for a day at the paper's ramp. The paper found none."""

from __future__ import annotations

import acopf_lib as acopf
from acopf_lib.grid.recipes import paper_loads
from benchmarks._horizon import day
from benchmarks.harness import Sheet, target, timed

GAPS = {"case1354pegase": 8e-4, "ACTIVSg10k": 4e-3}
CONGESTED = "10000goc-sad"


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
    sheet = Sheet("periods_congested")
    for name in sheet.todo([CONGESTED]):
        case = acopf.load_case(name)
        _, one = timed(acopf.bound, case)
        half_day = {"profile": paper_loads(case, 12), "ramp": 0.5, "workers": 2}
        result, seconds = timed(acopf.bound, case, **half_day, primal=True)
        sheet.add(case=name, gap=result.gap, seconds=seconds, one_period=one)
    row = sheet.frame.loc[CONGESTED]
    target(
        row.gap < 0.08 and row.seconds <= 40 * row.one_period,
        f"{CONGESTED}: 12 periods with a dispatch in {row.seconds:.0f} s, "
        f"{row.seconds / row.one_period:.0f} times one period's bound (40); gap {row.gap:.2%}",
    )
