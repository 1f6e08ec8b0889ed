"""The memory of a whole run with a dispatch, on three grids that are easy for Ipopt."""

from __future__ import annotations

import acopf_lib as acopf
from benchmarks.harness import Sheet, alone, sampled_gb, target

CASES = ["9591goc-sad", "24464goc-sad", "78484epigrids-sad"]


def peak(name: str, solver: str) -> float:
    """Of all the run's processes together."""
    with sampled_gb() as samples:
        found = acopf.bound(name, dispatch_solver=solver, progress=False).dispatch
    assert found is not None
    return round(max(samples), 3)


def run() -> None:
    sheet = Sheet("primal_memory")
    for name in sheet.todo(CASES):
        # Sampling can miss a brief peak. Our run is one process, whose true peak is known.
        ours, ipopt = max(alone(peak, name, "interior")), alone(peak, name, "ipopt")[0]
        sheet.add(case=name, gb=ours, ipopt_gb=ipopt)
    share = (sheet.frame.gb / sheet.frame.ipopt_gb).max()
    target(share <= 0.85, f"a run takes at most {share:.2f} of its memory with Ipopt (0.85)")
