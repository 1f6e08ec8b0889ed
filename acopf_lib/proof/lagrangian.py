"""The verifier: a lower bound on the cost of every AC point, from any multipliers at all.

Each constraint g ≥ 0 that AC points satisfy, times a multiplier μ ≥ 0, is taken from the cost, and
so is each equation times a multiplier of any sign. No AC point costs less than the least value of
this Lagrangian. It is linear in the network's quantities, so the code collects the weight on each
one; a complex weight ω on X stands for Re(conj(ω) X). The least value over the controls' limits,
the voltage limits and each branch's cone then has a closed form.

Nothing here depends on a solver or on the models, and all arithmetic is on intervals.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.cliques import clique_terms
from acopf_lib.proof.controls import least_control_cost, ramp_terms, safe_price
from acopf_lib.proof.interval import Box, Interval, cis, exact, where
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.pendants import pendant_limits


def lagrangian_bound(horizon: Horizon, periods: Sequence[Multipliers], costs: bool = True) -> float:
    """A number that no AC point's cost is below; −∞ if these multipliers prove nothing.

    With `costs` false every cost is zero, so a positive result proves that no AC point exists.
    """
    if len(periods) != len(horizon):
        raise ValueError(f"{len(periods)} sets of multipliers for {len(horizon)} periods")
    with np.errstate(all="ignore"):
        ramp_weights, total = ramp_terms(horizon, periods)
        for t, (multipliers, ramp) in enumerate(zip(periods, ramp_weights, strict=True)):
            total += period_value(horizon, t, multipliers, ramp, costs)
    return float(total.lo) if np.isfinite(total.lo) else -np.inf


def period_value(
    horizon: Horizon, t: int, multipliers: Multipliers, ramp: Interval | None, costs: bool = True
) -> Interval:
    """One period's share of the bound, given the ramp rows' weights on its generators."""
    case, loads = horizon.case, horizon.loads
    price = safe_price(case, multipliers["balance"], ramp, costs)
    payments = exact(loads.mw[t]) * price.real + exact(loads.mvar[t]) * price.imag
    if costs and case.load_credit:
        payments -= exact(loads.mw[t]) * case.load_credit
    network = _Network(case, {**multipliers, "balance": price}, np.r_[loads.mw[t], loads.mvar[t]])
    return payments.total() + least_control_cost(case, price, ramp, costs) + network.least_value()


def voltage_weights(case: Case, multipliers: Multipliers) -> Floats:
    """The final weight on each bus's v: positive where Vmin carries it, negative for Vmax."""
    with np.errstate(all="ignore"):
        network = _Network(case, multipliers, np.r_[case.buses.load_mw, case.buses.load_mvar])
        network.least_value()
    return network.v.lo


