"""Multifrontal Cholesky factorisation of a sparse matrix whose unknowns come in small nodes.

A node's unknowns share their pattern, so nearly all of the work goes to dense LAPACK and BLAS.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import qdldl
from scipy.linalg import blas, lapack
from scipy.sparse import csc_matrix, csr_array, diags_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.ldl import ranges


class Front(NamedTuple):
    """Unknowns that are eliminated together, and the later ones that this couples.

    The factor's `panel` has a row for each of both kinds, and a column for each of the first.
    Each child comes with the rows of this front that its own boundary takes.
    """

    own: slice
    boundary: Ints
    panel: slice
    children: Sequence[tuple[int, Ints]]


class Cholesky:
    """`graph` joins the nodes that the matrix couples, both ways. Node i has `sizes[i]` unknowns.

    A matrix is given as a vector of `length` values, laid out by `places`.
    """

    def __init__(self, graph: csr_array, sizes: Ints) -> None:
        order, later = _symbolic(graph)
        top = _amalgamated(later, sizes[order])
        regrouped = np.argsort(top, kind="stable")
        tops, front_of = np.unique(top, return_inverse=True)
        size, first = sizes[order], np.empty(len(order), int)
        first[regrouped] = np.cumsum(size[regrouped]) - size[regrouped]
        self.order = ranges((np.cumsum(sizes) - sizes)[order][regrouped], size[regrouped])
        self.position = np.argsort(self.order)

        self.width = np.bincount(front_of, size).astype(int)
        self.start, self.length = np.cumsum(self.width) - self.width, 0
        self.fronts: list[Front] = []
        children: list[list[int]] = [[] for _ in tops]
        rows = []
        for k, node in enumerate(tops.tolist()):
            nodes = later.indices[later.indptr[node] : later.indptr[node + 1]]
            if len(nodes):
                children[front_of[nodes[0]]].append(k)
            own = slice(self.start[k], self.start[k] + self.width[k])
            boundary = np.sort(ranges(first[nodes], size[nodes]))
            rows.append(np.concatenate([np.arange(own.start, own.stop), boundary]))
            panel = slice(self.length, self.length + len(rows[k]) * self.width[k])
            taken = [(c, np.searchsorted(rows[k], self.fronts[c].boundary)) for c in children[k]]
            self.fronts.append(Front(own, boundary, panel, taken))
            self.length = panel.stop
        self._keys = np.concatenate([k * len(self.order) + row for k, row in enumerate(rows)])
        self._front = np.repeat(np.arange(len(tops)), self.width)
        before = np.cumsum([0, *map(len, rows)])[:-1]
        self._origin = [f.panel.start for f in self.fronts] - before * self.width - self.start

    def places(self, i: Ints, j: Ints) -> Ints:
        """Where the entry (i, j), which is also the entry (j, i), stands among the values."""
        a, b = self.position[i], self.position[j]
        column = np.minimum(a, b)
        front = self._front[column]
        row = np.searchsorted(self._keys, front * len(self.order) + np.maximum(a, b))
        return np.asarray(self._origin[front] + row * self.width[front] + column)

    def factorise(self, values: Floats, deadline: float = np.inf) -> bool:
        """Factorise in place. Returns whether the matrix is positive definite."""
        updates: dict[int, Floats] = {}
        self._factors = []
        for number, front in enumerate(self.fronts):
            if time.monotonic() >= deadline:
                raise TimeoutError
            k, m, panel = self.width[number], len(front.boundary), values[front.panel]
            update = np.zeros(m * m)
            for child, at in front.children:
                part, split = updates.pop(child), at.searchsorted(k)
                np.add.at(panel, (at[:, None] * k + at[:split]).ravel(), part[:, :split].ravel())
                rest = at[split:] - k
                np.add.at(update, (rest[:, None] * m + rest).ravel(), part[split:, split:].ravel())
            # Transposed, a lower triangle in C's order is an upper one in Fortran's.
            pivots, beside = panel[: k * k].reshape(k, k).T, panel[k * k :].reshape(m, k).T
            if lapack.dpotrf(pivots, overwrite_a=True, clean=False)[1]:
                return False
            if m:
                blas.dtrsm(1.0, pivots, beside, trans_a=True, overwrite_b=True)
                updates[number] = left = update.reshape(m, m)
                blas.dsyrk(-1.0, beside, 1.0, left.T, trans=True, overwrite_c=True)
            self._factors.append((front.own, front.boundary, pivots, beside))
        return True

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side, by a forward and a backward pass."""
        x = right[self.order]
        for own, boundary, pivots, beside in self._factors:
            x[own] = solved = blas.dtrsv(pivots, x[own], trans=True)
            x[boundary] -= solved @ beside
        for own, boundary, pivots, beside in reversed(self._factors):
            x[own] = blas.dtrsv(pivots, x[own] - beside @ x[boundary])
        return x[self.position]


def _symbolic(graph: csr_array) -> tuple[Ints, csc_matrix]:
    """QDLDL's order for the nodes, and in that order the later nodes that each one couples."""
    edges = (graph != 0).astype(float)
    factor, _, order = qdldl.Solver(
        csc_matrix(diags_array(edges.sum(axis=1) + 2) - edges)
    ).factors()
    factor.sort_indices()
    return np.asarray(order), factor


def _amalgamated(later: csc_matrix, size: Ints) -> Ints:
    """Each node's front, named by its last node. A front joins its parent where that saves time."""
    count = np.diff(later.indptr)
    boundary = np.bincount(np.repeat(np.arange(len(size)), count), size[later.indices], len(size))
    own, beyond, top = size.tolist(), boundary.tolist(), np.arange(len(size))
    has_parent = np.flatnonzero(count)
    parents = later.indices[later.indptr[has_parent]]
    # A parent meets its children after they have met theirs, and those most like itself first.
    order = np.lexsort((-boundary[has_parent], parents))
    for child, parent in zip(has_parent[order].tolist(), parents[order].tolist(), strict=True):
        apart = _microseconds(own[child], beyond[child]) + _microseconds(
            own[parent], beyond[parent]
        )
        if _microseconds(own[child] + own[parent], beyond[parent]) < apart:
            own[parent], top[child] = own[parent] + own[child], parent
    while (top[top] != top).any():
        top = top[top]
    return top


def _microseconds(pivots: float, boundary: float) -> float:
    """For one front, roughly: the calls, handing on its update, its panel, and the arithmetic."""
    arithmetic = pivots * (pivots**2 / 3 + pivots * boundary + boundary**2)
    return 70 + 0.003 * boundary**2 + 0.006 * pivots * (pivots + boundary) + 3e-5 * arithmetic
