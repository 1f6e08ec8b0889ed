"""The verifier: a lower bound on the cost of every AC point, from any multipliers at all.

Each constraint g ≥ 0 that AC points satisfy, times a multiplier μ ≥ 0, is taken from the cost, and
so is each equation times a multiplier of any sign. No AC point costs less than the least value of
this Lagrangian. It is linear in the network's quantities, so each family in `families.py` adds
its term to their weights. The least value over the controls' limits, the voltage limits and each
branch's cone then has a closed form.

Nothing here depends on a solver or on the models, and all arithmetic is on intervals.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.cliques import clique_terms
from acopf_lib.proof.controls import least_control_cost, link_terms, safe_price, with_curves
from acopf_lib.proof.families import FAMILIES, TERMS
from acopf_lib.proof.interval import Box, Interval, cis, exact, where
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.weights import Weights


def lagrangian_bound(
    horizon: Horizon, periods: Sequence[Multipliers], costs: bool = True, shedding: bool = False
) -> float:
    """A number that no AC point's cost is below; −∞ if these multipliers prove nothing.

    With `costs` false every cost is zero, so a positive result proves that no AC point exists.
    With `shedding`, only rows that hold with any share of each load shed are used.
    """
    if len(periods) != len(horizon):
        raise ValueError(f"{len(periods)} sets of multipliers for {len(horizon)} periods")
    with np.errstate(all="ignore"):
        ramps, on_v, constant = link_terms(horizon, periods, costs)
        alike = defaultdict(list)  # periods that differ only in their loads
        for t, (multipliers, ramp) in enumerate(zip(periods, ramps, strict=True)):
            tied = on_v[t] is not None or (ramp is not None and (ramp.lo.any() or ramp.hi.any()))
            alike[id(multipliers), t if tied or horizon.blocks else None].append(t)
        values = [
            period_values(horizon, [t, *rest], periods[t], ramps[t], costs, shedding, on_v[t]).lo
            for t, *rest in alike.values()
        ]
        total = exact(np.concatenate(values)).total() + constant
    return float(total.lo) if np.isfinite(total.lo) else -np.inf


def period_values(
    horizon: Horizon,
    ts: Sequence[int],
    multipliers: Multipliers,
    ramp: Interval | None,
    costs: bool = True,
    shedding: bool = False,
    on_v: Interval | None = None,
) -> Interval:
    """The shares of the bound of these blocks on one network, given the links' weights on them."""
    case, mw, mvar = horizon.networks[ts[0]], horizon.loads.mw[ts].T, horizon.loads.mvar[ts].T
    if len(case.branches) < len(horizon.case.branches):
        multipliers = in_service(multipliers, np.isin(horizon.case.branches.id, case.branches.id))
    weight, of_curves = with_curves(case, multipliers, ramp)
    price = safe_price(case, multipliers["balance"], weight, costs)
    payments = exact(mw) * price.real[:, None] + exact(mvar) * price.imag[:, None]
    if costs and case.load_credit:
        payments -= exact(mw) * case.load_credit
    load = np.r_[mw[:, 0], mvar[:, 0]]
    weights = _reduced_to_voltages(case, {**multipliers, "balance": price}, load, shedding)
    if len(ts) > 1 and weights.rests_on_load:
        apart = [period_values(horizon, [t], multipliers, ramp, costs, shedding) for t in ts]
        return Interval(
            np.concatenate([a.lo for a in apart]), np.concatenate([a.hi for a in apart])
        )
    v = Interval(weights.vmin.square().lo, weights.vmax.square().hi)
    network = weights.constant + ((weights.v if on_v is None else weights.v + on_v) * v).total()
    value = payments.total(axis=0) + least_control_cost(case, price, weight, costs) + network
    return value if of_curves is None else value + of_curves


def in_service(multipliers: Multipliers, branches: Bools) -> Multipliers:
    """A block's multipliers, which are stored for all branches of the case, on these alone."""
    return {
        name: values[branches]
        if name in FAMILIES and FAMILIES[name].element == "branches"
        else values
        for name, values in multipliers.items()
    }


def voltage_weights(case: Case, multipliers: Multipliers) -> Floats:
    """The final weight on each bus's v: positive where Vmin carries it, negative for Vmax."""
    with np.errstate(all="ignore"):
        load = np.r_[case.buses.load_mw, case.buses.load_mvar]
        return _reduced_to_voltages(case, multipliers, load).v.lo


