"""Each family of constraints, declared once, with the term that it adds to the Lagrangian.

For a constraint g ≥ 0 with multiplier μ, the term is −μ · g. The rows that a solver sees are
written apart, under the same names, in `models/`. Numbers in brackets are the paper's equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import HELD_ON_DC_LINES
from acopf_lib.proof.interval import Box, Interval, cis, exact, where
from acopf_lib.proof.multipliers import Family, Multipliers
from acopf_lib.proof.nodal import add_nodal_limits
from acopf_lib.proof.pendants import pendant_currents
from acopf_lib.proof.weights import ENDS, Weights


class Step(NamedTuple):
    """A term `now` · P(t) + `before` · P(t−1) + `constant`, on the generators that are `used`."""

    used: Bools
    now: Interval
    before: Interval
    constant: Interval


Term = Callable[[Weights], None]

# The balances give the first weights, and the voltage drops are part of the closing minimisation.
FAMILIES = {
    "balance": Family("balance", "buses", complex, in_mw=True),
    "drop": Family("drop", "branches"),
}
# `controls.py` has the term of a capability curve's two sides.
FAMILIES |= {name: Family(name, "generators", complex, True) for name in ("curve_min", "curve_max")}
# `side_rows.py` has the term of all these links. It reads their rows from the problem.
SIDE_FAMILIES = (
    "available", "available_min", "available_max", "energy", "charge_max", "discharge_min",
    "discharge_max", "switch", "min_up", "min_down", "p_min", "p_max", "stop_max", "q_min", "q_max",
    "first_stop", "step_up", "step_down", "share_up", "share_down", "corners_on", "corners_p",
    "redispatch_up", "redispatch_down", "held_output", "held_voltage", *HELD_ON_DC_LINES,
)  # fmt: skip
FAMILIES |= {name: Family(name, "generators", ties_periods=True) for name in SIDE_FAMILIES}
RAMPS = "ramp_up", "ramp_down", "ramp_pmax_up", "ramp_pmax_down"
FAMILIES |= {name: Family(name, "generators", in_mw=True, ties_periods=True) for name in RAMPS}
TERMS: list[tuple[Term, set[str]]] = []


def term(*families: Family) -> Callable[[Term], Term]:
    """Declare families within a period. The function adds their term to that period's weights."""

    def declare(function: Term) -> Term:
        FAMILIES.update({family.name: family for family in families})
        TERMS.append((function, {family.name for family in families}))
        return function

    return declare


def ties_periods(name: str) -> bool:
    """Whether rows or multipliers of this name are links."""
    return name in FAMILIES and FAMILIES[name].ties_periods


def untied(multipliers: Multipliers) -> Multipliers:
    """A period's multipliers, without those that tie it to another."""
    return {name: values for name, values in multipliers.items() if not ties_periods(name)}


def _by_branch(*names: str, dtype: type = float) -> list[Family]:
    return [Family(name, "branches", dtype) for name in names]


@term(*_by_branch("thermal_from", "thermal_to", dtype=complex))
def thermal_limits(weights: Weights) -> None:
    """(1k): |S| ≤ rating, so rating · |ω| + Re(conj(ω) S) ≥ 0 for any ω."""
    case = weights.case
    rated = np.isfinite(case.branches.rating_mva)
    rating = exact(case.branches.rating_mva[rated]) / case.base_mva
    for end in ENDS:
        given = np.where(rated, weights.multipliers.get(f"thermal_{end}", 0), 0)
        omega = Box.of(given.real, given.imag)
        weights.flow[end] -= omega
        weights.constant -= (omega[rated].abs2().sqrt() * rating).total()


@term(*_by_branch("current_from", "current_to"))
def current_limits(weights: Weights) -> None:
    """i2 ≤ limit², where the case limits the current itself."""
    limit = weights.case.branches.current_mva
    for end in ENDS:
        k, mu = weights.inequality(f"current_{end}", np.isfinite(limit))
        weights.i2[end] += weights.on_branches(k, mu)
        weights.constant -= (mu * (exact(limit[k]) / weights.case.base_mva).square()).total()


@term(*_by_branch("i2_limit", "secant_from", "secant_to"))
def i2_limits(weights: Weights) -> None:
    """i2 ≤ rating² / v by (8), which is under its secant, and under (19b)'s rating² / Vmin²."""
    case, rating = weights.case, weights.case.branches.rating_mva
    for family, end in [("secant_from", "from"), ("i2_limit", "from"), ("secant_to", "to")]:
        bus = weights.bus_at[end]
        k, mu = weights.inequality(family, np.isfinite(rating) & (case.buses.vmin[bus] > 0))
        low, high = weights.vmin[bus[k]].square(), weights.vmax[bus[k]].square()
        ceiling = mu * (exact(rating[k]) / case.base_mva).square() / low
        weights.i2[end] += weights.on_branches(k, mu)
        if family != "i2_limit":  # rating² / low · (1 + (low − v) / high)
            weights.v_at[end] += weights.on_branches(k, ceiling / high)
            ceiling *= 1 + low / high
        weights.constant -= ceiling.total()


@term(*_by_branch("pendant_from", "pendant_to"))
def pendant_limits(weights: Weights) -> None:
    """i2 is at most what a bus with no other branch can inject or draw."""
    largest = pendant_currents(weights.case, weights.load)
    for end in ENDS:
        limit = largest[weights.bus_at[end]]
        k, mu = weights.inequality(f"pendant_{end}", np.isfinite(limit))
        weights.i2[end] += weights.on_branches(k, mu)
        weights.constant -= (mu * limit[k]).total()


