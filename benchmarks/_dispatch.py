"""One local solve from the relaxation's solution, by the solver that is named."""

from __future__ import annotations

import time
from importlib import import_module
from typing import Any

import numpy as np

from acopf_lib.dispatch.heuristics import Task, search
from acopf_lib.dispatch.search import Dispatch, checked
from acopf_lib.dispatch.starts import relaxed_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.solve.options import silent

DEARER = 1e-4  # the share by which our dispatch may cost more than another
SECONDS = 900


def dispatch(horizon: Horizon, relaxed: Relaxed, solver: str) -> Dispatch | None:
    """Ipopt runs in this process, with casadi loaded, so its time leaves out starting up."""
    if solver == "ipopt":
        import_module("acopf_lib.engines.external.ipopt")
    began = time.monotonic()
    task = Task(horizon, solver, "H1", relaxed_start(horizon.case, relaxed), guided=True)
    point = search(task, began + SECONDS, silent)
    return point and checked(horizon, point, task, began, "relaxed")


def side_by_side(ours: Dispatch | None, ipopt: Dispatch | None) -> dict[str, Any]:
    """Both costs, and the share of buses at which the active prices agree to 0.1%."""
    row = {
        "cost": ours and ours.cost,
        "ipopt_cost": ipopt and ipopt.cost,
        "prices_agree": None,
    }
    if ours and ipopt and np.isfinite(theirs := ipopt.price.real).all():
        size = np.maximum(abs(theirs), max(abs(theirs).mean(), 1.0))
        row["prices_agree"] = round((abs(ours.price.real - theirs) <= 1e-3 * size).mean(), 4)
    return row


def dearer(cost: Any, other: Any) -> Any:
    """By what share one cost is above another."""
    return (cost - other) / np.maximum(abs(other), 1)
