"""The AC dispatch: its cost on two real grids, and the relaxation's start against a flat one."""

from __future__ import annotations

import numpy as np

import acopf_lib as acopf
from acopf_lib.dispatch.heuristics import Search
from acopf_lib.dispatch.starts import flat_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.feasibility import true_cost
from acopf_lib.solve.options import silent
from benchmarks.harness import Sheet, target, timed

COSTS = {"case1354pegase": 74069.35, "case_ACTIVSg10k": 2485898.75}  # the paper's AC objectives


def flat_cost(case: acopf.Case) -> float | None:
    """The same model and solver, with every limit, from a flat start."""
    horizon = Horizon.single(case)
    solved = Search(horizon, np.inf, silent).whole(flat_start(horizon), guided=False)
    return None if solved is None else true_cost(case, solved.point.controls)


def run() -> None:
    acopf.bound("case14", primal=True, progress=False)  # so that no row pays for loading Ipopt
    sheet = Sheet("primal")
    for name in sheet.todo(COSTS):
        case = acopf.load_case(name)
        result, seconds = timed(acopf.bound, case, primal=True, progress=False)
        flat, flat_seconds = timed(flat_cost, case)
        sheet.add(
            case=name,
            ac_cost=result.upper_bound,
            violation=result.violation,
            dispatch_seconds=result.dispatch and round(result.dispatch.seconds, 3),
            with_bound_seconds=seconds,
            flat_cost=flat,
            flat_seconds=flat_seconds,
        )

    rows = sheet.frame
    for name, cost in COSTS.items():
        found = rows.ac_cost[name]
        target(abs(found / cost - 1) < 1e-6, f"{name}: an AC cost of {found:.2f}, against {cost}")
    large = rows.loc["case_ACTIVSg10k"]
    alone, whole = large[["dispatch_seconds", "with_bound_seconds"]] / large.flat_seconds
    target(
        alone < 1,
        f"at 10,000 buses the dispatch takes {alone:.2f} of a flat start's time, "
        f"and {whole:.2f} with the bound",
    )
