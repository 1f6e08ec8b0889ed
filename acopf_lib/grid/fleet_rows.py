"""Availability, storage and unit commitment, as side rows. docs/fleet.md has them as formulas."""

from __future__ import annotations

from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.controls import FAR_MW
from acopf_lib.grid.elements import Costs
from acopf_lib.grid.fleet import Fleet
from acopf_lib.grid.links import ABSENT, RUNNING_TOTALS, Links, earlier
from acopf_lib.grid.ramps import RampShares

COST_ROWS = ("corners_on", "corners_p")  # with the variables `corner`, they only price an output
TANGENTS, TANGENT_ERROR = 33, 1e-5  # the most under a quadratic cost, and the share they may miss
STATE_ROWS = ("min_up", "min_down", *RUNNING_TOTALS)  # they hold no output
LONG = 200  # periods: a longer minimum time is stated in running totals, so its rows stay short
SAME_TIME = 1e-6  # in periods: a time is not rounded up for less


@np.errstate(invalid="ignore")  # an absent limit gives a row that is not finite, and so no row
def fleet_rows(fleet: Fleet, case: Case, hours: float, shares: RampShares) -> Links:
    """All the side rows of a fleet. `case` has its `widened` generators."""
    x = Links.between(len(fleet.pmax_mw), case)
    availability(x, fleet)
    stored_energy(x, fleet, hours)
    if len(fleet.units):
        on, start, stop = commitment(x, fleet, case, hours)
        ramps(x, fleet, hours, shares, on, start, stop)
        if case.objective == "cost" and fleet.generators.p_cost is not None:
            production_cost(x, fleet, fleet.generators.p_cost[fleet.units.generator], on)
    return x


def availability(x: Links, fleet: Fleet) -> None:
    """Pmin(t) ≤ P ≤ Pmax(t), where that is narrower than the generator's range over all periods."""
    g = np.flatnonzero(~fleet.switchable)
    p, low, high = x.columns(g), fleet.pmin_mw[:, g], fleet.pmax_mw[:, g]
    raised, lowered, fixed = low > low.min(axis=0), high < high.max(axis=0), low == high
    x.require("available", g, [(1, p)], -low, fixed & (raised | lowered), equality=True)
    x.require("available_min", g, [(1, p)], -low, raised & ~fixed)
    x.require("available_max", g, [(-1, p)], high, lowered & ~fixed)


def stored_energy(x: Links, fleet: Fleet, hours: float) -> None:
    """E(t) = E(t−1) + hours · (ηc C − D / ηd), for the charge C and the discharge D = P + C.

    A unit with losses is either `charging` or not. The relaxation lets it share a period.
    """
    unit, g, t = fleet.storage, fleet.storage.generator, np.arange(x.periods)[:, None]
    least = np.maximum(unit.emin_mwh, np.where(t == t[-1], unit.final_mwh, -np.inf))
    p, energy = x.columns(g), x.add("energy", g, least, unit.emax_mwh, in_mw=True)

    k, charge = unit.lossy, np.full(p.shape, ABSENT)
    most_in, most_out = np.maximum([-fleet.pmin_mw[:, g[k]], fleet.pmax_mw[:, g[k]]], 0)
    charge[:, k] = c = x.add("charge", g[k], 0, most_in, in_mw=True)
    charging = x.add("charging", g[k], integer=True)
    x.require("charge_max", g[k], [(most_in, charging), (-1, c)])
    x.require("discharge_min", g[k], [(1, p[:, k]), (1, c)])
    x.require("discharge_max", g[k], [(-most_out, charging), (-1, p[:, k]), (-1, c)], most_out)

    stored, drawn = hours * unit.charge_efficiency, hours / unit.discharge_efficiency
    change = [(1, earlier(energy)), (-1, energy), (stored, charge), (-drawn, charge), (-drawn, p)]
    x.require("energy", g, change, unit.initial_mwh * (t == 0), equality=True)


