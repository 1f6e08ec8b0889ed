"""How much each load and limit matters to a proof of infeasibility.

The proof is a positive value of the Lagrangian without costs. An item's weight is the rate at which
that value falls as the item is eased, times the item's size, so that all weights have one unit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import Element, describe
from acopf_lib.grid.elements import Buses, Generators
from acopf_lib.grid.fleet_rows import COST_ROWS
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.controls import link_terms, safe_prices, with_curves
from acopf_lib.proof.lagrangian import voltage_weights
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.report.idle_islands import without_idle_islands

NOISE = 1e-3  # a solver leaves small multipliers everywhere: drop this share of the largest weight
VOLTAGE_BAND = 0.1  # the size of a voltage limit is the usual gap between limits, not 1 p.u.
# These side rows restate a generator's own limits, and only the net weight of all has a meaning.
OUTPUT_ROWS = {"available", "available_min", "available_max", "discharge_max", "p_min", "p_max"}
OUTPUT_ROWS |= {"stop_max", "q_min", "q_max", *COST_ROWS}


class Family(NamedTuple):
    """One kind of limit, or the loads, with a value and a weight for each element of `table`."""

    name: str
    table: Element
    value: Floats
    unit: str
    weight: Floats

    @property
    def finite_weight(self) -> Floats:
        """An absent limit has none."""
        return np.where(np.isfinite(self.weight) & np.isfinite(self.value), self.weight, 0)


class Item(NamedTuple):
    """One element's limit or load, in one period."""

    period: int
    family: Family
    position: int
    weight: float

    @property
    def element(self) -> str:
        """The element's name as the user knows it, such as `branch row 2`."""
        return self._named[1]

    @property
    def limit(self) -> str:
        """The name of the limit, such as `rating`, or else `load`."""
        return self._named[0]

    @property
    def _named(self) -> tuple[str, str]:
        """The limit and its element, as the entry that a pandapower user would have to change."""
        name, table, k = self.family.name, self.family.table, self.position
        element = describe(table, k)
        if isinstance(table, Buses) and table.sources is not None and name in ("vmin", "vmax"):
            if table.internal[k]:
                return f"implied {name}", element
            if getattr(table.sources, name)[k] == self.value:  # or it was replaced since
                column, _, owner = getattr(table.sources, f"{name}_from")[k].partition(" of ")
                if not column:
                    return f"assumed {name}", element
                return (name, owner) if owner.startswith("bus ") else (column, owner)
        if isinstance(table, Generators) and "element" in table.labels:
            if name in ("pmin", "pmax") and table.pmin_mw[k] == table.pmax_mw[k]:
                return "fixed P", element
            if name in ("qmin", "qmax") and table.qmin_mvar[k] == table.qmax_mvar[k]:
                return "fixed Q", element
        return name, element

    @property
    def value(self) -> float:
        """The limit or the load itself, in its family's unit."""
        return float(self.family.value[self.position])


@dataclass(frozen=True, eq=False)
class Weights:
    """`limits` and `loads` begin with the heaviest. `gain` is what each control's output earns."""

    price: Complexes
    gain: Floats
    limits: list[Item]
    loads: list[Item]


def weights_of(horizon: Horizon, periods: Sequence[Multipliers]) -> Weights:
    """The loads and limits that a proof of infeasibility rests on, with their weights."""
    periods = without_idle_islands(horizon, periods, NOISE)
    case, prices = horizon.case, np.array(safe_prices(horizon, periods, costs=False))
    limits, loads = [], []
    with np.errstate(all="ignore"):
        gains = _gains(horizon, periods, prices)
        wishes = _wishes(horizon, gains, prices)
        for t, (given, price) in enumerate(zip(periods, prices, strict=True)):
            mw, mvar = horizon.loads.mw[t], horizon.loads.mvar[t]
            loads.append(
                [Family("load", case.buses, mw, "MW", mw * price.real + mvar * price.imag)]
            )
            limits.append(
                [
                    *_voltage_limits(case, {**given, "balance": price}),
                    *_branch_limits(case, given),
                    *_control_limits(horizon, t, gains[t]),
                    _capability_curves(case, given),
                    *_ramp_limits(horizon, given),
                    *_fleet_limits(horizon, t, given, wishes),
                ]
            )
    # Beside an island's load, every limit's weight may be mere rounding.
    floor = NOISE**2 * _largest(loads)
    return Weights(prices, gains, _heaviest(limits, floor), _heaviest(loads, floor))


