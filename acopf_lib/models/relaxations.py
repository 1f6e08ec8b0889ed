"""The convex relaxations of AC optimal power flow, from the weakest to the strongest."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from acopf_lib.algebra.program import Constraint, Program
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.models import families
from acopf_lib.models.variables import Variables

RHO = 100.0  # the paper's ρ: a branch whose α is larger is a bad-i2 branch


def jabr_relaxation(x: Variables) -> Program:
    """The cone (5) in place of the equation (4), with angle limits as bounds on c and s."""
    return x.program([*_network(x), *_angle_box(x), *_cones(x, jabr=np.ones(len(x.z), bool))])


def i2_relaxation(x: Variables) -> Program:
    """The same cone stated in the squared current i2, as (9), which the rating then limits."""
    cones = _cones(x, jabr=np.zeros(len(x.z), bool))
    return x.program([*_network(x), *_angle_box(x), families.i2_limits(x), *cones])


def i2_plus_relaxation(x: Variables, rho: float = RHO) -> Program:
    """The i2 relaxation without its large coefficients.

    Where α > ρ, the limit on i2 is divided by α, as in (19), and the Jabr cone stands in for the i2
    cone. The feasible set is that of `i2`, and in branch-flow coordinates so is the program.
    """
    alpha = i2_coefficient(x)
    bad, limits = alpha > rho, families.i2_limits(x)
    if x.coordinates == "vcs":
        scale = np.where(bad[limits.where], alpha[limits.where], limits.scale)
        limits = dataclasses.replace(limits, scale=scale)
    return x.program([*_network(x), *_angle_box(x), limits, *_cones(x, jabr=bad)])


def strong_relaxation(x: Variables) -> Program:
    """The i2 relaxation, with the angle and voltage limits restated in v, c and s.

    The secants imply i2's limit, and on a wedge the angle rows imply the bounds on c and s.
    """
    wedged = x.case.branches.wedged
    return x.program(
        [
            *_network(x),
            families.parallel_branches_agree(x),
            *families.current_secants(x),
            *families.angle_limits(x, np.flatnonzero(wedged)),
            *families.lifted_voltage_cuts(x, np.flatnonzero(wedged)),
            *families.voltage_product_limits(x, np.flatnonzero(angle_limited(x) & ~wedged)),
            families.branch_cones(x, x.all_branches),
        ]
    )


RELAXATIONS: dict[str, Callable[[Variables], Program]] = {
    "jabr": jabr_relaxation,
    "i2": i2_relaxation,
    "i2+": i2_plus_relaxation,
    "strong": strong_relaxation,
}


def i2_coefficient(x: Variables) -> Floats:
    """α, the coefficient of v_from in (10), which writes i2 in (v, c, s)."""
    return np.asarray(abs(1 / x.z + x.y_from) ** 2 / x.case.branches.tap**4)


def angle_limited(x: Variables) -> Bools:
    """Whether the angle limits exclude some direction of w."""
    return x.case.branches.angle_max_deg - x.case.branches.angle_min_deg < 360


def _network(x: Variables) -> list[Constraint]:
    return [
        families.power_balance(x),
        *families.voltage_drop(x),
        *families.thermal_limits(x),
        *families.current_limits(x),
        *families.capability_curves(x.case, x.controls),
    ]


def _angle_box(x: Variables) -> list[Constraint]:
    return families.voltage_product_limits(x, np.flatnonzero(angle_limited(x)))


def _cones(x: Variables, jabr: Bools) -> list[Constraint]:
    if not x.paper_cones:
        return [families.branch_cones(x, x.all_branches)]
    return [
        families.jabr_cones(x, np.flatnonzero(jabr)),
        families.i2_cones(x, np.flatnonzero(~jabr)),
    ]
