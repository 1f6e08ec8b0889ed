"""The Newton system as normal equations, for equations that are few and long.

`NewtonSystem` would find the products of long rows one entry at a time. Here the inequalities are
bounds, so H = P + GᵀDG is diagonal, and A H⁻¹ Aᵀ is left to factorise. That is banded, if
equations join only neighbouring periods.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array, diags_array

from acopf_lib.base.arrays import Floats, Ints

LONG = 50  # entries in a row, from which dense products are quicker than sparse ones


class NormalEquations:
    """Stands in for `NewtonSystem` where each inequality has one variable."""

    def __init__(self, curvature: Floats, a: csr_array, g: csr_array) -> None:
        self.curvature, self.bounds = curvature, g.power(2).T
        # A variable of one equation alone, such as its slack, adds only to the diagonal.
        shared = np.bincount(a.indices, minlength=a.shape[1]) > 1
        rows, alone = (a @ diags_array(1.0 * kept) for kept in (shared, ~shared))
        rows.sort_indices()
        columns = np.r_[rows.indices, 0]  # an empty row may come last
        first, last = columns[rows.indptr[:-1]], columns[rows.indptr[1:] - 1]
        self.order = np.argsort(first + last)
        rows, first, last = rows[self.order], first[self.order], last[self.order]
        self.a, self.alone, self.transposed = a, alone[self.order].power(2), rows.T.tocsr()
        is_long = np.diff(rows.indptr) > LONG
        self.short, self.short_rows = np.flatnonzero(~is_long), rows[~is_long]
        self.dense: list[tuple[Ints, slice, Floats]] = []
        for k in _overlapping(np.flatnonzero(is_long), first, last):
            span = slice(first[k].min(), last[k].max() + 1)
            self.dense.append((k, span, rows[k][:, span].toarray()))

    def factorise(
        self, weights: Floats, primal: Floats | float, dual: float, relative: float, deadline: float
    ) -> None:
        """Raises ValueError if rounding has left the matrix indefinite."""
        self.inverse = 1 / (self.curvature + self.bounds @ weights + primal)
        part = (self.short_rows @ diags_array(self.inverse) @ self.transposed).tocoo()
        entries = [(self.short[part.row], part.col, part.data)]
        for k, span, rows in self.dense:
            scaled, (i, j) = rows * np.sqrt(self.inverse[span]), np.triu_indices(len(k))
            entries.append((k[i], k[j], (scaled @ scaled.T)[i, j]))
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        band = np.zeros((abs(i - j).max(initial=0) + 1, len(self.order)), order="F")
        band[abs(i - j), np.minimum(i, j)] = values
        band[0] = (band[0] + self.alone @ self.inverse) * (1 + relative) + dual
        self.factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with H dx − Aᵀdy = top and A dx = bottom."""
        right, dy = bottom - self.a @ (self.inverse * top), np.empty(len(bottom))
        dy[self.order] = cho_solve_banded((self.factor, True), right[self.order], False, False)
        return self.inverse * (top + self.a.T @ dy), dy


def _overlapping(rows: Ints, first: Ints, last: Ints) -> list[Ints]:
    """These rows in groups that share no column."""
    rows = rows[np.argsort(first[rows])]
    apart = first[rows][1:] > np.maximum.accumulate(last[rows])[:-1]
    return np.split(rows, np.flatnonzero(apart) + 1) if len(rows) else []
