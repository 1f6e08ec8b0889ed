"""The families of constraints that relaxations are made of. Every AC point satisfies them all.

Each has its declaration, and its term in the certificate, in `proof/families.py`. Numbers in
brackets are the paper's equations.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint, disc, nonnegative, rotated_cone, zero
from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.models.variables import Variables


def power_balance(x: Variables) -> Constraint:
    """(1b) and (1c): at each bus, generation = load + conj(y_shunt) · v + its branches' flows."""
    bus, branch, n = x.case.buses, x.case.branches, len(x.case.buses)
    gain, (balance, control) = x.case.controls.injections
    generation = (np.where(balance < n, gain, 1j * gain) * x.controls[control]).summed(
        balance % n, n
    )
    demand = bus.load_mw + 1j * bus.load_mvar + (bus.shunt_mw - 1j * bus.shunt_mvar) * x.v
    flows = x.flow_from.summed(branch.from_bus, n) + x.flow_to.summed(branch.to_bus, n)
    return zero("balance", generation - demand / x.case.base_mva - flows)


def voltage_drop(x: Variables) -> list[Constraint]:
    """v_to = u − 2 (rp + xq) + |z|² l. In the paper's coordinates this is an identity."""
    if x.coordinates == "vcs":
        return []
    drop = 2 * (x.z.conj() * x.power).real - abs(x.z) ** 2 * x.current
    return [zero("drop", x.v_to - x.u + drop, group="branch")]


def branch_cones(x: Variables, where: Ints) -> Constraint:
    """p² + q² ≤ u · l: the set that the Jabr cone (5) and the i2 cone (9) both describe."""
    return rotated_cone(
        "branch_cone", x.power[where], x.u[where], x.current[where], where, enter_by_b=True
    )


def jabr_cones(x: Variables, where: Ints) -> Constraint:
    """(5): c² + s² ≤ v_from · v_to."""
    return rotated_cone(
        "jabr_cone", x.w[where], x.v_from[where], x.v_to[where], where, enter_by_b=True
    )


def i2_cones(x: Variables, where: Ints) -> Constraint:
    """(9): P² + Q² ≤ v · i2 at the from end."""
    return rotated_cone(
        "i2_cone", x.flow_from[where], x.v_from[where], x.i2_from[where], where, enter_by_b=True
    )


def thermal_limits(x: Variables) -> list[Constraint]:
    """(1k) and (22): P² + Q² ≤ rating² at both ends."""
    rating = x.case.branches.rating_mva / x.case.base_mva
    k = np.flatnonzero(np.isfinite(rating))
    return [
        disc("thermal_from", x.flow_from[k], rating[k], k),
        disc("thermal_to", x.flow_to[k], rating[k], k),
    ]


def capability_curves(case: Case, controls: Affine) -> list[Constraint]:
    """Q lies between the sides of its generator's capability curve, which bound a convex set."""
    p, q, rows = controls[case.controls.pg], controls[case.controls.qg], []
    for side in case.generators.curve_sides():
        g = side.generator
        normal = np.asarray(side.sign * (side.slope - 1j) / np.hypot(side.slope, 1), complex)
        inside = normal.real * (p[g] - side.p / case.base_mva)
        inside += normal.imag * (q[g] - side.q / case.base_mva)
        rows += [Constraint(side.name, Cone.NONNEGATIVE, inside, g, normal=normal)] * (len(g) > 0)
    return rows


def current_limits(x: Variables) -> list[Constraint]:
    """i2 ≤ limit² at both ends, where the case limits the current itself."""
    limit = (x.case.branches.current_mva / x.case.base_mva) ** 2
    return [at_most("current_from", x.i2_from, limit), at_most("current_to", x.i2_to, limit)]


def i2_limits(x: Variables) -> Constraint:
    """(19b): i2 ≤ rating² / Vmin² at the from end, since |S|² = v · i2 by (8)."""
    branch = x.case.branches
    with np.errstate(divide="ignore"):
        limit = (branch.rating_mva / x.case.base_mva / x.case.buses.vmin[branch.from_bus]) ** 2
    return at_most("i2_limit", x.i2_from, limit)


def current_secants(x: Variables) -> list[Constraint]:
    """At both ends, i2 lies under the secant of the convex rating² / v on [Vmin², Vmax²]."""
    bus, branch = x.case.buses, x.case.branches
    squared = (branch.rating_mva / x.case.base_mva) ** 2

    def secant(name: str, i2: Affine, end: Ints) -> Constraint:
        k = np.flatnonzero(np.isfinite(squared) & (bus.vmin[end] > 0))
        low, high = bus.vmin[end[k]] ** 2, bus.vmax[end[k]] ** 2
        ceiling = squared[k] / (low * high) * (low + high - x.v[end[k]])
        return nonnegative(name, ceiling - i2[k], k, np.maximum(1, squared[k] / low))

    return [
        secant("secant_from", x.i2_from, branch.from_bus),
        secant("secant_to", x.i2_to, branch.to_bus),
    ]


