"""The reduced Newton system [[P + GᵀDG, Aᵀ], [A, 0]], factorised by QDLDL.

A generic solver keeps a row for every entry of every cone: about twenty for each branch. Each of
them touches only that branch's own variables, so eliminating them first adds no fill.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import Block
from acopf_lib.engines.interior.cones import triangle
from acopf_lib.engines.interior.elimination import GroupedLDL


class NewtonSystem:
    """The pattern is found once. After that its values are one sparse product with the D's."""

    def __init__(
        self, curvature: Floats, a: csr_array, g: csr_array, blocks: list[Block], groups: list[Ints]
    ) -> None:
        self.n, size = len(curvature), len(curvature) + a.shape[0]
        first, second = weighted_rows(blocks)
        i, j, values, starts = outer_products(g, first, second)
        equation = np.repeat(np.arange(self.n, size), np.diff(a.indptr))
        diagonal = np.arange(size)
        keys = np.concatenate([j * size + i, equation * size + a.indices, diagonal * (size + 1)])
        distinct, entry = np.unique(keys, return_inverse=True)
        self.ldl = GroupedLDL(distinct % size, distinct // size, size, groups)
        place = self.ldl.place.astype(np.int32)[entry]

        self.assembly = csc_array((values, place[: len(i)], starts), (self.ldl.length, len(first)))
        self.diagonal = place[-size:]
        self.fixed = np.zeros(self.ldl.length)
        self.fixed[place[len(i) : -size]] = a.data
        self.fixed[self.diagonal[: self.n]] = curvature

    def factorise(
        self, weights: Floats, primal: Floats | float, dual: float, relative: float, deadline: float
    ) -> None:
        """The two shifts make the matrix quasi-definite, so that any pivot order will do."""
        values = self.assembly @ weights + self.fixed
        on_x = self.diagonal[: self.n]
        values[on_x] = values[on_x] * (1 + relative) + primal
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
    left = _ranges(g.indptr[first], length[first])
    itself = (first == second)[pair]
    start = np.where(itself, left, g.indptr[second][pair])
    run = g.indptr[second + 1][pair] - start
    right, left = _ranges(start, run), np.repeat(left, run)

    a, b = g.indices[left], g.indices[right]
    values = g.data[left] * g.data[right]
    values[(a == b) & (left != right)] *= 2
    terms = np.bincount(pair, run, len(first)).astype(np.int32)
    starts = np.concatenate([np.zeros(1, np.int32), np.cumsum(terms, dtype=np.int32)])
    return np.minimum(a, b), np.maximum(a, b).astype(np.int64), values, starts


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges [start, start + length), end to end."""
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - before, lengths) + np.arange(lengths.sum()))
