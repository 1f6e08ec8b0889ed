"""The Newton system of a sparse nonlinear program, factorised with no search for pivots.

An equation has next to nothing on the diagonal. If its pivot comes before those of its variables,
it swamps their Hessian. So each variable that is paired with an equation is replaced by itself plus
a trace of that equation's multiplier. This congruence changes neither the solution nor the inertia,
and gives the equation a pivot in proportion to its own coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, eye_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.ldl import LDL, entries, pattern

TRACE = 1e-6
PRIMAL_SHIFT, DUAL_SHIFT = 1e-8, 1e-9  # so that no pivot is zero


class NewtonSystem:
    """A symmetric matrix with the terms (i, j), for i ≥ j, on n variables and then equations.

    Terms at one place add up. `paired` gives each equation's variable, or −1.
    """

    def __init__(self, i: Ints, j: Ints, n: int, paired: Ints) -> None:
        self.n, size = n, n + len(paired)
        every, shape = np.arange(size, dtype=np.int32), (size, size)
        lower = pattern(np.r_[i, every], np.r_[j, every], shape)
        self.place, self.diagonal = entries(lower, i, j), lower.indptr[1:] - 1

        variable, equation = paired[paired >= 0], every[n:][paired >= 0]
        trace = csr_array((np.full(len(variable), TRACE), (variable, equation)), shape)
        self.basis = csr_array(eye_array(size) + trace)
        self.basis_t = self.basis.T
        mate = np.full(size, -1, np.int32)
        mate[variable] = equation
        self.congruence, self.ldl = _congruence(lower, mate)

    def assemble(self, terms: Floats) -> None:
        """Take the values of the terms."""
        self.values = np.bincount(self.place, terms, self.congruence.shape[1]).astype(float)
        self.values[self.diagonal[self.n :]] = -DUAL_SHIFT

    def factorise(self, shift: float, deadline: float) -> bool:
        """Returns whether there are n positive eigenvalues, with this shift on the variables."""
        values = self.values.copy()
        values[self.diagonal[: self.n]] += shift + PRIMAL_SHIFT
        try:
            self.ldl.factorise(self.congruence @ values, deadline)
        except (RuntimeError, ValueError):
            return False
        return self.ldl.positive_pivots() == self.n

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side."""
        return np.asarray(self.basis @ self.ldl.solve(self.basis_t @ right))


def _congruence(lower: csr_array, mate: Ints) -> tuple[csr_array, LDL]:
    """The linear map from the entries of K to those of TᵀKT, for T = I + TRACE at (i, mate[i])."""
    i, j = lower.tocoo().coords

    def terms() -> Iterator[tuple[Ints, Ints, Ints, float]]:
        """For each kind of term: the entries that have one, where it goes, and its weight."""
        once = np.where(i == j, -1, mate[i])
        for a, b, power in [(i, j, 0), (i, mate[j], 1), (once, j, 1), (mate[i], mate[j], 2)]:
            k = np.flatnonzero((a >= 0) & (b >= 0)).astype(np.int32)
            yield k, np.maximum(a[k], b[k]), np.minimum(a[k], b[k]), TRACE**power

    row, column = (np.concatenate([term[end] for term in terms()]) for end in (1, 2))
    turned, congruence = pattern(row, column, lower.shape), 0
    for k, row, column, weight in terms():
        mirrored = (row == column) & (i[k] != j[k])  # the entry (j, i) lands there too
        places = entries(turned, row, column), k
        congruence += csr_array((weight * (1 + mirrored), places), (turned.nnz, lower.nnz))
    return congruence, LDL(turned)
