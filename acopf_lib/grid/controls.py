"""Generators and DC lines as one list of scalar controls, so that no model treats them apart."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints
from acopf_lib.grid.elements import Costs, DcLines, Generators

FAR_MW = 1e7  # a limit this far out stands for no limit, and only harms a solver
SLOPE_ROUNDING = 1e-13  # slopes within this share of each other differ only by rounding


@dataclass(frozen=True, eq=False)
class Controls:
    """Outputs in MW or MVAr, each with limits and a cost.

    The slices name the kinds: the generators' `pg` and `qg`, and the DC lines' `dc_p`, `dc_q_from`,
    `dc_q_to` and fixed `dc_loss`. Balances are numbered P then Q, so bus k of n has balances k and
    n + k. Control j injects into `balance[j]` with gain 1, and control
    `side_control[i]` also injects into `side_balance[i]` with gain `side_gain[i]`.

    `outer_slopes[j]` replaces the slopes of the first and last segment of a piecewise-linear cost,
    where it is not NaN: see `_common_slopes`.
    """

    lower: Floats
    upper: Floats
    cost: Costs
    balance: Ints
    side_control: Ints
    side_balance: Ints
    side_gain: Floats
    outer_slopes: Floats
    pg: slice
    qg: slice
    dc_p: slice
    dc_q_from: slice
    dc_q_to: slice
    dc_loss: slice

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def unlimited(self) -> Bools:
        """Whether each control lacks a lower limit, and an upper one, as two columns."""
        return np.asarray(np.c_[-self.lower, self.upper] >= FAR_MW)

    @property
    def injections(self) -> tuple[Floats, tuple[Ints, Ints]]:
        """The matrix from controls to balances, as (gains, (balances, controls))."""
        return np.r_[np.ones(len(self)), self.side_gain], (
            np.r_[self.balance, self.side_balance],
            np.r_[np.arange(len(self)), self.side_control],
        )

    def revenue(self, price: Complexes) -> Floats:
        """What each control earns for a MW or MVAr of output, at these prices of P and Q."""
        gain, (balance, control) = self.injections
        earned = gain * np.r_[price.real, price.imag][balance]
        return np.asarray(np.bincount(control, earned, len(self)), float)


def controls_of(gen: Generators, dc: DcLines, bus_count: int) -> Controls:
    """List the controls of a network with `bus_count` buses."""
    n, tied = bus_count, ~np.isnan(gen.q_per_p)
    qmin, qmax = np.where(tied, 0.0, _reactive_limits(gen))
    kinds = {  # the lower limit, the upper limit, the balance and the cost
        "pg": (gen.pmin_mw, gen.pmax_mw, gen.bus, gen.p_cost),
        "qg": (qmin, qmax, n + gen.bus, gen.q_cost),
        "dc_p": (dc.pmin_mw, dc.pmax_mw, dc.to_bus, dc.cost),
        "dc_q_from": (dc.qmin_from_mvar, dc.qmax_from_mvar, n + dc.from_bus, None),
        "dc_q_to": (dc.qmin_to_mvar, dc.qmax_to_mvar, n + dc.to_bus, None),
        "dc_loss": (-dc.loss_mw, -dc.loss_mw, dc.to_bus, None),
    }
    lowers, uppers, balances, costs = zip(*kinds.values(), strict=True)
    lower, upper, balance = map(np.concatenate, (lowers, uppers, balances))
    sizes = [len(part) for part in lowers]
    cost = Costs.joined([c or Costs.zero(size) for c, size in zip(costs, sizes, strict=True)])
    edges = pairwise(accumulate(sizes, initial=0))
    slices = {kind: slice(*ends) for kind, ends in zip(kinds, edges, strict=True)}
    dc_p = np.r_[slices["dc_p"]]
    # The only roundings of a cost: a free output's price must equal its slope, so that is a double.
    curves = cost.corners > 0
    cost = cost.straight_as_linear(where=np.isinf(lower) & np.isinf(upper))
    slopes = _common_slopes(cost, curves, balance, np.c_[-lower, upper] >= FAR_MW)
    made_linear = curves & (cost.corners == 0) & ~np.isnan(slopes[:, 0])
    return Controls(
        lower=lower,
        upper=upper,
        cost=cost.replace(linear=np.where(made_linear, slopes[:, 0], cost.linear)),
        balance=balance,
        side_control=np.r_[np.flatnonzero(tied), dc_p, dc_p],
        side_balance=np.r_[n + gen.bus[tied], dc.from_bus, dc.to_bus],
        side_gain=np.r_[gen.q_per_p[tied], np.full(len(dc), -1.0), -dc.loss_share],
        outer_slopes=slopes,
        **slices,
    )


def _reactive_limits(gen: Generators) -> Floats:
    """Where only a capability curve limits Q, a limit well beyond the curve takes infinity's place.

    It cuts nothing off, and without it a rounding in the curve's weight would cost the whole bound.
    """
    limits = np.array([gen.qmin_mvar, gen.qmax_mvar])
    for limit, side in zip(limits, gen.curve_sides(), strict=True):
        reach = np.zeros(len(gen))
        for end in (side.low, side.high):
            np.maximum.at(reach, side.generator, 2 * abs(side.limit(end)) + 1)
        remote = (reach > 0) & (side.sign * limit >= np.maximum(FAR_MW, reach))
        limit[remote] = side.sign * reach[remote]
    return limits


def _common_slopes(cost: Costs, curves: Bools, balance: Ints, unlimited: Bools) -> Floats:
    """The outer slopes at each bus that can both buy and sell without limit at one price.

    That bus's price must equal the slope exactly, and a quotient such as 100 / 30 is no double. So
    the slopes of `curves` are rounded, all to the same double. One that is a double already stays,
    unless its own curve's other end differs from it only by rounding.
    """
    common = np.full(unlimited.shape, np.nan)
    unlimited = unlimited & (cost.quadratic == 0)[:, None]
    for at in np.unique(balance[unlimited.any(axis=1) & curves]):
        control, end = np.nonzero(unlimited & (balance == at)[:, None])
        quotients = [_outer_slope(cost, j, last) for j, last in np.c_[control, end].tolist()]
        slope = np.array(quotients, float)
        near = np.isclose(slope, slope[end == 0].max(initial=-np.inf), SLOPE_ROUNDING, atol=0)
        if not (near & (end == 1)).any():
            continue
        straight = curves[control] & (np.bincount(control, near)[control] == 2)
        stays = np.array([Fraction(float(q)) == q for q in quotients]) & ~straight
        price = slope[near][stays[near].argmax()]
        common[control[near], end[near]] = np.where(stays, slope, price)[near]
    return common


def _outer_slope(cost: Costs, control: int, last: bool) -> Fraction:
    """The exact slope of a linear cost, or of the first or last segment of a curve."""
    points = cost.points[control]
    points = points[~np.isnan(points[:, 0])]
    if not len(points):
        return Fraction(cost.linear[control])
    x0, y0, x1, y1 = map(Fraction, (points[-2:] if last else points[:2]).flat)
    return (y1 - y0) / (x1 - x0)