def _gains(horizon: Horizon, periods: Sequence[Multipliers], prices: Complexes) -> Floats:
    gains = np.array([horizon.case.controls.revenue(price) for price in prices])
    periods = [{name: given[name] for name in given.keys() - OUTPUT_ROWS} for given in periods]
    for t, ramp in enumerate(link_terms(horizon, periods, costs=False).on_controls):
        if (weight := with_curves(horizon.case, periods[t], ramp)[0]) is not None:
            gains[t, : len(weight.lo)] -= weight.lo
    return gains


def _voltage_limits(case: Case, given: Multipliers) -> Iterator[Family]:
    bus, on_v = case.buses, voltage_weights(case, given)
    yield Family("vmin", bus, bus.vmin, "p.u.", 2 * bus.vmin * on_v * VOLTAGE_BAND)
    yield Family("vmax", bus, bus.vmax, "p.u.", -2 * bus.vmax * on_v * VOLTAGE_BAND)


def _branch_limits(case: Case, given: Multipliers) -> Iterator[Family]:
    def total(*families: str) -> NDArray[Any]:
        return sum((abs(given[f]) for f in families if f in given), np.zeros(len(case.branches)))

    branch = case.branches
    rating, current = branch.rating_mva / case.base_mva, branch.current_mva / case.base_mva
    on_rating = total("thermal_from", "thermal_to") * rating
    on_rating += 2 * total("secant_from", "secant_to", "i2_limit") * rating**2
    yield Family("rating", branch, branch.rating_mva, "MVA", on_rating)
    on_current = 2 * total("current_from", "current_to") * current**2
    yield Family("current", branch, branch.current_mva, "MVA at 1 p.u.", on_current)
    # These rows hold the sine of the limit, and those its cosine.
    size = np.radians(np.abs([branch.angle_min_deg, branch.angle_max_deg]).max(axis=0).clip(0, 90))
    on_angle = total("angle_min", "angle_max", "s_min", "s_max")
    on_angle += total("lifted_low", "lifted_high", "c_min") * np.sin(size)
    upper, lower = total("angle_max", "s_max"), total("angle_min", "s_min")
    limit = np.where(upper >= lower, branch.angle_max_deg, branch.angle_min_deg)
    yield Family("angle", branch, limit, "degrees", on_angle * size)


def _control_limits(horizon: Horizon, t: int, gain: Floats) -> Iterator[Family]:
    gen, dc, controls = horizon.case.generators, horizon.case.dc_lines, horizon.case.controls
    lower, upper = controls.lower.copy(), controls.upper.copy()
    if (fleet := horizon.fleet) is not None:
        lower[controls.pg], upper[controls.pg] = fleet.pmin_mw[t], fleet.pmax_mw[t]
        lower[controls.qg] = fleet.generators.qmin_mvar
        upper[controls.qg] = fleet.generators.qmax_mvar
    sizes = np.abs([controls.lower, controls.upper])
    weight = gain * np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
    blocks: list[tuple[str, Element, slice, str]] = [
        ("p", gen, controls.pg, "MW"),
        ("q", gen, controls.qg, "MVAr"),
        ("p", dc, controls.dc_p, "MW"),
        ("q_from_", dc, controls.dc_q_from, "MVAr"),
        ("q_to_", dc, controls.dc_q_to, "MVAr"),
    ]
    for name, table, block, unit in blocks:
        yield Family(f"{name}min", table, lower[block], unit, -weight[block])
        yield Family(f"{name}max", table, upper[block], unit, weight[block])


def _capability_curves(case: Case, given: Multipliers) -> Family:
    gen = case.generators
    omega = np.abs(given.get("curve_min", 0)) + np.abs(given.get("curve_max", 0))
    return Family("curve", gen, gen.pmax_mw, "MW", omega * gen.capacity_mw)


