"""How far a point is from satisfying the complex AC equations and every limit.

This shares no code with the AC model, so that a fault there cannot pass as an upper bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import Element, describe
from acopf_lib.grid.elements import Costs, Generators
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.schedule import fleet_excesses, generator_costs

TOLERANCE = 1e-6

# What is limited, on which elements, and the excess by period and element.
Excesses = Iterator[tuple[str, Element, Floats]]


@dataclass(frozen=True)
class Violation:
    """The largest excess, in per unit or radians. It is infinite where a value is not a number."""

    size: float
    kind: str
    element: str
    period: int

    @property
    def passes(self) -> bool:
        """Whether the excess is within `TOLERANCE`, so that the point counts as feasible."""
        return self.size <= TOLERANCE

    def __str__(self) -> str:
        return f"{self.size:.1e} in the {self.kind} of {self.element}, period {self.period}"


def largest_violation(
    horizon: Horizon, voltage: Complexes, controls: Floats, on: Bools | None = None
) -> Violation:
    """Check per-unit voltages, and controls in MW and MVAr, each with one row for each period.

    `on` gives each generator's state. Without it, all are on.
    """
    found = excesses(horizon, voltage, controls, on)
    return max((_largest(*each) for each in found if each[2].size), key=lambda v: v.size)


def excesses(
    horizon: Horizon, voltage: Complexes, controls: Floats, on: Bools | None = None
) -> list[tuple[str, Element, Floats]]:
    """Each kind of equation or limit, its elements, and their excess by period; ∞ for NaN."""
    case, periods = horizon.case, len(horizon)
    if (voltage.shape, controls.shape) != (horizon.loads.mw.shape, (periods, len(case.controls))):
        raise ValueError("a point needs every bus's voltage and every control, in every period")
    with np.errstate(invalid="ignore", over="ignore"):
        found = [*_block_excesses(horizon, voltage, controls), *_ramp_excesses(horizon, controls)]
        if links := horizon.given_links:
            held = abs(voltage[:, case.generators.bus[links.voltages]])
            excess = links.excess(np.c_[controls, held * case.base_mva])
            found.append(("link", case.generators, excess / case.base_mva))
        if horizon.fleet is not None:
            on = np.ones((periods, len(case.generators)), bool) if on is None else on
            for kind, generators, excess in fleet_excesses(horizon, horizon.fleet, controls, on):
                found.append((kind, generators, excess / case.base_mva))
    return [(kind, table, np.where(np.isnan(x), np.inf, x)) for kind, table, x in found]


def true_cost(case: Case, controls: Floats) -> float:
    """The sum over periods of the case's own cost curves, convex or not."""
    return float(sum(case.controls.cost.at(period).sum() for period in controls))


def objective_value(horizon: Horizon, controls: Floats, on: Bools | None = None) -> float:
    """The cost or the losses of a dispatch, summed over periods."""
    if horizon.blocks:
        blocks = (Horizon.single(horizon.period(t)) for t in range(len(horizon)))
        return sum(objective_value(block, controls[[t]]) for t, block in enumerate(blocks))
    case = horizon.with_true_costs
    if on is not None and case.objective == "cost":
        dc = sum(
            case.controls.cost.at(period)[case.controls.qg.stop :].sum() for period in controls
        )
        return float(generator_costs(horizon, controls, on * 1.0).sum() + dc)
    fixed = horizon.given_links.fixed_cost if horizon.given_links is not None else 0.0
    return fixed + true_cost(case, controls) - case.load_credit * float(horizon.loads.mw.sum())