def cone_weights(case: Case, multipliers: Multipliers) -> dict[str, Floats]:
    """The weights on v, p, q and l of the squares that the branches' cones drop from the bound."""
    with np.errstate(all="ignore"):
        load, branch = np.r_[case.buses.load_mw, case.buses.load_mvar], case.branches
        omega, gamma = _reduced_to_voltages(case, multipliers, load).cone
        on_v = omega.abs2().lo / (4 * gamma * branch.tap**2)
    v = np.bincount(branch.from_bus, on_v, len(case.buses)).astype(float)
    return {"v": v, "p": omega.re.lo, "q": omega.im.lo, "l": gamma}


def _reduced_to_voltages(
    case: Case, multipliers: Multipliers, load: Floats, shedding: bool = False
) -> Weights:
    """Add every family's term, and minimise over the branches. That leaves `v` and `constant`."""
    weights = Weights(case, multipliers, load, shedding)
    for add_term, families in TERMS:
        if not families.isdisjoint(multipliers):
            add_term(weights)
    if not {"clique_factor", "nodal_low", "nodal_high"}.isdisjoint(multipliers):
        on_v, on_w, rest = clique_terms(case, multipliers, weights.injected)
        weights.v -= on_v
        weights.w -= on_w
        weights.constant -= rest
    _minimise_over_cones(weights)
    for end, bus in weights.bus_at.items():
        weights.v += weights.v_at[end].summed(bus, len(case.buses))
    return weights


def _minimise_over_cones(weights: Weights) -> None:
    """Restate each branch's weights on u, S = p + jq and l, and minimise over |S|² ≤ u l."""
    branch = weights.case.branches
    tap2 = exact(branch.tap).square()
    z, nu = Box.of(branch.r, branch.x), exact(weights.multipliers.get("drop", 0.0))
    y_from, y_to = Box.of(branch.g_from, -branch.b_from), Box.of(branch.g_to, -branch.b_to)
    flow_to, i2_from, i2_to = weights.flow["to"], weights.i2["from"] / tap2, weights.i2["to"]

    # With y conjugated, R = S − z l and κ = z / z_back:
    #   S_to = y v_to − conj(κ) R          i2_to = |κ|² l + |y|² v_to − 2 Re(conj(y κ) R)
    #   S_from = S + y u                   i2_from · tap² = l + |y|² u + 2 Re(conj(y) S)
    #   w = tap e^{j shift} (u − conj(z) S)         0 = v_to − u + 2 Re(conj(z) S) − |z|² l
    weights.v_at["to"] += flow_to.dot(y_to) + i2_to * y_to.abs2() - nu
    minus_r = flow_to + y_to * (2 * i2_to)
    if not np.isnan(branch.r_back).all():
        z_back = Box.of(branch.z_back.real, branch.z_back.imag)
        kappa = z * z_back.conj() * (exact(1.0) / z_back.abs2())
        minus_r, i2_to = minus_r * kappa, i2_to * kappa.abs2()
    w = weights.w * cis(branch.shift_deg).conj() * branch.tap
    on_s = weights.flow["from"] + y_from * (2 * i2_from) - minus_r - z * Box(w.re + 2 * nu, w.im)
    on_l = i2_from + i2_to + minus_r.dot(z) + nu * z.abs2()
    on_u = weights.flow["from"].dot(y_from) + i2_from * y_from.abs2() + w.re + nu

    # For γ > 0, Re(conj(ω) S) + γ l ≥ −|ω|² u / 4γ on the cone. A weight on l that is too small
    # is raised to γ, and the difference is paid for at l's upper limit.
    omega2, u_max = on_s.abs2().hi, (weights.vmax[branch.from_bus].square() / tap2).hi
    l_max = _largest_current(weights, z, y_from, exact(u_max).sqrt())
    gamma = np.maximum(on_l.lo, np.sqrt(omega2 * u_max / l_max) / 8 + 1e-150)
    weights.v_at["from"] += (on_u - exact(omega2) / (4 * gamma)) / tap2
    weights.constant -= ((exact(gamma) - on_l.lo) * l_max).total()
    weights.cone = on_s, gamma


def _largest_current(weights: Weights, z: Box, y_from: Box, largest_voltage: Interval) -> Floats:
    """An upper limit on l, from the voltages across z or from the limits at the from end."""
    branch = weights.case.branches
    vmin = weights.case.buses.vmin[branch.from_bus]
    by_voltage = (largest_voltage + weights.vmax[branch.to_bus]).square() / z.abs2()
    by_rating = where(vmin > 0, exact(branch.rating_mva) / vmin, np.inf).hi
    terminal = exact(np.minimum(by_rating, branch.current_mva)) / weights.case.base_mva * branch.tap
    by_limit = (terminal + y_from.abs2().sqrt() * largest_voltage).square()
    return np.asarray(np.fmin(by_voltage.hi, by_limit.hi))  # an absent limit gives NaN or ∞
