"""Generator outputs as variables, priced at the convex envelope of their costs."""

from __future__ import annotations

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Space
from acopf_lib.base.arrays import Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.controls import FAR_MW
from acopf_lib.grid.elements import Costs


def add_controls(space: Space, case: Case) -> tuple[Affine, float]:
    """Every control in per unit, and the part of the cost that no variable carries.

    A control is a fixed anchor plus its pieces: none if its limits meet, one if its cost is a
    polynomial, and otherwise one for each segment of the envelope.
    """
    controls, base = case.controls, case.base_mva
    lower, upper, cost = controls.lower, controls.upper, controls.cost
    anchor = np.where(lower == upper, lower, 0.0)
    smooth = np.flatnonzero((lower < upper) & (cost.corners == 0))
    at_anchor = cost.at(anchor)

    # The envelope of a concave a·y² on [low, high] is its secant, a·((low + high)·y − low·high).
    low, high, a = lower[smooth], upper[smooth], cost.quadratic[smooth]
    concave, slope = a < 0, cost.linear[smooth].copy()
    slope[concave] += a[concave] * (low[concave] + high[concave])
    at_anchor[smooth[concave]] -= a[concave] * low[concave] * high[concave]
    pieces = [np.array([smooth, low, high, slope, np.maximum(a, 0)])]

    for j in np.flatnonzero((lower < upper) & (cost.corners > 0)):
        x, y = lower_hull(cost[np.array([j])], lower[j], upper[j])
        nearest, slope = abs(x).argmin(), np.diff(y) / np.diff(x)
        anchor[j], at_anchor[j] = x[nearest], y[nearest]
        if abs(x[nearest]) >= FAR_MW and x[0] < 0 < x[-1]:  # a solver would lose its digits there
            anchor[j], at_anchor[j] = 0, np.interp(0, x, y)
        low, high = np.minimum(x[:-1], anchor[j]), np.maximum(x[1:], anchor[j])
        low, high = low - np.minimum(x[1:], anchor[j]), high - np.maximum(x[:-1], anchor[j])
        pieces.append(np.array([np.full(len(slope), j), low, high, slope, 0 * slope]))

    owner, low, high, slope, curvature = np.concatenate(pieces, axis=1)
    low, high = np.where(low <= -FAR_MW, -np.inf, low), np.where(high >= FAR_MW, np.inf, high)
    where = owner.astype(int)
    piece = space.add(
        "control", where, low / base, high / base, slope * base, curvature * base**2, "control"
    )
    return piece.summed(where, len(controls)) + anchor / base, float(at_anchor.sum())


def lower_hull(curve: Costs, lower: float, upper: float) -> tuple[Floats, Floats]:
    """The corners of the convex envelope of one piecewise-linear curve on [lower, upper]."""
    corners = curve.points[0, : curve.corners[0], 0]
    ends = max(lower, -2 * FAR_MW), min(upper, 2 * FAR_MW)
    x = np.unique(np.clip(np.r_[ends, corners], *ends))
    y = curve[np.zeros(len(x), int)].at(x)
    # Two endless pieces of one slope could offset each other without end, so they become one.
    slope = np.diff(y) / np.diff(x)
    if x[0] <= -FAR_MW and x[-1] >= FAR_MW and np.allclose(slope, slope[0], rtol=1e-9, atol=0):
        return x[[0, -1]], y[[0, -1]]
    while (above := np.diff(np.diff(y) / np.diff(x)) < 0).any():
        keep = ~np.r_[False, above, False]
        x, y = x[keep], y[keep]
    return x, y
