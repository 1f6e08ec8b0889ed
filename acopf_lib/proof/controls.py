"""The generators' part of the Lagrangian: costs, limits, curves and ramps, in MW and $/h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.controls import Controls
from acopf_lib.grid.elements import Costs
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.families import RAMPS, ramp_limits
from acopf_lib.proof.interval import Interval, exact, where
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.side_rows import side_terms


def safe_prices(horizon: Horizon, periods: Sequence[Multipliers], costs: bool) -> list[Complexes]:
    """Each period's prices as the verifier uses them."""
    with np.errstate(all="ignore"):
        links = link_terms(horizon, periods).on_controls
        return [
            safe_price(case, given["balance"], with_curves(case, given, weight)[0], costs)
            for case, given, weight in zip(horizon.networks, periods, links, strict=True)
        ]


def with_curves(
    case: Case, multipliers: Multipliers, ramp: Interval | None
) -> tuple[Interval | None, Interval | None]:
    """The weights on the controls with those of the capability curves, and the curves' constant.

    For an ω that points inward in Q, Re(conj(ω) (P + jQ)) is least at the end of a segment.
    """
    if "curve_min" not in multipliers and "curve_max" not in multipliers:
        return ramp, None
    n, weight, constant = len(case.generators), _padded(ramp, len(case.controls)), exact(0.0)
    for side in case.generators.curve_sides():
        g, given = side.generator, multipliers.get(side.name, np.zeros(n, complex))
        omega = np.where(np.isin(np.arange(n), g) & (side.sign * given.imag < 0), given, 0)
        slope = (exact(side.q_next) - side.q) / (exact(side.p_next) - side.p)
        least = np.where(omega == 0, 0.0, np.inf)
        for end in (side.low, side.high):
            q = slope * (exact(end) - side.p) + side.q
            np.minimum.at(least, g, (exact(end) * omega.real[g] + q * omega.imag[g]).lo)
        constant += exact(least).total()
        weight = _plus(weight, _padded(-exact(np.r_[omega.real, omega.imag]), len(case.controls)))
    return weight, constant


def safe_price(case: Case, price: Complexes, ramp: Interval | None, costs: bool) -> Complexes:
    """Prices moved so that no control gains from an infinite or remote limit.

    Any prices give a valid bound, so this step needs no trust.
    """
    controls, n = case.controls, len(case.buses)
    floor, ceiling = price_limits(controls, ramp, costs)
    stacked = np.r_[price.real, price.imag]
    np.maximum.at(stacked, controls.balance, floor)
    np.minimum.at(stacked, controls.balance, ceiling)
    return np.asarray(stacked[:n] + 1j * stacked[n:])


def price_limits(controls: Controls, ramp: Interval | None, costs: bool) -> tuple[Floats, Floats]:
    """The prices under and over which each control would gain from an infinite or remote limit."""
    cost = controls.cost if costs else Costs.zero(len(controls))
    weight = _weight(cost, ramp)
    ceiling, floor = weight.lo.copy(), weight.hi.copy()
    if len(rows := np.flatnonzero(cost.corners)):
        slopes = _plus(_segment_slopes(controls, rows), weight[rows, None])
        floor[rows] = slopes.hi[:, 0]
        ceiling[rows] = slopes.lo[range(len(rows)), cost.corners[rows] - 2]
    alone = ~np.isin(np.arange(len(controls)), controls.side_control)  # one price is all it earns
    below, above = controls.unlimited.T & alone & (cost.quadratic <= 0)
    return np.where(below, floor, -np.inf), np.where(above, ceiling, np.inf)


def least_control_cost(
    case: Case, price: Complexes, ramp: Interval | None, costs: bool
) -> Interval:
    """The least of cost − revenue, with each control free between its own limits."""
    controls, stacked = case.controls, np.r_[price.real, price.imag]
    cost = controls.cost if costs else Costs.zero(len(controls))
    lower, upper = controls.lower, controls.upper
    weight, own_price = _weight(cost, ramp), stacked[controls.balance]
    side = exact(stacked[controls.side_balance]) * controls.side_gain
    has_side = np.isin(np.arange(len(controls)), controls.side_control)
    side = where(has_side, side.summed(controls.side_control, len(controls)), 0.0)

    least = _least_quadratic(cost.quadratic, weight - own_price - side, lower, upper)
    if len(rows := np.flatnonzero(cost.corners)):
        # On each segment the cost is y + slope · (output − x); the outer segments have no end.
        # (x, y) is the corner nearer zero, since a remote one would round the cost away.
        points, column = cost.points[rows], (rows, None)
        left, right, slope = points[:, :-1], points[:, 1:], _segment_slopes(controls, rows)
        x, y = np.moveaxis(np.where(abs(right[..., :1]) < abs(left[..., :1]), right, left), 2, 0)
        segment, final = np.arange(x.shape[1]), cost.corners[column] - 2
        start = np.maximum(lower[column], np.where(segment == 0, -np.inf, left[..., 0]))
        stop = np.minimum(upper[column], np.where(segment == final, np.inf, right[..., 0]))
        net = _plus(slope, weight[column]) - own_price[column] - side[column]
        value = (y - slope * x + _least_linear(net, start, stop)).lo
        least[rows] = np.where((segment <= final) & (start <= stop), value, np.inf).min(axis=1)
    return (exact(least) + cost.constant).total()


