"""The DC approximation: unit voltages, small angles, no losses and no reactive power.

It is not a relaxation. Its optimum may lie above or below that of the AC problem.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Constraint, Program, Space, zero
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.families import at_most
from acopf_lib.models.links import with_side_variables
from acopf_lib.models.point import Relaxed


class DcVariables:
    """One period's voltage angles in radians, and its controls and branch flows in per unit."""

    def __init__(self, case: Case) -> None:
        branch, self.case, self.space = case.branches, active_case(case), Space()
        swing = np.full(len(case.buses), np.inf)
        swing[case.reference_buses] = 0
        self.limit = limit = np.minimum(branch.rating_mva, branch.current_mva) / case.base_mva
        self.angle = self.space.add("angle", np.arange(len(swing)), -swing, swing, group="bus")
        self.controls, self.fixed_cost = add_controls(self.space, self.case)
        self.flow = self.space.add("flow", np.arange(len(branch)), -limit, limit, group="branch")
        self.across = self.angle[branch.from_bus] - self.angle[branch.to_bus]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DcPoint(Relaxed):
    """A solution with unit voltages, whose `power` is the flow. Angles are in radians."""

    angle: Floats

    @classmethod
    def of(cls, x: DcVariables, periods: Sequence[Floats], price: Floats) -> DcPoint:
        """From each period's variables, and the multipliers of its balances."""
        angle, flow, controls = (
            np.array([quantity.at(at) for at in periods])
            for quantity in (x.angle, x.flow, x.controls)
        )
        return cls(
            v=np.ones(angle.shape),
            power=flow + 0j,
            current=flow**2,
            controls=x.case.base_mva * controls,
            price=price / x.case.base_mva + 0j,
            angle=angle,
        )


def dc_periods(x: DcVariables, horizon: Horizon) -> list[Program]:
    """DCOPF as MATPOWER states it, as a program for each period."""
    network, supply = [ohms_law(x), *angle_limits(x)], net_supply(x)
    periods = [
        Program(x.space.variables, [zero("balance", supply - load), *network], x.fixed_cost)
        for load in horizon.loads.mw / x.case.base_mva
    ]
    return [with_side_variables(period, horizon, t) for t, period in enumerate(periods)]


def active_only(horizon: Horizon) -> Horizon:
    """The horizon with no reactive power in its side rows either."""
    if (fleet := horizon.fleet) is None:
        return horizon
    gen = fleet.generators.replace(qmin_mvar=0.0, qmax_mvar=0.0, q_cost=None)
    return horizon.with_fleet(dataclasses.replace(fleet, generators=gen))


def net_supply(x: DcVariables) -> Affine:
    """What each bus has for its load: generation − its shunt's draw − the flows that leave it."""
    bus, branch, n = x.case.buses, x.case.branches, len(x.case.buses)
    gain, (balance, control) = x.case.controls.injections
    active = balance < n
    generation = (gain[active] * x.controls[control[active]]).summed(balance[active], n)
    leaving = x.flow.summed(branch.from_bus, n) - x.flow.summed(branch.to_bus, n)
    return generation - bus.shunt_mw / x.case.base_mva - leaving


def ohms_law(x: DcVariables) -> Constraint:
    """x · tap · flow = θ_from − θ_to − shift."""
    branch = x.case.branches
    reactance: Floats = branch.x * branch.tap
    mismatch = x.across - np.radians(branch.shift_deg) - reactance * x.flow
    return zero("ohm", mismatch, scale=np.sqrt(np.maximum(abs(reactance), 1e-6)))


def angle_limits(x: DcVariables) -> list[Constraint]:
    """θmin ≤ θ_from − θ_to ≤ θmax, stated in the flow, so that no row joins two angles."""
    branch = x.case.branches
    across = branch.x * branch.tap * x.flow + np.radians(branch.shift_deg)
    return [
        at_most("angle_min", -across, -np.radians(branch.angle_min_deg)),
        at_most("angle_max", across, np.radians(branch.angle_max_deg)),
    ]


def active_case(case: Case) -> Case:
    """The case with every reactive control fixed at zero, so that it has no variable or cost."""
    ends = ["qmin_from_mvar", "qmax_from_mvar", "qmin_to_mvar", "qmax_to_mvar"]
    return case.replace(
        generators=case.generators.replace(qmin_mvar=0.0, qmax_mvar=0.0, q_cost=None),
        dc_lines=case.dc_lines.replace(**dict.fromkeys(ends, 0.0)),
    )


class DcPowerFlow:
    """The angles and flows that follow from the controls and the loads.

    They solve `equations` = load: each bus's balance, and then Ohm's law with no load. A reference
    bus has its angle in place of its balance. No row of `limits` may be negative.
    """

    def __init__(self, x: DcVariables) -> None:
        from scipy.sparse.linalg import splu  # slow to import

        program, self.buses = Program(x.space.variables, []), len(x.angle)
        self.loaded = ~np.isin(np.arange(self.buses), x.case.reference_buses)
        balance = net_supply(x) * self.loaded + x.angle * ~self.loaded
        self.equations = Affine.stacked([balance, ohms_law(x).rows])
        ratings = [at_most("rating", sign * x.flow, x.limit) for sign in (1, -1)]
        self.limits = Affine.stacked([c.rows for c in [*ratings, *angle_limits(x)]])
        self.controls = np.arange(self.buses, program.width - len(x.flow))
        self.states = np.setdiff1d(np.arange(program.width), self.controls)
        self.factors = splu(self.equations.matrix[:, self.states].tocsc())

    def at(self, pieces: Floats, load: Floats) -> Floats:
        """All of a period's variables, where `pieces` begins with those of the controls."""
        point = np.zeros(len(self.controls) + len(self.states))
        point[self.controls] = pieces[: len(self.controls)]
        right = -self.equations.at(point)
        right[: self.buses] += self.loaded * load
        point[self.states] = self.factors.solve(right)
        return point

    def by_load(self, rows: Ints, weights: Floats) -> Floats:
        """What a unit of load at each bus adds to these limits' rows, summed with these weights."""
        limits = self.limits[rows].matrix[:, self.states]
        return np.asarray(self.factors.solve(limits.T @ weights, "T")[: self.buses].T * self.loaded)

    def by_controls(self, rows: Ints) -> csr_array:
        """The distribution factors: what a unit of each control adds to these limits' rows."""
        supply, parts = self.equations.matrix[: self.buses, self.controls], []
        for some in np.array_split(rows, len(rows) // 100 + 1):  # which bounds the memory
            factors = -self.by_load(some, np.eye(len(some))) @ supply
            # A branch that splits the grid depends on few controls, but for rounding.
            parts.append(csr_array(factors * (abs(factors) > 1e-12)))
        return vstack(parts, format="csr")
