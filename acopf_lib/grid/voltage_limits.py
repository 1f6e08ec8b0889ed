"""The voltage limits that no user set, and that the verifier needs because they must be finite.

At a node that a converter added, Kirchhoff's current law implies one. Anywhere else it is assumed.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon

ASSUMED_VMAX = 2.0  # pandapower's own stand-in for a missing limit
FAR_VMAX = 100.0
_MARGIN = 1.5  # an implied limit is this much wider, so that rounding cannot make it bind


def with_implied_limits(case: Case) -> Case:
    """The case, with no limit at an added node but one that its neighbours' limits imply.

    This undoes what a `replace` of all the limits did to such nodes, and follows it at the others.
    """
    bus = case.buses
    if bus.sources is None or not bus.internal.any():
        return case
    low, high = _implied_limits(case)
    low[_injecting(Horizon.single(case)) | (bus.sources.vmax >= FAR_VMAX)] = 0
    low = np.floor(10 * low / _MARGIN) / 10
    high = np.maximum(np.ceil(_MARGIN * high), bus.sources.vmax)
    vmin, vmax = np.where(bus.internal, [low, high], [bus.vmin, bus.vmax])
    if np.array_equal([vmin, vmax], [bus.vmin, bus.vmax]):
        return case
    return case.replace(buses=bus.replace(vmin=vmin, vmax=vmax))


def without_assumed_limits(horizon: Horizon) -> Horizon | None:
    """The problem with each assumed limit moved out to `FAR_VMAX`; None if there is none to move.

    A proof of infeasibility must hold for this problem, or else it rests on no limit of the user's.
    """
    case, bus = horizon.case, horizon.case.buses
    if bus.sources is None:
        return None
    unset = (bus.sources.vmax_from == "") & (bus.vmax == bus.sources.vmax)
    assumed = np.where(bus.internal, _injecting(horizon), unset) & (bus.vmax < FAR_VMAX)
    if not assumed.any():
        return None
    sources = bus.sources.replace(vmax=np.where(assumed, FAR_VMAX, bus.sources.vmax))
    bus = bus.replace(vmax=np.where(assumed, FAR_VMAX, bus.vmax), sources=sources)
    return dataclasses.replace(horizon, case=with_implied_limits(case.replace(buses=bus)))


def _injecting(horizon: Horizon) -> Bools:
    injects = np.count_nonzero(np.r_[horizon.loads.mw, horizon.loads.mvar], axis=0) > 0
    injects[horizon.case.controls.balance % len(injects)] = True
    return np.asarray(injects)


def _implied_limits(case: Case) -> tuple[Floats, Floats]:
    """With no injection, V = −Σ Y_kj V_j / Y_kk. The limits hold whichever branches are out.

    An added node is an open end, with one branch, or a star point, with three. An open end may
    hang on a star point, to which it is then a shunt. A lower limit keeps an open end from
    V = 0, where a short circuit would pass for a balance of power.
    """
    bus, branch, n = case.buses, case.branches, len(case.buses)
    y, y_back, ratio = 1 / branch.z, 1 / branch.z_back, branch.ratio
    node, other = np.r_[branch.from_bus, branch.to_bus], np.r_[branch.to_bus, branch.from_bus]
    y_self = np.r_[
        (y + branch.g_from + 1j * branch.b_from) / branch.tap**2,
        y_back + branch.g_to + 1j * branch.b_to,
    ]
    y_mutual = -np.r_[y / ratio.conj(), y_back / ratio]
    shunt = (bus.shunt_mw + 1j * bus.shunt_mvar) / case.base_mva
    opposite = np.roll(np.arange(len(node)), len(branch))

    open_end = (bus.internal & (np.bincount(node, minlength=n) == 1))[node]
    gain = -y_mutual[open_end] / (y_self[open_end] + shunt[node[open_end]])
    y_self[opposite[open_end]] += y_mutual[opposite[open_end]] * gain
    inflow = abs(y_mutual) * np.where(bus.internal, 0, bus.vmax)[other]

    windings = np.flatnonzero(bus.internal[node] & ~open_end)
    windings = windings[np.argsort(node[windings], kind="stable")]
    side = np.arange(len(windings)) - np.searchsorted(node[windings], node[windings])
    vmax = np.where(bus.internal, 0, bus.vmax)
    for in_service in itertools.product([True, False], repeat=3):
        used, total = windings[np.array(in_service)[side % 3]], shunt.copy()
        np.add.at(total, node[used], y_self[used])
        total_inflow = np.bincount(node[used], inflow[used], n)
        vmax = np.maximum(vmax, total_inflow / np.where(total_inflow > 0, abs(total), 1))
    vmax[node[open_end]] = abs(gain) * vmax[other[open_end]]
    vmin = np.where(bus.internal, 0, bus.vmin)
    vmin[node[open_end]] = abs(gain) * vmin[other[open_end]]
    return vmin, vmax