def end_currents(case: Case, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The per-unit currents into each branch's from and to end. Buses are on the last axis."""
    branch = case.branches
    ratio = branch.tap * np.exp(1j * np.radians(branch.shift_deg))
    inner, far = voltage[..., branch.from_bus] / ratio, voltage[..., branch.to_bus]
    i_inner = (inner - far) / branch.z + (branch.g_from + 1j * branch.b_from) * inner
    i_to = (far - inner) / branch.z_back + (branch.g_to + 1j * branch.b_to) * far
    return i_inner / ratio.conj(), i_to


def end_flows(case: Case, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The per-unit power P + jQ into each branch's from and to end."""
    i_from, i_to = end_currents(case, voltage)
    branch = case.branches
    return voltage[..., branch.from_bus] * i_from.conj(), voltage[..., branch.to_bus] * i_to.conj()


def bus_angles(case: Case, voltage: Complexes) -> Floats:
    """Angles in radians for one period's voltages, with whole turns added to suit the limits.

    A voltage fixes its angle only up to whole turns. Judging each branch alone would accept a
    cycle whose differences add up to a turn, which no choice of bus angles gives.
    """
    branch, reference = case.branches, case.reference_buses[case.islands]
    own = np.angle(voltage[reference])
    angle = own + np.angle(voltage * np.exp(-1j * own))
    limited = np.isfinite(branch.angle_min_deg) | np.isfinite(branch.angle_max_deg)
    f, t = branch.from_bus[limited], branch.to_bus[limited]
    low, high, shift = np.radians([branch.angle_min_deg, branch.angle_max_deg, branch.shift_deg])
    # A whole turn would escape a limit on one side, so the open side ends after half a turn.
    low, high = (
        np.where(np.isinf(low), np.minimum(np.minimum(shift, 0), high) - np.pi, low),
        np.where(np.isinf(high), np.maximum(np.maximum(shift, 0), low) + np.pi, high),
    )
    low = (low[limited] - TOLERANCE - angle[f] + angle[t]) / (2 * np.pi)
    high = (high[limited] + TOLERANCE - angle[f] + angle[t]) / (2 * np.pi)
    least, most = np.ceil(low), np.floor(high)
    broken = least > most  # no number of turns suits these, so they get the nearest
    least[broken] = most[broken] = np.round((low[broken] + high[broken]) / 2)
    turns = _potentials(np.r_[t, f], np.r_[f, t], np.r_[most, -least], len(angle))
    return np.asarray(angle + 2 * np.pi * (turns - turns[reference]))


def _potentials(tail: Ints, head: Ints, most: Floats, count: int) -> Floats:
    """Numbers with value[head] − value[tail] ≤ most, if any exist, by Bellman and Ford's method."""
    value, deepest = np.zeros(count), most[most < 0].sum()
    for _ in range(count):
        arcs = np.flatnonzero(value[tail] + most < value[head])
        if not len(arcs) or value.min() < deepest:  # only a negative cycle leads that low
            break
        np.minimum.at(value, head[arcs], value[tail[arcs]] + most[arcs])
    return value


def _block_excesses(horizon: Horizon, voltage: Complexes, controls: Floats) -> Excesses:
    if not horizon.blocks:
        yield from _bus_excesses(horizon, voltage, controls)
        yield from _branch_excesses(horizon.case, voltage)
        yield from _control_excesses(horizon.case, controls)
    for t in range(len(horizon.blocks)):
        alone, own = Horizon.single(horizon.period(t)), np.arange(len(horizon))[:, None] == t
        for kind, table, excess in _block_excesses(alone, voltage[[t]], controls[[t]]):
            yield kind, table, np.where(own, excess, 0)


def _bus_excesses(horizon: Horizon, voltage: Complexes, controls: Floats) -> Excesses:
    case, bus = horizon.case, horizon.case.buses
    gains, (balances, columns) = case.controls.injections
    injected = np.zeros((len(horizon), 2 * len(bus)))
    np.add.at(injected.T, balances, (gains * controls[:, columns]).T)
    mw, mvar = np.hsplit(injected, 2)
    shunt = (bus.shunt_mw - 1j * bus.shunt_mvar) * abs(voltage) ** 2
    surplus = (mw - horizon.loads.mw + 1j * (mvar - horizon.loads.mvar) - shunt) / case.base_mva
    s_from, s_to = end_flows(case, voltage)
    np.subtract.at(surplus.T, case.branches.from_bus, s_from.T)
    np.subtract.at(surplus.T, case.branches.to_bus, s_to.T)
    yield "voltage limit", bus, _outside(abs(voltage), bus.vmin, bus.vmax)
    rounding = _rounding(case, controls)
    yield "active power balance", bus, abs(surplus.real) + rounding
    yield "reactive power balance", bus, abs(surplus.imag) + rounding


def _rounding(case: Case, controls: Floats) -> Floats:
    """What rounding may hide in each balance: a voltage's last digit over z, and an output's."""
    branch, n = case.branches, len(case.buses)
    size = np.zeros((len(controls), n))
    np.add.at(size.T, case.controls.balance % n, abs(controls.T) / case.base_mva)
    for end in (branch.from_bus, branch.to_bus):
        size += np.bincount(end, 1 / abs(branch.z), n)
    return 2 * np.finfo(float).eps * size


def _branch_excesses(case: Case, voltage: Complexes) -> Excesses:
    branch = case.branches
    power, current = np.abs(end_flows(case, voltage)), np.abs(end_currents(case, voltage))
    yield "rating", branch, power.max(axis=0) - branch.rating_mva / case.base_mva
    yield "current limit", branch, current.max(axis=0) - branch.current_mva / case.base_mva
    angle = np.array([bus_angles(case, period) for period in voltage])
    across = angle[:, branch.from_bus] - angle[:, branch.to_bus]
    low, high = np.radians([branch.angle_min_deg, branch.angle_max_deg])
    yield "angle limit", branch, _outside(across, low, high)


def _control_excesses(case: Case, controls: Floats) -> Excesses:
    gen, dc, at = case.generators, case.dc_lines, case.controls
    excess = _outside(controls, at.lower, at.upper) / (base := case.base_mva)
    yield "active power limit", gen, excess[:, at.pg]
    yield "reactive power limit", gen, excess[:, at.qg]
    if gen.capability.size:
        yield (
            "capability curve",
            gen,
            _curve_excess(gen, controls[:, at.pg], controls[:, at.qg]) / base,
        )
    yield "active power limit", dc, excess[:, at.dc_p]
    yield "reactive power limit at the from end", dc, excess[:, at.dc_q_from]
    yield "reactive power limit at the to end", dc, excess[:, at.dc_q_to]
    yield "fixed loss", dc, excess[:, at.dc_loss]


def _curve_excess(gen: Generators, p: Floats, q: Floats) -> Floats:
    """A side of a curve is read as a piecewise-linear cost is. Without one there is no excess."""
    low, high = (
        Costs(linear=np.zeros(len(gen)), points=gen.capability[:, :, [0, k]]) for k in (1, 2)
    )
    beyond = [_outside(mvar, low.at(mw), high.at(mw)) for mw, mvar in zip(p, q, strict=True)]
    return np.where(low.corners > 0, beyond, 0)


def _ramp_excesses(horizon: Horizon, controls: Floats) -> Excesses:
    gen, base = horizon.case.generators, horizon.case.base_mva
    output = controls[:, horizon.case.controls.pg]
    before = np.r_[output[:1], output[:-1]]
    change = abs(output - before)
    if horizon.ramp is not None:
        yield (
            "ramp limit",
            gen,
            np.where(horizon.ramped, change - horizon.ramp * abs(before), 0) / base,
        )
    if horizon.ramp_pmax is not None:
        allowed = horizon.ramp_pmax * horizon.capacity_mw if horizon.ramp_pmax else 0  # not 0 · ∞
        yield "ramp limit", gen, np.where(horizon.ramped, change - allowed, 0) / base


def _outside(value: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.asarray(np.maximum(lower - value, value - upper))


def _largest(kind: str, table: Element, excess: Floats) -> Violation:
    period, position = map(int, np.unravel_index(excess.argmax(), excess.shape))
    return Violation(float(excess[period, position]), kind, describe(table, position), period)
