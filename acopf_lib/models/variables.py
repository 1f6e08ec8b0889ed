"""The quantities of one period, as affine expressions in either system of coordinates."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Literal

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Constraint, Program, Space
from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.grid.case import Case
from acopf_lib.models.costs import add_controls
from acopf_lib.models.point import Relaxed

Coordinates = Literal["branch-flow", "vcs"]


class Variables:
    """v = |V|² at each bus, the controls, and three related quantities on each branch.

    `power` = p + jq flows into the series impedance z, `current` = l is that current squared, and
    `w` = c + js = V_from · conj(V_to). With u = v_from / tap², each determines the others:

        w = tap · e^{j shift} · (u − conj(z) · power)
        v_to = u − 2 Re(conj(z) · power) + |z|² l

    Branch-flow coordinates make p, q and l the variables. The paper's make c and s the variables,
    as in (3), which divides by z. The limits on v are (1j), and the controls' (1h) and (1i).
    """

    def __init__(self, case: Case, coordinates: Coordinates = "branch-flow") -> None:
        bus, branch = case.buses, case.branches
        self.case, self.coordinates, self.space = case, coordinates, Space()
        self.paper_cones = coordinates == "vcs"  # the Jabr and i2 cones as the paper writes them
        self.all_branches = every = np.arange(len(branch))
        self.z = z = branch.z
        self.ratio: Complexes = branch.ratio
        self.y_from, self.y_to = branch.g_from + 1j * branch.b_from, branch.g_to + 1j * branch.b_to
        self.back: Complexes = z / branch.z_back  # 1 on a reciprocal branch

        self.v = self.space.add("v", np.arange(len(bus)), bus.vmin**2, bus.vmax**2)
        self.controls, self.fixed_cost = add_controls(self.space, case)
        self.fixed_cost -= case.load_credit * float(bus.load_mw.sum())
        self.v_from, self.v_to = self.v[branch.from_bus], self.v[branch.to_bus]
        self.u = u = self.v_from / branch.tap**2
        of_branch = partial(self.space.add, where=every, group="branch")
        if coordinates == "branch-flow":
            self.power: Affine = of_branch("p") + 1j * of_branch("q")
            self.current: Affine = of_branch("l")
            self.w = self.ratio * (u - z.conj() * self.power)
        else:
            self.w = of_branch("c") + 1j * of_branch("s")
            self.power = (u - self.w / self.ratio) / z.conj()
            self.current = (u + self.v_to - 2 * (self.w / self.ratio).real) / abs(z) ** 2

    @cached_property
    def received(self) -> Affine:
        """The power that leaves the series impedance at the to end."""
        return self.power - self.current * self.z

    @cached_property
    def flow_from(self) -> Affine:
        """(6a) and (6c): the power into the from end."""
        return self.power + self.u * self.y_from.conj()

    @cached_property
    def flow_to(self) -> Affine:
        """(6b) and (6d): the power into the to end."""
        return self.v_to * self.y_to.conj() - self.received * self.back.conj()

    @cached_property
    def i2_from(self) -> Affine:
        """(10): |I_from|² = (l + |y|² u + 2 Re(y · power)) / tap²."""
        y = self.y_from
        behind_tap = self.current + self.u * abs(y) ** 2 + 2 * (self.power * y).real
        return behind_tap / self.case.branches.tap**2

    @cached_property
    def i2_to(self) -> Affine:
        """|I_to|² = l + |y|² v_to − 2 Re(y · received), on a reciprocal branch."""
        y, back = self.y_to, self.back
        cross = (self.received * y * back.conj()).real
        return self.current * abs(back) ** 2 + self.v_to * abs(y) ** 2 - 2 * cross

    def program(self, constraints: list[Constraint]) -> Program:
        """Minimise (1a), the cost of generation, subject to `constraints`."""
        return Program(list(self.space.variables), constraints, self.fixed_cost)

    def point(self, x: Floats, price: Complexes) -> Relaxed:
        """The quantities at the solution `x`."""
        return Relaxed(
            v=self.v.at(x)[None],
            power=self.power.at(x)[None],
            current=self.current.at(x)[None],
            controls=self.controls.at(x)[None] * self.case.base_mva,
            price=price[None],
        )

    def flows(self, point: Relaxed) -> tuple[Complexes, Complexes]:
        """The power into each branch at its from end and at its to end, by period."""
        branch = self.case.branches
        u, v_to = point.v[:, branch.from_bus] / branch.tap**2, point.v[:, branch.to_bus]
        received = point.power - self.z * point.current
        return (
            point.power + self.y_from.conj() * u,
            self.y_to.conj() * v_to - self.back.conj() * received,
        )
