"""The current limit that a bus with a single branch implies for that branch.

A relaxation may overstate a current. In a negative resistance that makes power from nothing, and
where no rating stands in the way, semidefinite blocks do not prevent it.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.case import Case
from acopf_lib.models.families import at_most
from acopf_lib.models.model import Model

MARGIN = 1e-3  # added to each limit, so that a bus with nothing on it leaves a solver an interior


def with_pendant_limits(model: Model) -> Model:
    """i2 ≤ |S|² / Vmin² at each such bus, for the largest S that it can inject or draw."""
    x, loads, programs = model.x, model.horizon.loads, []
    branch, n = x.case.branches, len(x.case.buses)
    pendant = np.bincount(np.r_[branch.from_bus, branch.to_bus], minlength=n) == 1
    for program, mw, mvar in zip(model.periods, loads.mw, loads.mvar, strict=True):
        limit = np.where(pendant, _largest_current(x.case, np.r_[mw, mvar]) + MARGIN, np.inf)
        rows = [
            at_most(name, i2, np.where(limit[end] < 1e6, limit[end], np.inf))
            for name, i2, end in [
                ("pendant_from", x.i2_from, branch.from_bus),
                ("pendant_to", x.i2_to, branch.to_bus),
            ]
        ]
        programs.append(program.subject_to(*rows))
    return model.with_periods(programs)


@np.errstate(all="ignore")
def _largest_current(case: Case, load: Floats) -> Floats:
    """Squared, at each bus, with any share of the load shed. P and then Q make up each array."""
    bus, controls = case.buses, case.controls
    gain, (balance, control) = controls.injections
    outputs = np.sort(gain * np.array([controls.lower, controls.upper])[:, control], axis=0)
    shunt = np.r_[-bus.shunt_mw, bus.shunt_mvar] * np.tile([bus.vmin**2, bus.vmax**2], 2)
    net = np.array([np.bincount(balance, end, len(load)) for end in outputs])
    net = net + np.sort(shunt, axis=0) + np.sort([-load, 0 * load], axis=0)
    p, q = abs(net).max(axis=0).reshape(2, -1) / case.base_mva
    return np.asarray((p**2 + q**2) / bus.vmin**2)
