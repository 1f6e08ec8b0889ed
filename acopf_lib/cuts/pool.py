"""The pool of cuts. A cut is stored as a direction, and every direction gives a valid cut."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from acopf_lib.algebra.program import Cone, Constraint, nonnegative
from acopf_lib.base.arrays import Bools, Complexes, Ints, Table, default
from acopf_lib.cuts.squares import Squares, with_clique_cuts
from acopf_lib.models.model import Duals, Model
from acopf_lib.models.pendants import with_pendant_limits
from acopf_lib.models.point import Relaxed
from acopf_lib.models.variables import Variables

if TYPE_CHECKING:
    from acopf_lib.proof.certificate import Certificate

NEAR_RATING = 0.9  # a conic solution leaves a limit cut where a flow is above this share


class Family(IntEnum):
    """The inequality that a cut comes from: (5), (9), or (22) at either end of a branch."""

    JABR = 0
    I2 = 1
    LIMIT_FROM = 2
    LIMIT_TO = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(Table):
    """Jabr and i2 cuts touch the branch's cone along the ray (p + jq) / u = `direction`.

    A limit cut touches the thermal disc where the flow points along `direction`.
    The `cliques` belong to no branch, so they are not rows: a selection of rows keeps them all.
    """

    branch: Ints
    family: Ints = default(Family.I2)
    direction: Complexes = default(0.0)
    period: Ints = default(0)
    age: Ints = default(0)
    cliques: Squares = field(default_factory=Squares.none)

    @classmethod
    def of(cls, certificate: Certificate) -> Pool:
        """The cuts that a certificate stores, each at age 0."""
        return cls(**certificate.cuts, cliques=Squares(**certificate.cliques))

    @classmethod
    def of_cliques(cls, cliques: Squares, period: int) -> Pool:
        """A pool that holds only these clique cuts, all in one period."""
        return cls(branch=np.empty(0, int), cliques=cliques.replace(period=period))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One pool with the cuts of all the parts; an empty one if there are none."""
        return super().joined([cls(branch=np.empty(0, int)), *parts])

    @classmethod
    def in_periods(cls, parts: Sequence[Pool], periods: Sequence[int]) -> Pool:
        """One pool, with the cuts of each part in its period."""
        pool, sizes = cls.joined([*parts]), [(len(part), len(part.cliques)) for part in parts]
        own, of_cliques = (np.repeat(periods, size) for size in zip(*sizes, strict=True))
        return pool.replace(period=own, cliques=pool.cliques.replace(period=of_cliques))

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return self.replace(**{k: v[rows] for k, v in self._columns().items() if k != "cliques"})

    @property
    def count(self) -> int:
        """The number of cuts of all kinds."""
        return len(self) + self.cliques.count

    def window(self, start: int, stop: int) -> Pool:
        """The cuts of the periods from `start` up to `stop`, which are numbered from 0."""
        cliques = self.cliques[(start <= self.cliques.period) & (self.cliques.period < stop)]
        inside = self[(start <= self.period) & (self.period < stop)]
        cliques = cliques.replace(period=cliques.period - start)
        return inside.replace(period=inside.period - start, cliques=cliques)

    def added_to(self, model: Model) -> Model:
        """The model with these cuts. Clique cuts bring the limits that they were found under."""
        model, programs = with_pendant_limits(model) if len(self.cliques) else model, []
        for t, program in enumerate(model.periods):
            cuts = self.window(t, t + 1)
            program = program.subject_to(*cuts.rows(model.x))
            load = model.horizon.loads.mw[t] + 1j * model.horizon.loads.mvar[t]
            programs.append(with_clique_cuts(program, model.x, cuts.cliques, load))
        return model.with_periods(programs)

    def rows(self, x: Variables) -> list[Constraint]:
        """The cuts as constraints, each in terms of its direction d.

        A cone's cut (21) is l − 2 Re(conj(d) S) + |d|² u ≥ 0 in branch-flow coordinates, and a
        thermal cut (23) is Re(conj(d) S) ≤ |d| · rating.
        """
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
            slack = rating[k] - (outward.conj() * flow[k]).real
            rows.append(
                Constraint(
                    name, Cone.NONNEGATIVE, slack, k, np.maximum(1, rating[k]), normal=-outward
                )
            )
        return rows


def conic_cuts(x: Variables, duals: Duals, point: Relaxed) -> Pool:
    """The cuts that a conic solution's multipliers name: a linear program with its value."""
    branches = x.case.branches
    ray = point.power / np.maximum(point.v[:, branches.from_bus], 1e-9) * branches.tap**2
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

    rating = branches.rating_mva / x.case.base_mva
    for family, flow in zip([Family.LIMIT_FROM, Family.LIMIT_TO], x.flows(point), strict=True):
        period, branch = np.nonzero(abs(flow) > NEAR_RATING * rating)
        kind = np.full(len(branch), family)
        parts.append(
            Pool(branch=branch, period=period, family=kind, direction=flow[period, branch])
        )
    return Pool.joined(parts)


def with_nearby_tangents(pool: Pool, branches: int) -> Pool:
    """Three more tangents around each one that is alone on its branch, as a conic solve leaves it.

    On a single tangent, flow moves at no cost. After any change of load the linear program's
    solution then lies far along it: slow to find, and no guide to further cuts. Only Algorithm 1
    makes Jabr cuts, and its pools stay as they are, so that their warm start is the paper's.
    """
    if (pool.family == Family.JABR).any():
        return pool
    tangents = pool[pool.family <= Family.I2]
    owner = tangents.period * branches + tangents.branch
    lone = tangents[np.bincount(owner)[owner] == 1].replace(cliques=Squares.none())
    steps = (0.03 + 0.1 * abs(lone.direction)) * np.exp(2j * np.pi / 3 * np.c_[:3])
    return Pool.joined([pool, *(lone.replace(direction=lone.direction + step) for step in steps)])