class _Network:
    """The part of one period's Lagrangian that the buses and branches contribute."""

    def __init__(self, case: Case, multipliers: Multipliers, load: Floats) -> None:
        self.case, self.multipliers, self.base = case, multipliers, case.base_mva
        self.load = load
        self.bus, self.branch = bus, branch = case.buses, case.branches
        self.ends = {"from": branch.from_bus, "to": branch.to_bus}
        self.vmin, self.vmax = exact(bus.vmin), exact(bus.vmax)

        # The weights, at first those of the power balances.
        price = Box.of(multipliers["balance"].real, multipliers["balance"].imag)
        zero = exact(np.zeros(len(branch)))
        self.v = price.re * bus.shunt_mw - price.im * bus.shunt_mvar
        self.flow = {end: (price * self.base)[k] for end, k in self.ends.items()}
        self.v_at, self.i2 = dict.fromkeys(self.ends, zero), dict.fromkeys(self.ends, zero)
        self.w = Box(zero, zero)
        self.constant = exact(0.0)

    def least_value(self) -> Interval:
        for end in self.ends:
            self.thermal_limit(end)
            self.current_limits(end)
            self.pendant_limit(end)
        self.voltage_product_limits()
        self.angle_limits()
        self.parallel_branches_agree()
        self.clique_cuts()
        self.minimise_over_cones()
        for end, k in self.ends.items():
            self.v += self.v_at[end].summed(k, len(self.bus))
        v = Interval(self.vmin.square().lo, self.vmax.square().hi)
        return self.constant + (self.v * v).total()

    def inequality(self, family: str, holds: Bools) -> tuple[Ints, Interval]:
        """The branches whose constraint holds and has a positive multiplier; the multipliers."""
        mu = self.multipliers.get(family, np.zeros(len(holds)))
        k = np.flatnonzero(holds & (mu > 0))
        return k, exact(mu[k])

    def spread(self, k: Ints, values: Interval) -> Interval:
        """Values on the branches k, and zero on the others."""
        lo, hi = np.zeros((2, len(self.branch)))
        lo[k], hi[k] = values.lo, values.hi
        return Interval(lo, hi)

    def weigh_w(self, k: Ints, weight: Box) -> None:
        if len(k):
            self.w += Box(self.spread(k, weight.re), self.spread(k, weight.im))

    def thermal_limit(self, end: str) -> None:
        """|S| ≤ rating, so rating · |ω| + Re(conj(ω) S) ≥ 0 for any ω."""
        rated = np.isfinite(self.branch.rating_mva)
        given = np.where(rated, self.multipliers.get(f"thermal_{end}", 0), 0)
        omega = Box.of(given.real, given.imag)
        self.flow[end] -= omega
        rating = exact(self.branch.rating_mva[rated]) / self.base
        self.constant -= (omega[rated].abs2().sqrt() * rating).total()

    def current_limits(self, end: str) -> None:
        """i2 ≤ limit², and i2 ≤ rating² / v, which is under rating² / Vmin² and its secant."""
        branch, at = self.branch, self.ends[end]
        k, mu = self.inequality(f"current_{end}", np.isfinite(branch.current_mva))
        self.i2[end] += self.spread(k, mu)
        self.constant -= (mu * (exact(branch.current_mva[k]) / self.base).square()).total()

        for family in [f"secant_{end}", *["i2_limit"] * (end == "from")]:
            k, mu = self.inequality(
                family, np.isfinite(branch.rating_mva) & (self.bus.vmin[at] > 0)
            )
            low, high = self.vmin[at[k]].square(), self.vmax[at[k]].square()
            ceiling = mu * (exact(branch.rating_mva[k]) / self.base).square() / low
            self.i2[end] += self.spread(k, mu)
            if family != "i2_limit":  # rating² / low · (1 + (low − v) / high)
                self.v_at[end] += self.spread(k, ceiling / high)
                ceiling *= 1 + low / high
            self.constant -= ceiling.total()

    def pendant_limit(self, end: str) -> None:
        """i2 is at most what a bus with no other branch can inject or draw."""
        if f"pendant_{end}" in self.multipliers:
            limit = pendant_limits(self.case, self.load)[self.ends[end]]
            k, mu = self.inequality(f"pendant_{end}", np.isfinite(limit))
            self.i2[end] += self.spread(k, mu)
            self.constant -= (mu * limit[k]).total()

    def voltage_product_limits(self) -> None:
        """Re(w e^{−jψ}) is at most its largest value within the voltage and angle limits."""
        for family, psi, direction in _SIDES:
            k, mu = self.inequality(family, np.ones(len(self.branch), bool))
            if not len(k):
                continue
            low, high = self.branch.angle_min_deg[k], self.branch.angle_max_deg[k]
            turns = (Interval(low, high) - psi) / 360
            off_peak = np.floor(turns.hi) < np.ceil(turns.lo)
            edges = [cis(np.where(off_peak, edge, 0)).dot(direction).hi for edge in (low, high)]
            f, t = self.branch.from_bus[k], self.branch.to_bus[k]
            size = Interval((self.vmin[f] * self.vmin[t]).lo, (self.vmax[f] * self.vmax[t]).hi)
            reach = (size * np.where(off_peak, np.maximum(*edges), 1.0)).hi
            self.weigh_w(k, direction * mu)
            self.constant -= (mu * reach).total()

    def angle_limits(self) -> None:
        """On a wedge φ ± δ: w lies within both edges, and Re(w e^{−jφ}) ≥ cos δ |V_from| |V_to|."""
        low, high, wedged = self.branch.angle_min_deg, self.branch.angle_max_deg, self.branch.wedged
        for family, edge, inward in [("angle_min", low, 1.0), ("angle_max", high, -1.0)]:
            k, mu = self.inequality(family, wedged)
            if len(k):
                normal = cis(edge[k])
                self.weigh_w(k, Box(normal.im, -normal.re) * (mu * inward))

        for family, corner in [("lifted_low", self.bus.vmin), ("lifted_high", self.bus.vmax)]:
            k, mu = self.inequality(family, wedged)
            if not len(k):
                continue
            half_low, half_high = cis(low[k] / 2), cis(high[k] / 2)
            self.weigh_w(k, half_low * half_high * -mu)
            mu_cos = mu * half_low.dot(half_high)
            # |V_from| |V_to| ≥ b |V_from| + a |V_to| − ab;  |V| ≥ (v + Vmin Vmax) / (Vmin + Vmax)
            a, b = corner[self.branch.from_bus[k]], corner[self.branch.to_bus[k]]
            self.constant -= (mu_cos * a * b).total()
            for end, other in [("from", b), ("to", a)]:
                vmin, vmax = self.vmin[self.ends[end][k]], self.vmax[self.ends[end][k]]
                weight = mu_cos * other / (vmin + vmax)
                self.v_at[end] += self.spread(k, weight)
                self.constant += (weight * vmin * vmax).total()

    def parallel_branches_agree(self) -> None:
        """A branch has the w of the first one between its buses, conjugated if they are opposed."""
        f, t = self.branch.from_bus, self.branch.to_bus
        pair = np.minimum(f, t) * len(self.bus) + np.maximum(f, t)
        _, first, group = np.unique(pair, return_index=True, return_inverse=True)
        given = self.multipliers.get("parallel", np.zeros(len(f)))
        k = np.flatnonzero(given)
        lead, omega = first[group[k]], given[k]
        self.weigh_w(k, Box.of(-omega.real, -omega.imag))
        self.w += Box.of(omega.real, np.where(f[k] == f[lead], 1, -1) * omega.imag).summed(
            lead, len(f)
        )

    def clique_cuts(self) -> None:
        """A sum of squares |Σ a_i V_i|² is not negative."""
        if "clique_factor" in self.multipliers:
            on_v, on_w, rest = clique_terms(self.case, self.multipliers)
            self.v, self.w, self.constant = self.v - on_v, self.w - on_w, self.constant - rest

    def minimise_over_cones(self) -> None:
        """Restate each branch's weights on u, S = p + jq and l, and minimise over |S|² ≤ u l."""
        branch, tap2 = self.branch, exact(self.branch.tap).square()
        z, nu = Box.of(branch.r, branch.x), exact(self.multipliers.get("drop", 0.0))
        y_from, y_to = Box.of(branch.g_from, -branch.b_from), Box.of(branch.g_to, -branch.b_to)
        flow_to, i2_from, i2_to = self.flow["to"], self.i2["from"] / tap2, self.i2["to"]

        # With y conjugated, R = S − z l and κ = z / z_back:
        #   S_to = y v_to − conj(κ) R          i2_to = |κ|² l + |y|² v_to − 2 Re(conj(y κ) R)
        #   S_from = S + y u                   i2_from · tap² = l + |y|² u + 2 Re(conj(y) S)
        #   w = tap e^{j shift} (u − conj(z) S)         0 = v_to − u + 2 Re(conj(z) S) − |z|² l
        self.v_at["to"] += flow_to.dot(y_to) + i2_to * y_to.abs2() - nu
        minus_r = flow_to + y_to * (2 * i2_to)
        if not np.isnan(branch.r_back).all():
            z_back = Box.of(branch.z_back.real, branch.z_back.imag)
            kappa = z * z_back.conj() * (exact(1.0) / z_back.abs2())
            minus_r, i2_to = minus_r * kappa, i2_to * kappa.abs2()
        w = self.w * cis(branch.shift_deg).conj() * branch.tap
        on_s = self.flow["from"] + y_from * (2 * i2_from) - minus_r - z * Box(w.re + 2 * nu, w.im)
        on_l = i2_from + i2_to + minus_r.dot(z) + nu * z.abs2()
        on_u = self.flow["from"].dot(y_from) + i2_from * y_from.abs2() + w.re + nu

        # For γ > 0, Re(conj(ω) S) + γ l ≥ −|ω|² u / 4γ on the cone. A weight on l that is too small
        # is raised to γ, and the difference is paid for at l's upper limit.
        pull, u_max = on_s.abs2().hi, (self.vmax[branch.from_bus].square() / tap2).hi
        l_max = self.largest_current(z, y_from, exact(u_max).sqrt())
        gamma = np.maximum(on_l.lo, np.sqrt(pull * u_max / l_max) / 8 + 1e-150)
        self.v_at["from"] += (on_u - exact(pull) / (4 * gamma)) / tap2
        self.constant -= ((exact(gamma) - on_l.lo) * l_max).total()

    def largest_current(self, z: Box, y_from: Box, largest_voltage: Interval) -> Floats:
        """An upper limit on l, from the voltages across z or from the limits at the from end."""
        branch, vmin = self.branch, self.bus.vmin[self.branch.from_bus]
        by_voltage = (largest_voltage + self.vmax[branch.to_bus]).square() / z.abs2()
        by_rating = where(vmin > 0, exact(branch.rating_mva) / vmin, np.inf).hi
        terminal = exact(np.minimum(by_rating, branch.current_mva)) / self.base * branch.tap
        by_limit = (terminal + y_from.abs2().sqrt() * largest_voltage).square()
        return np.asarray(np.fmin(by_voltage.hi, by_limit.hi))  # an absent limit gives NaN or ∞


_SIDES = [
    ("c_max", 0.0, Box.of(1.0, 0.0)),
    ("s_max", 90.0, Box.of(0.0, 1.0)),
    ("c_min", 180.0, Box.of(-1.0, 0.0)),
    ("s_min", 270.0, Box.of(0.0, -1.0)),
]
