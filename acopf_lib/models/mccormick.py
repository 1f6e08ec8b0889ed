"""The McCormick relaxation of the rectangular formulation: the weak baseline of the paper."""

from __future__ import annotations

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Constraint, Program, nonnegative, zero
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.models import families
from acopf_lib.models.variables import Variables


def mccormick_relaxation(x: Variables) -> Program:
    """With V = e + jf, each product of two coordinates is relaxed to its envelope over their box.

        v = e² + f²        c = e_from e_to + f_from f_to        s = f_from e_to − e_from f_to

    Nothing else ties c and s to v, so a loss can be negative. The angle limits are left out. The
    verifier has no multipliers for these rows: this model's value is a solver's objective.
    """
    bus, branch, n = x.case.buses, x.case.branches, len(x.case.buses)
    e, f = np.arange(n), n + np.arange(n)
    lower, upper = -np.tile(bus.vmax, 2), np.tile(bus.vmax, 2)
    reference = x.case.reference_buses  # its voltage is real and positive
    lower[e[reference]] = bus.vmin[reference]
    lower[f[reference]] = upper[f[reference]] = 0.0
    coordinates = x.space.add("rectangular", np.r_[e, e], lower, upper)
    envelopes: list[Constraint] = []

    def times(a: Ints, b: Ints) -> Affine:
        product = x.space.add("product", np.arange(len(a)))
        envelopes.extend(_envelope(product, coordinates, a, b, lower, upper))
        return product

    k, m = branch.from_bus, branch.to_bus
    c = times(e[k], e[m]) + times(f[k], f[m])
    s = times(f[k], e[m]) - times(e[k], f[m])
    return x.program(
        [
            families.power_balance(x),
            *families.voltage_drop(x),
            *families.thermal_limits(x),
            *families.current_limits(x),
            zero("squares", times(e, e) + times(f, f) - x.v),
            zero("products", c + 1j * s - x.w),
            families.parallel_branches_agree(x),
            *envelopes,
        ]
    )


def _envelope(
    product: Affine, y: Affine, a: Ints, b: Ints, lower: Floats, upper: Floats
) -> list[Constraint]:
    """At each corner (α, β) of the box, (y_a − α)(y_b − β) has a known sign."""
    sides = [(1.0, lower), (-1.0, upper)]
    return [
        nonnegative(
            "envelope",
            sign_a * sign_b * (product - beta[b] * y[a] - alpha[a] * y[b] + alpha[a] * beta[b]),
            np.arange(len(a)),
        )
        for sign_a, alpha in sides
        for sign_b, beta in sides
    ]