class LinkTerms(NamedTuple):
    """What the links add: by block, weights on the controls and on each bus's v; and a constant.

    A weight is None where there is none.
    """

    on_controls: list[Interval | None]
    on_v: list[Interval | None]
    constant: Interval


def link_terms(horizon: Horizon, periods: Sequence[Multipliers], costs: bool = True) -> LinkTerms:
    """The terms of the ramps and of the side rows."""
    (weights, constant), rows, case = _ramp_terms(horizon, periods), horizon.side_rows, horizon.case
    on_v: list[Interval | None] = [None] * len(periods)
    if not rows:
        return LinkTerms(
            weights, on_v, constant + rows.fixed_cost if costs and rows.fixed_cost else constant
        )
    side, least = side_terms(rows, periods, costs)
    for t, ramp in enumerate(weights):
        own = side[t, : rows.controls]
        weights[t] = own if ramp is None else _plus(own, _padded(ramp, rows.controls))
        if len(buses := case.generators.bus[rows.voltages]):
            on_v[t] = side[t, rows.controls :].summed(buses, len(case.buses))
    return LinkTerms(weights, on_v, constant + least)


def _ramp_terms(
    horizon: Horizon, periods: Sequence[Multipliers]
) -> tuple[list[Interval | None], Interval]:
    weights = [exact(np.zeros(len(horizon.case.generators)))] * len(periods)
    constant, tied = exact(0.0), False
    for t in (t for t in range(1, len(periods)) if not periods[t].keys().isdisjoint(RAMPS)):
        for used, now, before, fixed in ramp_limits(horizon, periods[t]):
            weights[t] = where(used, weights[t] + now, weights[t])
            weights[t - 1] = where(used, weights[t - 1] + before, weights[t - 1])
            constant, tied = constant + fixed[used].total(), True
    return [weight if tied else None for weight in weights], constant


def _weight(cost: Costs, ramp: Interval | None) -> Interval:
    """The linear cost of each control with its ramp weight; exact where that weight is zero."""
    linear = exact(cost.linear)
    return linear if ramp is None else _plus(linear, _padded(ramp, len(cost)))


def _padded(weight: Interval | None, size: int) -> Interval:
    ends = [np.empty(0)] * 2 if weight is None else [weight.lo, weight.hi]
    return Interval(*(np.pad(end, (0, size - len(end))) for end in ends))


def _plus(slope: Interval, weight: Interval) -> Interval:
    """A sum that gains no width where the weight is zero."""
    return where((weight.lo == 0) & (weight.hi == 0), slope, weight + slope)


def _segment_slopes(controls: Controls, rows: Ints) -> Interval:
    """The slope of each segment of these controls' piecewise-linear costs."""
    points, (first, last) = controls.cost.points[rows], controls.outer_slopes[rows].T
    x, y = exact(points[:, 1:, 0]) - points[:, :-1, 0], exact(points[:, 1:, 1]) - points[:, :-1, 1]
    given, final = np.full(x.lo.shape, np.nan), (range(len(rows)), controls.cost.corners[rows] - 2)
    given[:, 0] = first
    given[final] = np.where(np.isnan(last), given[final], last)
    return where(np.isnan(given), y / x, given)


def _least_linear(slope: Interval, lower: Floats, upper: Floats) -> Interval:
    """A lower limit on slope · y over [lower, upper], where zero times infinity is zero."""
    corners = [np.where(s == 0, 0.0, s * y) for s in (slope.lo, slope.hi) for y in (lower, upper)]
    return exact((exact(np.min(corners, axis=0)) * 1.0).lo)


def _least_quadratic(a: Floats, slope: Interval, lower: Floats, upper: Floats) -> Floats:
    """A lower limit on a · y² + slope · y over [lower, upper]."""
    at_ends = np.minimum(*(((exact(a) * y + slope) * y).lo for y in (lower, upper)))
    # A convex function lies above its tangent at any y0, and above its unconstrained minimum.
    y0 = np.clip(-slope.lo / (2 * a), lower, upper)
    tangent = _least_linear(exact(2 * a) * y0 + slope, lower, upper) - exact(y0).square() * a
    convex = np.fmax(tangent.lo, (-slope.square() / (4 * a)).lo)
    return np.select([a > 0, a < 0], [convex, at_ends], _least_linear(slope, lower, upper).lo)
