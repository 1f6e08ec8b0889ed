"""The current limit that a bus with a single branch implies for that branch."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.case import Case
from acopf_lib.proof.interval import Interval, exact


def pendant_currents(case: Case, load: Floats) -> Floats:
    """For each bus, an upper limit on i2 at its end of its only branch; not finite if it has none.

    That branch carries the bus's net injection S, and i2 = |S|² / v. `load` holds MW and then MVAr.
    The limit holds with any share of it shed, since bounds on shedding rest on the same proof.
    """
    bus, controls, n = case.buses, case.controls, len(case.buses)
    gain, (balance, control) = controls.injections
    net = (Interval(controls.lower, controls.upper)[control] * gain).summed(balance, 2 * n)
    v = Interval(np.tile(bus.vmin, 2), np.tile(bus.vmax, 2)).square()
    net += v * np.r_[-bus.shunt_mw, bus.shunt_mvar]
    net -= Interval(np.minimum(load, 0), np.maximum(load, 0))
    limit = (net[:n].square() + net[n:].square()) / (exact(bus.vmin) * case.base_mva).square()
    branches = np.bincount(np.r_[case.branches.from_bus, case.branches.to_bus], minlength=n)
    return np.where(branches == 1, limit.hi, np.inf)
