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
_ROOM = 1.5  # an implied limit is this much wider, so that rounding cannot make it bind


def with_implied_limits(case: Case) -> Case:
    """The case, with no limit at an added node but one that its neighbours' limits imply.

    This undoes what a `replace` of all the limits did to such nodes, and follows it at the others.
    """
    bus = case.buses
    if bus.sources is None or not bus.internal.any():
        return case
    low, high = _implied_limits(case)
    low[_injecting(Horizon.single(case)) | (bus.sources.vmax >= FAR_VMAX)] = 0
    low, high = np.floor(10 * low / _ROOM) / 10, np.maximum(np.ceil(_ROOM * high), bus.sources.vmax)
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

    An added node is a loose end, with one branch, or a star point, with three. A loose end may
    hang on a star point, to which it is then a shunt. A lower limit keeps a loose end from
    V = 0, where a short circuit would pass for a balance of power.
    """
    bus, branch, n = case.buses, case.branches, len(case.buses)
    y, y_back, ratio = 1 / branch.z, 1 / branch.z_back, branch.ratio
    node, other = np.r_[branch.from_bus, branch.to_bus], np.r_[branch.to_bus, branch.from_bus]
    own = np.r_[
        (y + branch.g_from + 1j * branch.b_from) / branch.tap**2,
        y_back + branch.g_to + 1j * branch.b_to,
    ]
    mutual = -np.r_[y / ratio.conj(), y_back / ratio]
    shunt = (bus.shunt_mw + 1j * bus.shunt_mvar) / case.base_mva
    opposite = np.roll(np.arange(len(node)), len(branch))

    loose = (bus.internal & (np.bincount(node, minlength=n) == 1))[node]
    gain = -mutual[loose] / (own[loose] + shunt[node[loose]])
    own[opposite[loose]] += mutual[opposite[loose]] * gain
    pull = abs(mutual) * np.where(bus.internal, 0, bus.vmax)[other]

    arms = np.flatnonzero(bus.internal[node] & ~loose)
    arms = arms[np.argsort(node[arms], kind="stable")]
    winding = np.arange(len(arms)) - np.searchsorted(node[arms], node[arms])
    vmax = np.where(bus.internal, 0, bus.vmax)
    for in_service in itertools.product([True, False], repeat=3):
        used, total = arms[np.array(in_service)[winding % 3]], shunt.copy()
        np.add.at(total, node[used], own[used])
        pulled = np.bincount(node[used], pull[used], n)
        vmax = np.maximum(vmax, pulled / np.where(pulled > 0, abs(total), 1))
    vmax[node[loose]] = abs(gain) * vmax[other[loose]]
    vmin = np.where(bus.internal, 0, bus.vmin)
    vmin[node[loose]] = abs(gain) * vmin[other[loose]]
    return vmin, vmax
