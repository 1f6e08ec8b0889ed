"""A dispatch that survives every outage that it can, on two real grids and two workers."""

from __future__ import annotations

import acopf_lib as acopf
from benchmarks.harness import Sheet, sampled_gb, target, timed

# The outages, and the least number that is secured and the widest gap that we have
CASES = {"ACTIVSg500": ("contab_ACTIVSg500", 426, 0.031), "case1354pegase": ("all", 1410, 0.0013)}
SECONDS, GB = 600, 4


def run() -> None:
    sheet = Sheet("security")
    for name in sheet.todo(CASES):
        problem = {"secure": CASES[name][0], "redispatch": 0.1, "emergency": 1.2}
        with sampled_gb() as samples:
            result, seconds = timed(acopf.bound, name, **problem, workers=2, progress=False)
        status = result.outages.status
        sheet.add(
            case=name,
            verified=acopf.verify(name, result, **problem).verified,
            **{key: status.eq(key).sum() for key in ("secure", "islanding", "unsurvivable")},
            not_secured=status.eq("not secured").sum(),
            binding=result.outages.binding.sum(),
            gap=result.gap,
            seconds=seconds,
            gb=round(max(samples), 3),
        )
    for name, row in sheet.frame.iterrows():
        _, count, gap = CASES[name]
        within = row.seconds <= SECONDS and row.gb <= GB
        target(
            row.verified and row.secure >= count and 0 <= row.gap <= gap and within,
            f"{name}: {row.secure} outages are secure ({count}), with a gap of {row.gap:.2%}, in "
            f"{row.seconds:.0f} s ({SECONDS}) and {row.gb:.1f} GB ({GB})",
        )
