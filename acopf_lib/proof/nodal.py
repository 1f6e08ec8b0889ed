"""The limits that a bus's injection S = P + jQ puts on its current I.

With P in [Pl, Ph] and Q in [Ql, Qh], the secants of the two squares give

    |I|² v  =  P² + Q²  ≤  σ  =  (Pl + Ph) P − Pl Ph + (Ql + Qh) Q − Ql Qh.

If a and b are both lower or both upper limits of v and |I|², then (v − a)(|I|² − b) ≥ 0. So

    σ − a |I|² − b v + a b  ≥  0.

I is the current into the bus's branches and its shunt, which is linear in the voltages.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Ints
from acopf_lib.grid.case import Case
from acopf_lib.proof.interval import Box, Interval, cis, exact
from acopf_lib.proof.weights import Weights


def add_nodal_limits(weights: Weights) -> None:
    """Add the rows' terms. The weight on |I|² is left for the clique terms, which cancel it."""
    case, n = weights.case, len(weights.case.buses)
    net = _injections(weights)
    size = net[:n].square() + net[n:].square()
    v = Interval(weights.vmin.square().lo, weights.vmax.square().hi)
    corners = {
        "nodal_low": (v.lo, np.maximum((exact(size.lo) / v.hi).lo, 0)),
        "nodal_high": (v.hi, (exact(size.hi) / v.lo).hi),
    }
    middle, product = exact(net.lo) + net.hi, exact(net.lo) * net.hi
    shunt = Box.of(case.buses.shunt_mw, -case.buses.shunt_mvar) * (1 / exact(case.base_mva))
    for family, (a, b) in corners.items():
        k, mu = weights.inequality(family, np.isfinite(size.hi + a + b))
        on_s = Box(*(weights.on_buses(k, -mu * middle[k + part]) for part in (0, n)))
        for end, bus in weights.bus_at.items():
            weights.flow[end] += on_s[bus]
        weights.v += on_s.dot(shunt) + weights.on_buses(k, mu * b[k])
        weights.injected += weights.on_buses(k, mu * a[k])
        weights.constant += (mu * (product[k] + product[k + n] - exact(a[k]) * b[k])).total()


def _injections(weights: Weights) -> Interval:
    """The range of each bus's generation less its load, in per unit: P, and then Q."""
    case, load = weights.case, weights.load
    gain, (balance, control) = case.controls.injections
    outputs = Interval(case.controls.lower, case.controls.upper)[control] * gain
    served = Interval(np.minimum(load, 0), np.maximum(load, 0)) if weights.shedding else load
    return (outputs.summed(balance, len(load)) - served) / case.base_mva


def admittances(case: Case, buses: Ints) -> tuple[Ints, Ints, Box]:
    """These buses' rows of Y in I = Y V: each entry's row, column and value, in order."""
    bus, branch, n = case.buses, case.branches, len(case.buses)
    f, t = branch.from_bus, branch.to_bus
    y, y_back = (_inverse(Box.of(z.real, z.imag)) for z in (branch.z, branch.z_back))
    over_tap = 1 / exact(branch.tap)
    turned = cis(branch.shift_deg) * -over_tap
    entries = [
        (f, f, (y + Box.of(branch.g_from, branch.b_from)) * over_tap.square()),
        (f, t, y * turned),
        (t, f, y_back * turned.conj()),
        (t, t, y_back + Box.of(branch.g_to, branch.b_to)),
        (
            np.arange(n),
            np.arange(n),
            Box.of(bus.shunt_mw, bus.shunt_mvar) * (1 / exact(case.base_mva)),
        ),
    ]
    keys = [np.where(np.isin(i, buses), i * n + j, -1) for i, j, _ in entries]
    places = np.setdiff1d(np.concatenate(keys), -1)
    total = Box.of(*np.zeros((2, len(places))))
    for key, (_, _, values) in zip(keys, entries, strict=True):
        total += values[key >= 0].summed(np.searchsorted(places, key[key >= 0]), len(places))
    return places // n, places % n, total


def _inverse(z: Box) -> Box:
    return z.conj() * (1 / z.abs2())