def commitment(x: Links, fleet: Fleet, case: Case, hours: float) -> tuple[Ints, Ints, Ints]:
    """on(t) − on(t−1) = start − stop, with the minimum times of Rajan and Takriti.

    The cost of a problem is a sum of hourly costs, so a start costs 1 / hours times its price.
    """
    unit, g = fleet.units, fleet.units.generator
    t, was_on = np.arange(x.periods)[:, None], unit.initial_hours > 0
    up, down = (np.maximum(_periods(h, hours, x), 1) for h in (unit.min_up, unit.min_down))
    owed = np.where(was_on, unit.min_up, unit.min_down) - abs(unit.initial_hours)
    stays = t < _periods(owed, hours, x)
    weight = (case.objective == "cost") / hours
    # The reactive cost stays with the generator, so its value at zero is paid back while it is off.
    reactive = case.controls.cost[len(fleet.generators) + g]
    idle = reactive.at(np.zeros(len(g)))
    x.fixed_cost -= x.periods * float(idle.sum() + _rounding(reactive, idle))

    given = integer_values(fleet, fleet.on, None)

    def state(name: str, low: Any, high: Any, cost: Floats) -> Ints:
        return x.add(name, g, given.get(name, low), given.get(name, high), cost, integer=True)

    on = state("on", unit.must_run | (stays & was_on), 1, idle)
    start = state("start", 0, ~stays, weight * unit.start_cost)
    stop = state("stop", 0, ~stays, weight * unit.stop_cost)
    change = [(1, earlier(on)), (-1, on), (1, start), (-1, stop)]
    x.require("switch", g, change, was_on * (t == 0), equality=True)
    x.require("min_up", g, [(1, on), *_less_latest(x, "starts", g, start, up)])
    x.require("min_down", g, [(-1, on), *_less_latest(x, "stops", g, stop, down)], 1)
    output_limits(x, fleet, on, start, stop, up)
    return on, start, stop


def output_limits(x: Links, fleet: Fleet, on: Ints, start: Ints, stop: Ints, up: Ints) -> None:
    """P and Q lie within `on` times their limits, and P is lower on starting and before stopping.

    A unit that must stay on for two periods cannot do both in one, so one row serves for both.
    """
    unit, g = fleet.units, fleet.units.generator
    gen, p, q = fleet.generators[g], x.columns(g), x.columns(len(fleet.generators) + g)
    low, high = fleet.pmin_mw[:, g], fleet.pmax_mw[:, g]
    next_stop = np.r_[stop[1:], np.full((1, len(g)), ABSENT)]
    at_start, at_stop = (np.maximum(high - limit, 0) for limit in (unit.start_mw, unit.stop_mw))
    under = [(high, on), (-1, p)]
    x.require("p_min", g, [(1, p), (-low, on)])
    x.require("p_max", g, [*under, (-at_start, start), (-at_stop * (up > 1), next_stop)])
    x.require("stop_max", g, [*under, (-at_stop, next_stop)], where=(up == 1) & (at_stop > 0))
    varies = np.isnan(gen.q_per_p) & ((gen.qmin_mvar != 0) | (gen.qmax_mvar != 0))
    x.require("q_min", g, [(1, q), (-gen.qmin_mvar, on)], where=varies & (gen.qmin_mvar > -FAR_MW))
    x.require("q_max", g, [(gen.qmax_mvar, on), (-1, q)], where=varies & (gen.qmax_mvar < FAR_MW))
    too_high = (np.arange(x.periods)[:, None] == 0) & (unit.initial_mw > unit.stop_mw)
    x.require("first_stop", g, [(-1, stop)], where=too_high & (unit.initial_hours > 0))


def ramps(
    x: Links, fleet: Fleet, hours: float, shares: RampShares, on: Ints, start: Ints, stop: Ints
) -> None:
    """A step is within the ramp if the unit is on in both periods. Else only its limits hold."""
    unit, g, first = fleet.units, fleet.units.generator, np.arange(x.periods)[:, None] == 0
    of_output, of_pmax = shares
    known = np.where(unit.initial_hours > 0, unit.initial_mw, np.nan)
    p, before = x.columns(g), np.where(first, known, 0)  # NaN leaves out the first period's rows
    low = np.fmin(fleet.pmin_mw[:, g].min(axis=0), known)
    high = np.fmax(fleet.pmax_mw[:, g].max(axis=0), known)
    shared = np.inf if of_pmax is None else of_pmax * fleet.capacity_mw[g]
    for name, sign, ramp, at_start, at_stop in [
        ("up", 1, unit.ramp_up, np.minimum(unit.start_mw, high), -low),
        ("down", -1, unit.ramp_down, -low, np.minimum(unit.stop_mw, high)),
    ]:
        step = [(-sign, p), (sign, earlier(p)), (at_start, start), (at_stop, stop)]
        most = np.minimum(ramp * hours, np.where(first, np.inf, shared))
        allowed = [(most, on), (-most, start)]
        x.require(f"step_{name}", g, step + allowed, sign * before, most < high - low)
        if of_output is not None:
            share = np.where(fleet.pmin_mw[:, g].min(axis=0) >= 0, of_output, -of_output)  # of |P|
            x.require(f"share_{name}", g, [*step, (share, earlier(p))], where=~first)


