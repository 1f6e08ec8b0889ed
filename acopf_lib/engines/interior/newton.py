"""The reduced Newton system [[P + GᵀDG, Aᵀ], [A, 0]], factorised by QDLDL.

A generic solver keeps a row for every entry of every cone: about twenty for each branch. Each of
them touches only that branch's own variables, so eliminating them first adds no fill.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import Block, StandardForm, Workspace
from acopf_lib.engines.interior.cones import triangle
from acopf_lib.engines.interior.elimination import GroupedLDL
from acopf_lib.engines.ldl import ranges


class NewtonSystem:
    """The pattern is found once. After that its values are one sparse product with the D's.

    The `workspace` keeps the pattern and the order of elimination for later programs that fit it.
    """

    def __init__(
        self,
        form: StandardForm,
        a: csr_array,
        g: csr_array,
        blocks: list[Block],
        workspace: Workspace,
    ) -> None:
        self.n, size = len(form.curvature), len(form.curvature) + a.shape[0]
        i, j, values, starts = outer_products(g, *weighted_rows(blocks))
        equation = np.repeat(np.arange(self.n, size, dtype=np.int32), np.diff(a.indptr))
        diagonal = np.arange(size, dtype=np.int32)
        i, j = np.r_[i, a.indices, diagonal], np.r_[j, equation, diagonal]
        ldl = workspace.get("ldl")
        if ldl is None or ldl.size != size or (place := ldl.places(i, j)).min() < 0:
            workspace["ldl"] = ldl = None  # frees the old factors before the new are made
            workspace["ldl"] = ldl = GroupedLDL(i, j, size, form.groups)
            place = ldl.places(i, j)
        self.ldl: GroupedLDL = ldl

        shape = ldl.length, len(starts) - 1
        self.assembly = csc_array((values, place[: len(values)], starts), shape)
        self.diagonal = place[-size:].astype(int)
        self.place_of_a, self.a = place[len(values) : -size].astype(int), a.data
        self.curvature = form.curvature

    def factorise(
        self, weights: Floats, primal: Floats | float, dual: float, relative: float, deadline: float
    ) -> None:
        """The two shifts make the matrix quasi-definite, so that any pivot order will do."""
        values, on_x = self.assembly @ weights, self.diagonal[: self.n]
        values[on_x] = (values[on_x] + self.curvature) * (1 + relative) + primal
        values[self.place_of_a] = self.a
        values[self.diagonal[self.n :]] = -dual
        self.ldl.factorise(values, relative, deadline)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (P + GᵀDG) dx − Aᵀdy = top and A dx = bottom."""
        solution = self.ldl.solve(np.concatenate([top, bottom]))
        return solution[: self.n], -solution[self.n :]


def weighted_rows(blocks: list[Block]) -> tuple[Ints, Ints]:
    """The two rows of G that each entry of D's upper triangle joins."""
    pairs = [
        b.rows.start + np.array(triangle(b.dimension))[:, :, None] * b.count_ + np.arange(b.count_)
        for b in blocks
    ]
    first, second = np.concatenate([pair.reshape(2, -1) for pair in pairs], axis=1)
    return first, second


def outer_products(g: csr_array, first: Ints, second: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """For each pair of rows a, b: the upper triangle of abᵀ + baᵀ, or of aaᵀ for a row with itself.

    Returns the terms' rows, columns and values, and where each pair's terms start.
    """
    length = np.diff(g.indptr)
    # One run for each entry of the first row, over the second row, or over the rest of itself.
    pair = np.repeat(np.arange(len(first)), length[first])
    left = ranges(g.indptr[first], length[first])
    itself = (first == second)[pair]
    start = np.where(itself, left, g.indptr[second][pair])
    run = g.indptr[second + 1][pair] - start
    right, left = ranges(start, run), np.repeat(left, run)

    a, b = g.indices[left], g.indices[right]
    values = g.data[left] * g.data[right]
    values[(a == b) & (left != right)] *= 2
    terms = np.bincount(pair, run, len(first)).astype(np.int32)
    starts = np.concatenate([np.zeros(1, np.int32), np.cumsum(terms, dtype=np.int32)])
    return np.minimum(a, b), np.maximum(a, b), values, starts
