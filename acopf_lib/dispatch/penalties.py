"""Piecewise-linear costs as a slope plus a penalty at each corner, which suits a smooth solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Floats, Ints, Table, default
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Costs

RANGE_PENALTY = 2  # the cost of each MW outside a target range, in marginal costs
REACTIVE_WEIGHT = 1e-3  # of a MVAr beside a MW, in the distance between two dispatches


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalties(Table):
    """Costs weight · max(0, side · (output − knot)), in $/MWh and MW. No weight is negative."""

    control: Ints
    period: Ints
    knot: Floats
    weight: Floats
    side: Floats = default(1.0)

    def excess(self, controls: Floats) -> Floats:
        """The MW by which each output lies on the penalised side of its knot."""
        return np.maximum(0, self.side * (controls[self.period, self.control] - self.knot))


def convex_corners(cost: Costs, periods: int) -> Penalties:
    """A penalty in every period for each corner at which a curve's slope rises."""
    rise = np.diff(_slopes(cost))
    control, corner = np.nonzero(rise > 0)
    return Penalties(
        control=np.tile(control, periods),
        period=np.repeat(np.arange(periods), len(control)),
        knot=np.tile(cost.points[control, corner + 1, 0], periods),
        weight=np.tile(rise[control, corner], periods),
    )


def distance_penalties(case: Case, target: Floats) -> Penalties:
    """A cost for each MW by which an output is off its target, and a small one for each MVAr."""
    controls = case.controls
    free = np.tile(np.flatnonzero(controls.lower < controls.upper), 2)
    period, k = np.indices((len(target), len(free))).reshape(2, -1)
    return Penalties(
        control=free[k],
        period=period,
        knot=target[period, free[k]],
        weight=np.where(controls.balance[free[k]] < len(case.buses), 1.0, REACTIVE_WEIGHT),
        side=np.where(k < len(free) // 2, -1.0, 1.0),
    )


def range_penalties(
    case: Case, controls: Floats, low: Floats, high: Floats, period: int
) -> Penalties:
    """Costs for generators under `low` or over `high`, that outweigh any ordinary saving.

    Unlike limits, they cannot make a period infeasible. `controls` sets their scale.
    """
    gen, cost = case.generators, case.controls.cost
    marginal = abs(cost.at(controls + 1) - cost.at(controls))[case.controls.pg]
    typical = marginal[marginal > 0].mean() if marginal.any() else 1.0
    weight = RANGE_PENALTY * np.maximum(marginal, typical)
    free = np.flatnonzero(gen.pmin_mw < gen.pmax_mw)
    knot = np.r_[low[free], high[free]]
    return Penalties(
        control=np.r_[free, free],
        period=np.full(len(knot), period),
        knot=np.where(np.isfinite(knot), knot, 0),
        weight=np.where(np.isfinite(knot), np.r_[weight[free], weight[free]], 0),
        side=np.repeat([-1.0, 1.0], len(free)),
    )


def remaining_slope(cost: Costs, output: Floats) -> Floats:
    """The linear cost left by the penalties, with concave corners linearised at `output`.

    The result is exact at `output` and too high elsewhere, so a new solve can only lower the cost.
    """
    slopes = _slopes(cost)
    passed = output[:, :, None] > cost.points[:, 1:-1, 0]
    fall = np.fmin(np.diff(slopes), 0)
    return np.asarray(cost.linear + np.nansum(slopes[:, :1], axis=1) + (fall * passed).sum(axis=2))


def _slopes(cost: Costs) -> Floats:
    return np.asarray(np.diff(cost.points[:, :, 1]) / np.diff(cost.points[:, :, 0]))
