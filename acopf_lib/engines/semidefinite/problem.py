"""A standard form with semidefinite blocks, each of whose entries is one of the variables."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from scipy.sparse import csc_array

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import StandardForm
from acopf_lib.engines.interior.cones import Pair
from acopf_lib.engines.interior.elimination import joined
from acopf_lib.engines.interior.newton import outer_products, weighted_rows
from acopf_lib.engines.interior.problem import Linearisation, Problem
from acopf_lib.engines.semidefinite.cone import Hermitian
from acopf_lib.engines.semidefinite.fronts import Multifrontal
from acopf_lib.engines.steps import Vectors, no_progress

FIRST_PRODUCT = 10.0  # of s and z, in each cone


class BlockSystem:
    """[[P + GᵀDG, Aᵀ], [A, 0]], with each semidefinite cone's D kept as a dense block."""

    def __init__(self, problem: Problem, stage: Ints) -> None:
        plain = [block for block in problem.blocks if block.cone is not Cone.SEMIDEFINITE]
        n, a, size = len(problem.form.slope), problem.A.tocoo(), len(stage)
        first, second = weighted_rows(plain)
        i, j, values, starts = outer_products(problem.G, first, second)
        keys = np.r_[
            i.astype(int) * size + j,
            a.col.astype(int) * size + n + a.row,
            np.arange(size) * (size + 1),
        ]
        distinct, entry = np.unique(keys, return_inverse=True)
        self.assembly = csc_array((values, entry[: len(i)], starts), (len(distinct), len(first)))
        diagonal = np.r_[problem.form.curvature + 1e-10, np.full(size - n, -1e-14)]
        self.fixed = np.bincount(entry[len(i) :], np.r_[a.data, diagonal], len(distinct))

        self.plain = len(plain)
        blocks = [
            variables
            for block in problem.blocks[self.plain :]
            for variables in problem.G[block.rows].indices.reshape(block.dimension, -1).T
        ]
        pattern = np.array(np.divmod(distinct, size))
        self.factors = Multifrontal(pattern, blocks, stage, negative=np.arange(size) >= n)

    def factorise(self, pairs: list[Pair]) -> None:
        """Assemble the system for these scalings, and factorise it along the clique tree."""
        weights = joined([pair.weights() for pair in pairs[: self.plain]])
        blocks = [block for pair in pairs[self.plain :] for block in pair.weights()]
        self.factors.factorise(self.assembly @ weights + self.fixed, blocks)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (P + GᵀDG) dx − Aᵀdy = top and A dx = bottom."""
        solution = self.factors.solve(np.concatenate([top, bottom]))
        return solution[: len(top)], -solution[len(top) :]


class CliqueProblem(Problem):
    """`stage` orders the Newton system's unknowns. `inside` is within the semidefinite cones."""

    algebra: ClassVar[dict[Cone, type[Pair]]] = {**Problem.algebra, Cone.SEMIDEFINITE: Hermitian}

    def __init__(self, form: StandardForm, stage: Ints, inside: Floats) -> None:
        self.stage, self.inside = stage, inside
        super().__init__(form)
        self.unit = np.ones(len(inside))

    def newton_system(self) -> BlockSystem:  # type: ignore[override]  # it solves the same way
        """A system with dense blocks, in place of the sparse one."""
        self.block_system = BlockSystem(self, self.stage)
        return self.block_system

    def factorise(self, pairs: list[Pair]) -> None:
        """Factorise with no shift: a front that is not definite raises its own diagonal."""
        self.block_system.factorise(pairs)

    def distance_to_optimum(self, here: Linearisation) -> float:
        """The relative error, by which progress is judged here."""
        return here.error

    def has_stalled(self, distances: list[float], least_error: float) -> bool:
        """Whether the last iterations have failed to cut that error by 30%."""
        return no_progress(distances, 6 if least_error < 1e-4 else 30, 0.7)

    def start(self) -> Vectors:
        """`inside`, with the other cones pushed towards their centres, and z a multiple of s⁻¹."""
        s = self.G @ self.inside + self.g
        for block, part in zip(self.blocks, self.split(s), strict=True):
            if block.cone is not Cone.SEMIDEFINITE:
                self._push_inside(block, part)
        return self._centred(self.inside, s, FIRST_PRODUCT)
