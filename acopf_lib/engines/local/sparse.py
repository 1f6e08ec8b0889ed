"""A nonlinear program as the local method sees it, with derivatives on fixed sparse patterns."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.jets import Jet
from acopf_lib.algebra.nonlinear import NonlinearProgram
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.ldl import entries, pattern, ranges
from acopf_lib.engines.local.linearisation import Values
from acopf_lib.engines.local.newton import NewtonSystem


class SparseProblem:
    """x holds the variables that are not fixed, and their limits count as rows after the program's.

    A row with equal limits is an equation. Any other gives an inequality for each finite limit.
    Every step raises TimeoutError after `deadline`, on the monotonic clock.
    """

    def __init__(self, program: NonlinearProgram, deadline: float = np.inf) -> None:
        self.rows, self.deadline = program.rows, deadline
        self.free = free = program.lower < program.upper
        self.fixed = np.where(free, 0, program.lower)
        linear, quadratic = program.linear[free], program.quadratic[free]
        self.cost_scale = (
            max(abs(linear).max(initial=0) / 10, quadratic.max(initial=0) / 1e3) or 1.0
        )
        self.linear, self.quadratic = linear / self.cost_scale, quadratic / self.cost_scale

        lower = np.r_[self.rows.lower, program.lower[free]]
        upper = np.r_[self.rows.upper, program.upper[free]]
        low, high = (np.flatnonzero(np.isfinite(end) & (lower != upper)) for end in (lower, upper))
        self.equal, self.unequal = np.flatnonzero(lower == upper), np.r_[low, high]
        self.sign = np.repeat([1.0, -1.0], [len(low), len(high)])
        self.right, self.limit = lower[self.equal], np.r_[lower[low], upper[high]]

        self.width = (upper - lower)[self.unequal]
        self.n = len(linear)
        column = np.where(free, np.cumsum(free) - 1, -1).astype(np.int32)
        self.jets = self._jets(np.ones(self.n))
        self._find_jacobian(column)
        self._on_time()
        paired = np.append(column, -1)[self.rows.pivot[self.equal]]
        self.system = NewtonSystem(*self._newton_terms(column), self.n, paired)

    def _find_jacobian(self, column: Ints) -> None:
        """The pattern of all rows' Jacobian, and where each derivative of each formula goes."""
        matrix, own = self.rows.matrix.tocoo(), np.arange(self.n)
        places = [(matrix.row, column[matrix.col]), (len(self.rows) + own, own)]
        for terms, jets in zip(self.rows.terms, self.jets, strict=True):
            for row, jet in zip(terms.rows.T, jets, strict=True):
                places += [(row, column[terms.variables[:, k]]) for k in jet.first]
        i, j = np.concatenate(places, axis=1, dtype=np.int32)
        self.constant_first, self.has_first = np.r_[matrix.data, np.ones(self.n)], j >= 0
        i, j = i[self.has_first], j[self.has_first]
        self.jacobian = pattern(i, j, (len(self.rows) + self.n, self.n))
        self.first_place = entries(self.jacobian, i, j)
        self.A, self.G = self.jacobian[self.equal], self.jacobian[self.unequal]
        self.g_sign = np.repeat(self.sign, np.diff(self.G.indptr))

    def _newton_terms(self, column: Ints) -> tuple[Ints, Ints]:
        """The places of the formulas' second derivatives, then of GᵀDG, A and the cost's."""
        self.keys = [sorted({key for jet in jets for key in jet.second}) for jets in self.jets]
        places: list[Any] = [
            column[terms.variables.T[list(key)]]
            for terms, keys in zip(self.rows.terms, self.keys, strict=True)
            for key in keys
        ]
        # Each entry of a limited row meets itself and those after it.
        limited = np.unique(self.unequal).astype(np.int32)
        g = self.jacobian[limited].tocoo()
        run = np.searchsorted(g.row, g.row, "right") - np.arange(g.nnz)
        left, right = np.repeat(np.arange(g.nnz), run), ranges(np.arange(g.nnz), run)
        self.outer = g.data[left], g.data[right], limited[g.row[left]]
        a, own = self.A.tocoo(), np.arange(self.n)
        places += [(g.col[left], g.col[right]), (a.col, self.n + a.row), (own, own)]
        i, j = np.concatenate(places, axis=1, dtype=np.int32)
        self.has_second = np.minimum(i, j) >= 0
        return np.maximum(i, j)[self.has_second], np.minimum(i, j)[self.has_second]

    def whole(self, x: Floats) -> Floats:
        """The program's own variables, the fixed ones included."""
        variables = self.fixed.copy()
        variables[self.free] = x
        return variables

    def row_weights(self, y: Floats, z: Floats) -> Floats:
        """The Lagrangian's weight on each row's value."""
        weights = -np.bincount(self.unequal, self.sign * z, self.jacobian.shape[0]).astype(float)
        weights[self.equal] = -y
        return weights

    def values(self, x: Floats) -> Values:
        """f, c and h at x."""
        self._on_time()
        rows = np.r_[self.rows.values(self.whole(x)), x]
        cost = float((self.linear + self.quadratic * x) @ x)
        return Values(
            cost, rows[self.equal] - self.right, self.sign * (rows[self.unequal] - self.limit)
        )

    def linearise(self, x: Floats) -> tuple[Floats, csr_array, csr_array]:
        """∇f, A and G at x."""
        self.jets = []  # frees the old ones first
        self.jets = self._jets(x)
        parts = [part for jets in self.jets for jet in jets for part in jet.first.values()]
        first = np.concatenate([self.constant_first, *parts])[self.has_first]
        self.first = np.bincount(self.first_place, first, self.jacobian.nnz)
        a, g = self.A, self.G
        return (
            self.linear + 2 * self.quadratic * x,
            csr_array((self.first[a.data], a.indices, a.indptr), a.shape),
            csr_array((self.first[g.data] * self.g_sign, g.indices, g.indptr), g.shape),
        )

    def assemble(self, y: Floats, z: Floats, d: Floats) -> None:
        """Form the Newton system at the point of the last `linearise`."""
        weights, parts = self.row_weights(y, z), []
        for terms, jets, keys in zip(self.rows.terms, self.jets, self.keys, strict=True):
            weighted = list(zip(weights[terms.rows.T], jets, strict=True))
            parts += [
                sum(w * f.second[key] for w, f in weighted if key in f.second) for key in keys
            ]
        left, right, row = self.outer
        by_row = np.bincount(self.unequal, d, len(weights))
        parts += [self.first[left] * self.first[right] * by_row[row], self.first[self.A.data]]
        self.system.assemble(np.concatenate([*parts, 2 * self.quadratic])[self.has_second])

    def factorise(self, shift: float) -> bool:
        """Factorise with H + shift · I. Returns whether that has the inertia of a minimum."""
        self._on_time()
        return self.system.factorise(shift, self.deadline)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (H + GᵀDG) dx − Aᵀdy = top and A dx = bottom."""
        self._on_time()
        solution = self.system.solve(np.concatenate([top, bottom]))
        return solution[: self.n], -solution[self.n :]

    def _jets(self, x: Floats) -> list[list[Jet]]:
        variables = self.whole(x)
        return [
            terms.formula(Jet, *Jet.variables(variables[terms.variables.T]), *terms.data.T)
            for terms in self.rows.terms
        ]

    def _on_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise TimeoutError
