"""The Newton system as normal equations, for periods whose equations are few and long.

`NewtonSystem` would find the products of long rows one entry at a time. Here most variables have
only bounds, so H = P + GᵀDG is diagonal in them. Eliminating them from a period's equations
[U V] leaves N = U H⁻¹ Uᵀ. Eliminating the equations next leaves H + Vᵀ N⁻¹ V, in the variables
that inequalities link. That is banded, if the links join only neighbouring periods.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import cho_solve, cho_solve_banded, cholesky, cholesky_banded, solve_triangular
from scipy.linalg.blas import dsyrk
from scipy.sparse import csr_array, diags_array, tril

from acopf_lib.base.arrays import Floats, Ints

LINKED_SHIFT = 1e-10  # N is singular where only linked variables can move


class Period(NamedTuple):
    """Equations that share no variable with the others, as dense matrices.

    U has the `columns` of x, and V those places among the `linked` variables.
    """

    rows: Ints
    columns: Ints
    linked: slice
    U: Floats
    V: Floats


class NormalEquations:
    """Stands in for `NewtonSystem` where all cones are linear."""

    def __init__(self, curvature: Floats, a: csr_array, g: csr_array) -> None:
        self.curvature, self.squares, width = curvature, g.power(2).T, len(curvature)
        self.linked = np.unique(g[np.diff(g.indptr) > 1].indices)
        self.links, self.unlinked = g[:, self.linked], ~np.isin(np.arange(width), self.linked)
        # A variable of one equation alone, such as its slack, adds only to N's diagonal.
        alone = self.unlinked & (np.bincount(a.indices, minlength=width) == 1)
        self.alone, self.periods = a @ diags_array(1.0 * alone), []
        for rows in _overlapping(a[:, ~alone]):
            own = a[rows]
            used = np.flatnonzero(~alone & (np.bincount(own.indices, minlength=width) > 0))
            span = np.searchsorted(self.linked, [used[0], used[-1] + 1]) if len(used) else (0, 0)
            u, v = used[self.unlinked[used]], slice(*span)
            U, V = own[:, u].toarray(), own[:, self.linked[v]].toarray()
            self.periods.append(Period(rows, u, v, U, V))

    def factorise(
        self, weights: Floats, primal: Floats | float, dual: float, relative: float, deadline: float
    ) -> None:
        """Raises ValueError if rounding has left a matrix indefinite."""
        diagonal = self.curvature + self.squares @ weights + primal
        self.inverse, own = self.unlinked / diagonal, diagonal[self.linked]
        below = tril(self.links.T @ diags_array(weights) @ self.links, -1, "coo")
        depth = below.row - below.col
        width = max(depth.max(initial=0), *(period.V.shape[1] for period in self.periods))
        band = np.zeros((width + 1, len(own)), order="F")
        band[0], band[depth, below.col] = own, below.data
        alone, self.factors = self.alone.power(2) @ self.inverse + dual, []
        for rows, columns, linked, U, V in self.periods:
            if time.monotonic() > deadline:
                raise TimeoutError
            scaled = U * np.sqrt(self.inverse[columns])
            N = scaled @ scaled.T
            shift = relative * N.diagonal() + LINKED_SHIFT * (V**2 @ (1 / own[linked]))
            N[np.diag_indices(len(rows))] += alone[rows] + shift
            self.factors.append(L := cholesky(N, lower=True, check_finite=False))
            if size := V.shape[1]:
                # Entry (i, j) lies at band[i − j, j]. Those above the diagonal only get zeros.
                strides = band.itemsize, band.itemsize * width
                block = as_strided(band[:, linked], (size, size), strides)
                W = solve_triangular(L, V, lower=True, check_finite=False)
                block += dsyrk(1.0, W, trans=1, lower=1)
        band[0] *= 1 + relative
        self.band = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with H dx − Aᵀdy = top and A dx = bottom."""
        dx, dy, left = self.inverse * top, np.empty(len(bottom)), top[self.linked]
        right = bottom - self.alone @ dx
        for (rows, columns, linked, U, V), L in zip(self.periods, self.factors, strict=True):
            right[rows] -= U @ dx[columns]
            left[linked] += V.T @ cho_solve((L, True), right[rows], check_finite=False)
        dx[self.linked] = moved = cho_solve_banded((self.band, True), left, check_finite=False)
        for (rows, columns, linked, U, V), L in zip(self.periods, self.factors, strict=True):
            dy[rows] = cho_solve((L, True), right[rows] - V @ moved[linked], check_finite=False)
            dx[columns] += self.inverse[columns] * (U.T @ dy[rows])
        return dx + self.inverse * (self.alone.T @ dy), dy


def _overlapping(rows: csr_array) -> list[Ints]:
    """The rows in groups, whose ranges of columns do not overlap."""
    rows.sort_indices()
    columns = np.r_[rows.indices, 0]  # an empty row may come last
    first = columns[rows.indptr[:-1]]
    last = np.where(np.diff(rows.indptr) > 0, columns[rows.indptr[1:] - 1], -1)
    order = np.argsort(first)
    apart = first[order][1:] > np.maximum.accumulate(last[order])[:-1]
    return np.split(order, np.flatnonzero(apart) + 1)