def voltage_product_limits(x: Variables, where: Ints) -> list[Constraint]:
    """c and s lie in the box that the voltage limits (1j) and angle limits (1l) leave them."""
    bus, branch = x.case.buses, x.case.branches[where]
    ends = np.array([branch.from_bus, branch.to_bus])
    smallest, largest = bus.vmin[ends].prod(axis=0), bus.vmax[ends].prod(axis=0)

    def extent(direction_deg: float) -> Floats:
        """The most that w extends in a direction."""
        cosine = _largest_cosine(branch.angle_min_deg, branch.angle_max_deg, direction_deg)
        return np.asarray(cosine * np.where(cosine > 0, largest, smallest))

    c, s = x.w[where].real, x.w[where].imag
    return [
        nonnegative("c_max", extent(0) - c, where),
        nonnegative("s_max", extent(90) - s, where),
        nonnegative("c_min", extent(180) + c, where),
        nonnegative("s_min", extent(270) + s, where),
    ]


def angle_limits(x: Variables, where: Ints) -> list[Constraint]:
    """(1l): tan(θmin) · c ≤ s ≤ tan(θmax) · c, written so that it holds for any wedge."""
    branch = x.case.branches
    low, high = np.radians(branch.angle_min_deg[where]), np.radians(branch.angle_max_deg[where])
    return [
        nonnegative("angle_min", (np.exp(-1j * low) * x.w[where]).imag, where),
        nonnegative("angle_max", -(np.exp(-1j * high) * x.w[where]).imag, where),
    ]


def lifted_voltage_cuts(x: Variables, where: Ints) -> list[Constraint]:
    """The two lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck.

    For angle limits φ ± δ, Re(w e^{−jφ}) ≥ cos δ · |V_from| |V_to|. The product is at least its
    McCormick plane at the corner (a, b) of the voltage limits, and each |V| is at least its
    secant (v + Vmin · Vmax) / (Vmin + Vmax).
    """
    bus, branch = x.case.buses, x.case.branches[where]
    f, t = branch.from_bus, branch.to_bus
    low, high = np.radians(branch.angle_min_deg), np.radians(branch.angle_max_deg)
    along = (np.exp(-0.5j * (low + high)) * x.w[where]).real
    magnitude = (x.v + bus.vmin * bus.vmax) / (bus.vmin + bus.vmax)

    def cut(name: str, a: Floats, b: Floats) -> Constraint:
        plane = b * magnitude[f] + a * magnitude[t] - a * b
        return nonnegative(name, along - np.cos((high - low) / 2) * plane, where)

    return [
        cut("lifted_low", bus.vmin[f], bus.vmin[t]),
        cut("lifted_high", bus.vmax[f], bus.vmax[t]),
    ]


def parallel_branches_agree(x: Variables) -> Constraint:
    """A branch has the w of the first one between its buses, conjugated if they are opposed."""
    f, t = x.case.branches.from_bus, x.case.branches.to_bus
    pair = np.minimum(f, t) * len(x.case.buses) + np.maximum(f, t)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    k = np.flatnonzero(first[group] != x.all_branches)
    twin = first[group[k]]
    shared = x.w[twin].real + np.where(f[k] == f[twin], 1j, -1j) * x.w[twin].imag
    size = np.maximum(abs(x.z[k]), abs(x.z[twin])) + abs(x.ratio[k] - x.ratio[twin])
    return zero("parallel", x.w[k] - shared, k, size if x.coordinates == "branch-flow" else 1.0)


def at_most(name: str, quantity: Affine, limit: Floats) -> Constraint:
    """quantity ≤ limit, where the limit is finite."""
    k = np.flatnonzero(np.isfinite(limit))
    return nonnegative(name, limit[k] - quantity[k], k, np.maximum(1, limit[k]))


def _largest_cosine(low_deg: Floats, high_deg: Floats, direction_deg: float) -> Floats:
    """The most that cos(θ − direction) can be for θ in [low, high]."""
    low, high = np.clip([low_deg, high_deg], -1e6, 1e6) - direction_deg
    passes_peak: Bools = np.floor(high / 360) >= np.ceil(low / 360)
    return np.where(passes_peak, 1.0, np.maximum(np.cos(np.radians(low)), np.cos(np.radians(high))))
