"""LDLᵀ with pivots in a fixed order, by QDLDL. Both of our interior-point methods use it."""

from __future__ import annotations

import time

import numpy as np
import qdldl
from scipy.sparse import csc_matrix, csr_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.runtime.waiting import in_thread

BRIEF_SECONDS = 0.5  # a longer factorisation gets a thread, so that the wait for it can be ended


class LDL:
    """Factorises symmetric matrices of one pattern, given as a lower triangle with its diagonal."""

    def __init__(self, lower: csr_array) -> None:
        self.upper = csc_matrix((np.zeros(lower.nnz), lower.indices, lower.indptr), lower.shape)
        self.solver: qdldl.Solver | None = None
        self.seconds = np.inf  # of the last factorisation; with fixed pivots, all take as long

    def factorise(self, values: Floats, deadline: float = np.inf) -> None:
        """Raises RuntimeError or ValueError at a zero pivot, and TimeoutError after `deadline`."""
        self.upper.data, began = values, time.monotonic()
        if self.seconds < BRIEF_SECONDS:
            self._factorise()
        else:
            in_thread(self._factorise, deadline)
        self.seconds = time.monotonic() - began

    def _factorise(self) -> None:
        if self.solver is None:
            self.solver = qdldl.Solver(self.upper, upper=True)
        else:
            self.solver.update(self.upper, upper=True)

    def positive_pivots(self) -> int:
        """By Sylvester's law of inertia, this is the number of positive eigenvalues."""
        assert self.solver is not None
        return int(np.count_nonzero(self.solver.factors()[1] > 0))

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side, from the latest factors."""
        assert self.solver is not None
        return np.asarray(self.solver.solve(right))


def pattern(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    """These entries, sorted and with no repeats. Each holds its own position in the data."""
    matrix = csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
    matrix.data = np.arange(matrix.nnz, dtype=np.int32)
    return matrix


def entries(matrix: csr_array, rows: Ints, columns: Ints) -> Ints:
    """The values at these places, of which there may be none."""
    return np.asarray(matrix[rows, columns]) if len(rows) else rows


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges [start, start + length), end to end."""
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - before, lengths) + np.arange(lengths.sum()))
