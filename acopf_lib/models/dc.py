"""The DC approximation: unit voltages, small angles, no losses and no reactive power.

It is not a relaxation. Its optimum may lie above or below that of the AC problem.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Constraint, Program, Space, side_by_side, zero
from acopf_lib.base.arrays import Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.families import at_most
from acopf_lib.models.ramp_limits import tying_rows


class DcVariables:
    """One period's voltage angles in radians, and its controls and branch flows in per unit."""

    def __init__(self, case: Case) -> None:
        branch, self.case, self.space = case.branches, _active_only(case), Space()
        swing = np.full(len(case.buses), np.inf)
        swing[case.reference_buses] = 0
        limit = np.minimum(branch.rating_mva, branch.current_mva) / case.base_mva
        self.angle = self.space.add("angle", np.arange(len(case.buses)), -swing, swing)
        self.controls, self.fixed_cost = add_controls(self.space, self.case)
        self.flow = self.space.add("flow", np.arange(len(branch)), -limit, limit)
        self.across = self.angle[branch.from_bus] - self.angle[branch.to_bus]


def dc_program(x: DcVariables, horizon: Horizon) -> Program:
    """DCOPF as MATPOWER states it, for every period, with the ramp limits between them."""
    network, supply = [ohms_law(x), *angle_limits(x)], net_supply(x)
    periods = [
        Program(x.space.variables, [zero("balance", supply - load), *network], x.fixed_cost)
        for load in horizon.loads.mw / x.case.base_mva
    ]
    controls = [x.controls.shifted(t * periods[0].width) for t in range(len(horizon))]
    return side_by_side(periods).subject_to(*tying_rows(horizon, controls))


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
    """θmin ≤ θ_from − θ_to ≤ θmax."""
    branch = x.case.branches
    return [
        at_most("angle_min", -x.across, -np.radians(branch.angle_min_deg)),
        at_most("angle_max", x.across, np.radians(branch.angle_max_deg)),
    ]


def _active_only(case: Case) -> Case:
    """The case with every reactive control fixed at zero, so that it has no variable or cost."""
    ends = ["qmin_from_mvar", "qmax_from_mvar", "qmin_to_mvar", "qmax_to_mvar"]
    return case.replace(
        generators=case.generators.replace(qmin_mvar=0.0, qmax_mvar=0.0, q_cost=None),
        dc_lines=case.dc_lines.replace(**dict.fromkeys(ends, 0.0)),
    )
