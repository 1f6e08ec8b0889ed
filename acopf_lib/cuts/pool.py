"""The pool of cuts. A cut is stored as a direction, and every direction gives a valid cut."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from acopf_lib.grid.arrays import Complexes, Ints, Table, default
from acopf_lib.models.model import Duals, Model
from acopf_lib.models.point import Relaxed
from acopf_lib.models.program import Cone, Constraint, nonnegative
from acopf_lib.models.variables import Variables

NEAR_RATING = 0.9  # a conic solution leaves a limit cut where a flow is above this share


class Family(IntEnum):
    JABR = 0
    I2 = 1
    LIMIT_FROM = 2
    LIMIT_TO = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(Table):
    """Jabr and i2 cuts touch the branch's cone along the ray (p + jq) / u = `direction`.

    A limit cut touches the thermal disc where the flow points along `direction`.
    """

    branch: Ints
    family: Ints = default(Family.I2)
    direction: Complexes = default(0.0)
    period: Ints = default(0)
    age: Ints = default(0)

    @classmethod
    def joined(cls, parts: Sequence[Pool]) -> Pool:
        parts = [cls(branch=np.empty(0, int)), *parts]
        return cls(
            **{k: np.concatenate([getattr(p, k) for p in parts]) for k in parts[0]._columns()}
        )

    def added_to(self, model: Model) -> Model:
        rows = [self[self.period == t].rows(model.x) for t in range(len(model.periods))]
        return model.with_periods(
            [p.subject_to(*r) for p, r in zip(model.periods, rows, strict=True)]
        )

    def rows(self, x: Variables) -> list[Constraint]:
        """l − 2 Re(conj(d) (p + jq)) + |d|² u ≥ 0 for a tangent; Re(conj(d) S) ≤ |d| rating for a limit."""
        tangents = self[self.family <= Family.I2]
        k, d = tangents.branch, tangents.direction
        plane = x.current[k] - 2 * (d.conj() * x.power[k]).real + abs(d) ** 2 * x.u[k]
        rows = [nonnegative("tangent", plane, k, np.maximum(1, abs(d)))]

        rating = x.case.branches.rating_mva / x.case.base_mva
        for family, name, flow in [
            (Family.LIMIT_FROM, "thermal_from", x.flow_from),
            (Family.LIMIT_TO, "thermal_to", x.flow_to),
        ]:
            limits = self[(self.family == family) & np.isfinite(rating[self.branch])]
            k, outward = limits.branch, np.exp(1j * np.angle(limits.direction))
            room = rating[k] - (outward.conj() * flow[k]).real
            rows.append(
                Constraint(
                    name, Cone.NONNEGATIVE, room, k, np.maximum(1, rating[k]), normal=-outward
                )
            )
        return rows


def conic_cuts(x: Variables, duals: Duals, point: Relaxed) -> Pool:
    """The cuts that a conic solution's multipliers name. With them a linear program has its value."""
    ray = (
        point.power
        / np.maximum(point.v[:, x.case.branches.from_bus], 1e-9)
        * x.case.branches.tap**2
    )
    for constraint, dual in duals:
        if constraint.name == "branch_cone":
            on_l = dual[0] - dual[1]
            np.divide(
                -dual[2] - 1j * dual[3],
                on_l,
                out=ray[constraint.period],
                where=on_l > 1e-12 * dual[0],
            )
    period, branch = np.indices(ray.shape).reshape(2, -1)
    parts = [Pool(branch=branch, period=period, direction=ray.ravel())]

    rating = x.case.branches.rating_mva / x.case.base_mva
    for family, flow in zip([Family.LIMIT_FROM, Family.LIMIT_TO], x.flows(point), strict=True):
        period, branch = np.nonzero(abs(flow) > NEAR_RATING * rating)
        parts.append(
            Pool(branch=branch, period=period, family=family, direction=flow[period, branch])
        )
    return Pool.joined(parts)