@term(Family("nodal_low", "buses"), Family("nodal_high", "buses"))
def nodal_limits(weights: Weights) -> None:
    """The current into a bus is at most what its injection allows."""
    add_nodal_limits(weights)


@term(*_by_branch("c_min", "c_max", "s_min", "s_max"))
def voltage_product_limits(weights: Weights) -> None:
    """Re(w e^{−jψ}) is at most what the voltage limits (1j) and angle limits (1l) allow."""
    branch, vmin, vmax = weights.case.branches, weights.vmin, weights.vmax
    for family, psi, direction in [
        ("c_max", 0.0, Box.of(1.0, 0.0)),
        ("s_max", 90.0, Box.of(0.0, 1.0)),
        ("c_min", 180.0, Box.of(-1.0, 0.0)),
        ("s_min", 270.0, Box.of(0.0, -1.0)),
    ]:
        k, mu = weights.inequality(family, np.ones(len(branch), bool))
        if not len(k):
            continue
        low, high = branch.angle_min_deg[k], branch.angle_max_deg[k]
        turns = (Interval(low, high) - psi) / 360
        off_peak = np.floor(turns.hi) < np.ceil(turns.lo)
        edges = [cis(np.where(off_peak, edge, 0)).dot(direction).hi for edge in (low, high)]
        f, t = branch.from_bus[k], branch.to_bus[k]
        size = Interval((vmin[f] * vmin[t]).lo, (vmax[f] * vmax[t]).hi)
        largest = (size * np.where(off_peak, np.maximum(*edges), 1.0)).hi
        weights.add_to_w(k, direction * mu)
        weights.constant -= (mu * largest).total()


@term(*_by_branch("angle_min", "angle_max"))
def angle_limits(weights: Weights) -> None:
    """(1l), where the limits make a wedge: w lies within both of its edges."""
    branch = weights.case.branches
    for family, edge, inward in [
        ("angle_min", branch.angle_min_deg, 1.0),
        ("angle_max", branch.angle_max_deg, -1.0),
    ]:
        k, mu = weights.inequality(family, branch.wedged)
        if len(k):
            normal = cis(edge[k])
            weights.add_to_w(k, Box(normal.im, -normal.re) * (mu * inward))


@term(*_by_branch("lifted_low", "lifted_high"))
def lifted_voltage_cuts(weights: Weights) -> None:
    """On a wedge φ ± δ, Re(w e^{−jφ}) ≥ cos δ · |V_from| |V_to|."""
    bus, branch = weights.case.buses, weights.case.branches
    for family, corner in [("lifted_low", bus.vmin), ("lifted_high", bus.vmax)]:
        k, mu = weights.inequality(family, branch.wedged)
        if not len(k):
            continue
        half_low, half_high = cis(branch.angle_min_deg[k] / 2), cis(branch.angle_max_deg[k] / 2)
        weights.add_to_w(k, half_low * half_high * -mu)
        mu_cos = mu * half_low.dot(half_high)
        # |V_from| |V_to| ≥ b |V_from| + a |V_to| − ab;  |V| ≥ (v + Vmin Vmax) / (Vmin + Vmax)
        a, b = corner[branch.from_bus[k]], corner[branch.to_bus[k]]
        weights.constant -= (mu_cos * a * b).total()
        for end, other in [("from", b), ("to", a)]:
            at = weights.bus_at[end][k]
            vmin, vmax = weights.vmin[at], weights.vmax[at]
            weight = mu_cos * other / (vmin + vmax)
            weights.v_at[end] += weights.on_branches(k, weight)
            weights.constant += (weight * vmin * vmax).total()


@term(*_by_branch("parallel", dtype=complex))
def parallel_branches_agree(weights: Weights) -> None:
    """A branch has the w of the first one between its buses, conjugated if they are opposed."""
    f, t = weights.bus_at["from"], weights.bus_at["to"]
    pair = np.minimum(f, t) * len(weights.case.buses) + np.maximum(f, t)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    k = np.flatnonzero(weights.multipliers["parallel"])
    twin, omega = first[group[k]], weights.multipliers["parallel"][k]
    weights.add_to_w(k, Box.of(-omega.real, -omega.imag))
    aligned = Box.of(omega.real, np.where(f[k] == f[twin], 1, -1) * omega.imag)
    weights.w += aligned.summed(twin, len(f))


def ramp_limits(horizon: Horizon, multipliers: Multipliers) -> Iterator[Step]:
    """(2): a · P(t−1) + b ∓ (P(t) − P(t−1)) ≥ 0.

    For a ramp in |P|, a · P + b is that share of the secant of |P| over the generator's limits.
    """
    low, high = horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    zero, spans_zero = np.zeros(len(low)), (low < 0) & (high > 0)
    allowances = {}
    if horizon.ramp is not None:
        secant = (exact(high) + low) / (exact(high) - low)
        a = where(spans_zero, secant, np.where(low >= 0, 1.0, -1.0))
        b = where(spans_zero, (1 - secant) * high, 0.0)
        allowances["ramp"] = a * horizon.ramp, b * horizon.ramp
    if horizon.ramp_pmax is not None:
        allowances["ramp_pmax"] = exact(zero), exact(horizon.capacity_mw) * horizon.ramp_pmax

    for kind, (a, b) in allowances.items():
        for direction, sign in [("up", 1.0), ("down", -1.0)]:
            mu = multipliers.get(f"{kind}_{direction}", zero)
            used = (mu > 0) & horizon.ramped & np.isfinite(a.lo + a.hi + b.lo + b.hi)
            yield Step(used, exact(sign * mu), -((a + sign) * mu), -(b * mu))