def _ramp_limits(horizon: Horizon, given: Multipliers) -> Iterator[Family]:
    gen = horizon.case.generators
    for kind, share, unit in [
        ("ramp", horizon.ramp, "of the output"),
        ("ramp_pmax", horizon.ramp_pmax, "of Pmax"),
    ]:
        if share is not None:
            mu = sum((given.get(f"{kind}_{way}", 0) for way in ("up", "down")), np.zeros(len(gen)))
            # Sized by the capacity, since a ramp that is near zero is all the more to blame.
            yield Family("ramp", gen, np.full(len(gen), share), unit, mu * horizon.capacity_mw)


def _fleet_limits(horizon: Horizon, t: int, given: Multipliers, wish: Floats) -> Iterator[Family]:
    if (fleet := horizon.fleet) is None:
        return

    def total(family: str) -> NDArray[Any]:
        return abs(given.get(family, np.zeros(len(gen))))

    gen, size = fleet.generators, np.maximum(-fleet.pmin_mw, fleet.pmax_mw).max(axis=0)
    storage, g = fleet.storage, fleet.storage.generator
    yield Family("energy", gen[g], storage.emax_mwh, "MWh", total("energy")[g] * storage.emax_mwh)
    unit, g = fleet.units, fleet.units.generator
    # A minimum time is tight for any unit that never switches, but hinders only one that would.
    torn = (wish.max(axis=0) > 0) & (wish.min(axis=0) < 0) & ~unit.must_run
    # Until its first switch is allowed, the variables' own limits hold a unit in its first state.
    held = t * horizon.loads.hours + abs(unit.initial_hours)
    for name, least, state in [("min_up", unit.min_up, 1), ("min_down", unit.min_down, -1)]:
        unwilling = (np.sign(unit.initial_hours) == state) & (wish[t] == -state) & (held < least)
        weight = total(name)[g] * (torn & (least > horizon.loads.hours))
        yield Family(name, gen[g], least, "h", weight + total("switch")[g] * unwilling)
    may_start = (unit.initial_hours < 0) & ((t == 0) | (held - horizon.loads.hours < unit.min_down))
    withheld = np.maximum(fleet.pmax_mw[t, g] - unit.start_mw, 0) * (torn | may_start)
    on_start = total("p_max")[g] * withheld * (wish[t] > 0)
    yield Family("start_mw", gen[g], unit.start_mw, "MW", on_start)
    yield Family("stop_mw", gen[g], unit.stop_mw, "MW", total("first_stop")[g] * (wish[t] < 0))
    for name, most in [("up", unit.ramp_up), ("down", unit.ramp_down)]:
        yield Family("ramp", gen[g], most, "MW/h", (total(f"step_{name}") * size)[g])


def _wishes(horizon: Horizon, gains: Floats, prices: Complexes) -> Floats:
    """By period and unit: 1 where it would earn by being on, −1 where it would lose, or else 0."""
    if (fleet := horizon.fleet) is None:
        return np.zeros((len(horizon), 0))
    g, controls = fleet.units.generator, horizon.case.controls
    gains = np.where(abs(gains) > NOISE * abs(prices).max(), gains, 0)
    on_p, on_q, gen = gains[:, controls.pg][:, g], gains[:, controls.qg][:, g], fleet.generators[g]
    active = np.maximum(on_p * fleet.pmin_mw[:, g], on_p * fleet.pmax_mw[:, g])
    reactive = np.where(on_q == 0, 0, np.maximum(on_q * gen.qmin_mvar, on_q * gen.qmax_mvar))
    return np.asarray(np.sign(active + reactive))


def _largest(periods: list[list[Family]]) -> float:
    return max(float(family.finite_weight.max(initial=0)) for one in periods for family in one)


def _heaviest(periods: list[list[Family]], floor: float) -> list[Item]:
    least = max(NOISE * _largest(periods), floor)
    items = [
        Item(t, family, k, float(family.weight[k]))
        for t, period in enumerate(periods)
        for family in period
        for k in np.flatnonzero(family.finite_weight > least).tolist()
    ]
    return sorted(items, key=lambda item: -item.weight)