def production_cost(x: Links, fleet: Fleet, cost: Costs, on: Ints) -> None:
    """P and its cost are one mixture of the corners of the cost curve, with weights adding to `on`.

    So a unit that is half on is priced as one that runs half of the time, which is the tightest.
    """
    g = fleet.units.generator
    low, high = fleet.pmin_mw[:, g].min(axis=0), fleet.pmax_mw[:, g].max(axis=0)
    curves = [_corners(cost[k : k + 1], low[k], max(low[k], high[k])) for k in range(len(g))]
    counts = np.array([len(mw) for mw, _ in curves])
    output, price = map(np.concatenate, zip(*curves, strict=True))
    used = np.arange(counts.max()) < counts[:, None]
    weight, mw = np.full((x.periods, *used.shape), ABSENT), np.zeros(used.shape)
    weight[:, used], mw[used] = x.add("corner", np.repeat(g, counts), cost=price), output
    x.require("corners_on", g, [(1, weight), (-1, on)], equality=True)
    x.require("corners_p", g, [(mw, weight), (-1, x.columns(g))], equality=True)


def _corners(curve: Costs, low: float, high: float) -> tuple[Floats, Floats]:
    """The corners of a polyline that lies nowhere above one cost curve on [low, high].

    Tangents that touch a · P² a step apart meet halfway, at a · step² / 4 under the curve.
    """
    a, inner, dip = curve.quadratic[0], curve.points[0, : curve.corners[0], 0], 0.0
    reach = max(abs(low), abs(high))
    size = abs(a) * reach**2 + abs(curve.linear[0]) * reach + abs(curve.constant[0])
    if a > 0 and low < high:
        steps = min(np.ceil((high - low) * np.sqrt(a / (4 * TANGENT_ERROR * size))), TANGENTS - 1)
        step = (high - low) / steps
        inner, dip = low + step * (np.arange(steps) + 0.5), a * step**2 / 4
    mw = np.unique(np.r_[low, np.clip(inner, low, high), high])
    price = curve[np.zeros(len(mw), int)].at(mw) - dip * ((low < mw) & (mw < high))
    return mw, price - _rounding(curve, np.r_[price, size])


def _rounding(curves: Costs, terms: Floats) -> float:
    """More than rounding can have added to values of these curves, with terms of these sizes."""
    return 1e-13 * float(abs(terms).sum() + np.nansum(abs(curves.points[:, :, 1])))


def integer_values(fleet: Fleet, on: Bools | None, pg_mw: Floats | None) -> dict[str, Floats]:
    """The integer variables by name, as far as the units' states or the outputs settle them."""
    values: dict[str, Floats] = {}
    if on is not None:
        values |= zip(
            ("on", "start", "stop"), (1.0 * on, *fleet.units.switches(1.0 * on)), strict=True
        )
    if pg_mw is not None:
        values["charging"] = 1.0 * (pg_mw[:, fleet.storage.generator[fleet.storage.lossy]] < 0)
    return values


def _periods(time: Floats, hours: float, x: Links) -> Ints:
    return np.asarray(np.ceil(np.clip(time / hours - SAME_TIME, 0, x.periods + 1)), int)


def _less_latest(
    x: Links, name: str, g: Ints, columns: Ints, count: Ints
) -> list[tuple[float, Ints]]:
    """Terms that subtract each unit's columns in this period and in the `count` − 1 before."""
    long, total = count > LONG, np.full(columns.shape, ABSENT)
    total[:, long] = x.running_total(name, g[long], columns[:, long], x.periods / count[long] + 2)
    lag = np.arange(count[~long].max(initial=1))
    latest = np.where(lag < (count * ~long)[:, None], earlier(columns[:, :, None], lag), ABSENT)
    before = np.where(long, earlier(total, count), ABSENT)
    return [(-1, latest), (-1, total), (1, before)]
