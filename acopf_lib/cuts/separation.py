"""The paper's three families of cuts, measured in the paper's own coordinates.

The Jabr cone (5) and the i2 cone (9) both have the form (13), |point|² ≤ a · b, and so the cut
(21). They are one set, but a violation and an angle differ between the two. A thermal limit (22)
has the cut (23).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats, Ints
from acopf_lib.cuts.pool import Family, Pool
from acopf_lib.models.point import Relaxed
from acopf_lib.models.variables import Variables


class ConePoint(NamedTuple):
    """Values of x + jy, a and b, to set against the rotated cone (13): x² + y² ≤ a · b."""

    point: Complexes
    a: Floats
    b: Floats

    @property
    def violation(self) -> Floats:
        """x² + y² − a · b, which is positive outside the cone."""
        return np.asarray(abs(self.point) ** 2 - self.a * self.b)

    @property
    def radius(self) -> Floats:
        """The n₀ of (21): ‖(2x, 2y, a − b)‖."""
        return np.asarray(np.hypot(2 * abs(self.point), self.a - self.b))

    @property
    def normal(self) -> Floats:
        """(21): the deepest cut is (4x, 4y, a − b − n₀, b − a − n₀) · (x, y, a, b) ≤ 0."""
        a_less_b, n0 = self.a - self.b, self.radius
        return np.array([4 * self.point.real, 4 * self.point.imag, a_less_b - n0, -a_less_b - n0])

    @property
    def touching(self) -> Complexes:
        """point / a on the ray where that cut touches the cone."""
        return np.asarray(2 * self.point / (self.radius + self.a - self.b))


class Separator:
    """The cuts that one solution violates, and how far it is from the cuts in the pool."""

    def __init__(self, x: Variables, solution: Relaxed) -> None:
        self.x, self.solution, branch = x, solution, x.case.branches
        self.u = solution.v[:, branch.from_bus] / branch.tap**2
        self.rating = branch.rating_mva / x.case.base_mva
        self.flow = dict(zip([Family.LIMIT_FROM, Family.LIMIT_TO], x.flows(solution), strict=True))

    def violated(self, family: Family, among: Ints, t: int, epsilon: float) -> tuple[Ints, Floats]:
        """The branches whose inequality is violated by over ε, worst first, and by how much."""
        if family in self.flow:
            violation = abs(self.flow[family][t, among]) ** 2 - self.rating[among] ** 2
        else:
            violation = self._at_solution(family, t, among).violation
        worst = np.argsort(-violation, kind="stable")[: np.count_nonzero(violation > epsilon)]
        return among[worst], violation[worst]

    def cuts(self, family: Family, k: Ints, t: int) -> Pool:
        """The cut of this family on each of the branches k."""
        direction = self._direction(family, t, k)
        cuts = Pool(branch=k, family=np.array(family), period=np.array(t), direction=direction)
        return cuts[np.isfinite(cuts.direction)]

    def normals(self, cuts: Pool) -> Floats:
        """Each cut's normal vector in its own family's coordinates."""
        unit = np.exp(1j * np.angle(cuts.direction))
        normals = np.array([unit.real, unit.imag, *np.zeros((2, len(cuts)))])
        for family in (Family.JABR, Family.I2):
            chosen = cuts.family == family
            k, ray = cuts.branch[chosen], cuts.direction[chosen]
            normals[:, chosen] = self._restated(
                family, k, np.ones(len(k)), ray, abs(ray) ** 2
            ).normal
        return normals

    def slacks(self, cuts: Pool) -> Floats:
        """How far the solution lies inside each cut; negative where it violates one."""
        normals, slacks = self.normals(cuts), np.empty(len(cuts))
        for family in Family:
            chosen = cuts.family == family
            t, k, normal = cuts.period[chosen], cuts.branch[chosen], normals[:, chosen]
            if family in self.flow:
                flow = self.flow[family][t, k]
                slacks[chosen] = self.rating[k] - normal[0] * flow.real - normal[1] * flow.imag
            else:
                point, a, b = self._at_solution(family, t, k)
                slacks[chosen] = -(normal * [point.real, point.imag, a, b]).sum(axis=0)
        return slacks

    def _direction(self, family: Family, t: int, k: Ints) -> Complexes:
        if family in self.flow:
            return np.asarray(self.flow[family][t, k])
        x, tap2 = self.x, self.x.case.branches.tap[k] ** 2
        with np.errstate(all="ignore"):
            over_u = self._at_solution(family, t, k).touching * tap2
        if family is Family.JABR:
            return np.asarray((1 - over_u / x.ratio[k]) / x.z[k].conj())
        return np.asarray(over_u - x.y_from[k].conj())

    def _at_solution(self, family: Family, t: int | Ints, k: Ints) -> ConePoint:
        return self._restated(
            family, k, self.u[t, k], self.solution.power[t, k], self.solution.current[t, k]
        )

    def _restated(
        self, family: Family, k: Ints, u: Floats, power: Complexes, l: Floats
    ) -> ConePoint:
        """(u, p + jq, l) as (c + js, v_from, v_to), or as (P + jQ, v_from, i2)."""
        z, y, tap2 = self.x.z[k], self.x.y_from[k], self.x.case.branches.tap[k] ** 2
        if family is Family.JABR:
            v_to = u - 2 * (z.conj() * power).real + abs(z) ** 2 * l
            return ConePoint(self.x.ratio[k] * (u - z.conj() * power), u * tap2, v_to)
        return ConePoint(
            power + y.conj() * u, u * tap2, (l + abs(y) ** 2 * u + 2 * (y * power).real) / tap2
        )
