"""A standard form with semidefinite blocks, each of whose entries is one of the variables."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from acopf_lib.engines.form import StandardForm
from acopf_lib.engines.interior.cones import Pair, triangle
from acopf_lib.engines.interior.problem import Problem, Vectors, joined
from acopf_lib.engines.semidefinite.cone import Hermitian
from acopf_lib.engines.semidefinite.fronts import Multifrontal
from acopf_lib.grid.arrays import Floats, Ints
from acopf_lib.models.program import Cone

K = dict(mu=10.0)


class BlockSystem:
    """[[P + GᵀDG, Aᵀ], [A, 0]], with each semidefinite cone's D kept as a dense block."""

    def __init__(self, problem: Problem, stage: Ints) -> None:
        self.a, self.curvature = problem.A, problem.form.curvature
        plain = [block for block in problem.blocks if block.cone is not Cone.SEMIDEFINITE]
        self.plain, self.g = len(plain), problem.G[: plain[-1].rows.stop]
        rows = problem.split(np.arange(problem.G.shape[0], dtype=float))
        pairs = [part[np.array(triangle(len(part)))].reshape(2, -1) for part in rows[: self.plain]]
        self.first, self.second = np.concatenate(pairs, axis=1).astype(int)
        blocks = [
            variables
            for block in problem.blocks[self.plain :]
            for variables in problem.G[block.rows].indices.reshape(block.dimension, -1).T
        ]
        pattern = self._sparse_part(np.ones(len(self.first)), abs(self.g), abs(self.a))
        stage = _with_equations(stage, self.a)
        negative = np.arange(len(stage)) >= len(self.curvature)
        self.factors = Multifrontal(pattern, blocks, stage, negative)

    def factorise(self, pairs: list[Pair]) -> None:
        weights = joined([pair.weights() for pair in pairs[: self.plain]])
        blocks = [block for pair in pairs[self.plain :] for block in pair.weights()]
        self.factors.factorise(self._sparse_part(weights, self.g, self.a), blocks)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (P + GᵀDG) dx − Aᵀdy = top and A dx = bottom."""
        solution = self.factors.solve(np.concatenate([top, bottom]))
        return solution[: len(top)], -solution[len(top) :]

    def _sparse_part(self, weights: Floats, g: csr_array, a: csr_array) -> csr_array:
        halved = np.where(self.first == self.second, weights / 2, weights)
        d = csr_array((halved, (self.first, self.second)), (g.shape[0],) * 2)
        hessian = g.T @ ((d + d.T) @ g) + diags_array(self.curvature + 1e-10)
        return block_array([[hessian, a.T], [a, diags_array(np.full(a.shape[0], -1e-14))]]).tocsr()


class CliqueProblem(Problem):
    """`inside` is a point within the semidefinite cones. `stage` orders the variables' elimination;
    one whose stage is −1 goes with its first equation."""

    algebra: ClassVar[dict[Cone, type[Pair]]] = {**Problem.algebra, Cone.SEMIDEFINITE: Hermitian}

    def __init__(self, form: StandardForm, stage: Ints, inside: Floats) -> None:
        self.stage, self.inside = stage, inside
        super().__init__(form)
        self.unit = np.ones(len(inside))

    def newton_system(self) -> BlockSystem:
        return BlockSystem(self, self.stage)

    def factorise(self, pairs: list[Pair]) -> None:
        self.system.factorise(pairs)

    def start(self) -> Vectors:
        """`inside`, with the other cones pushed towards their centres, and z = s⁻¹."""
        s = self.G @ self.inside + self.g
        for block, part in zip(self.blocks, self.split(s), strict=True):
            if block.cone is not Cone.SEMIDEFINITE:
                cone = self.algebra[block.cone]
                least = cone.least_eigenvalue(part)
                part += cone.identity(block.dimension) * np.maximum(1 - least, 0)
        parts = zip(self.pairs(s, self.e), self.split(np.zeros(len(s))), strict=True)
        z = joined([pair.centring(K["mu"], still, still) for pair, still in parts])
        return Vectors(self.inside, np.zeros(len(self.a)), s, z)


def _with_equations(stage: Ints, a: csr_array) -> Ints:
    """An equation is eliminated with the last of its variables, which give it its pivot."""
    row, column = a.nonzero()
    equations, first = np.zeros(a.shape[0], int), np.full(len(stage), stage.max())
    np.maximum.at(equations, row, stage[column])
    np.minimum.at(first, column, equations[row])
    return np.concatenate([np.where(stage < 0, first, stage), equations])
