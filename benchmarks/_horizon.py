"""A day's bound with the memory of all its processes, for the parts that measure horizons."""

from __future__ import annotations

from typing import Any

import acopf_lib as acopf
from acopf_lib.grid.recipes import paper_loads
from benchmarks.harness import sampled_gb, timed


def day(name: str, periods: int = 24, ramp: float = 0.5, **keywords: Any) -> dict[str, Any]:
    """The first `periods` hours of the paper's day, on two workers."""
    case = acopf.load_case(name)
    loads = paper_loads(case, 24)
    scenario = {"profile": acopf.Loads(loads.mw[:periods], loads.mvar[:periods]), "ramp": ramp}
    with sampled_gb() as samples:
        result, seconds = timed(acopf.bound, case, workers=2, **scenario, **keywords)
    return {
        "apart": result.history.bound[0],
        "bound": result.lower_bound,
        "verified": acopf.verify(case, result, **scenario).verified,
        "stopped": result.stopped,
        "rounds": result.rounds,
        "ac_cost": result.upper_bound,
        "violation": result.violation,
        "seconds": seconds,
        "gb": round(max(samples), 3),
    }
