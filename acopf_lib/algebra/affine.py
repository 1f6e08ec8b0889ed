"""Vectors of affine expressions, so that constraints can be written as formulas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from acopf_lib.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """`matrix @ x + offset`, real or complex, for real x. Arithmetic acts row by row.

    The matrix may be narrower than x: variables that were made later have no column in it.
    """

    matrix: csr_array
    offset: NDArray[Any]

    __array_ufunc__ = None  # makes `array * affine` call __rmul__

    @classmethod
    def constant(cls, values: ArrayLike) -> Affine:
        """Expressions that have these values, whatever x is."""
        offset = np.asarray(values) * 1.0
        return cls(csr_array((len(offset), 1)), offset)

    @classmethod
    def stacked(cls, parts: list[Affine]) -> Affine:
        """The parts' rows, one part after another."""
        counts = np.concatenate([[0], *(np.diff(part.matrix.indptr) for part in parts)])
        data = np.concatenate([part.matrix.data for part in parts])
        columns = np.concatenate([part.matrix.indices for part in parts])
        shape = len(counts) - 1, max(part.matrix.shape[1] for part in parts)
        matrix = csr_array((data, columns, np.cumsum(counts, dtype=columns.dtype)), shape)
        return cls(matrix, np.concatenate([part.offset for part in parts]))

    def __len__(self) -> int:
        return len(self.offset)

    def __add__(self, other: Affine | ArrayLike) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.offset + np.asarray(other))
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(width) + other.widened(width), self.offset + other.offset)

    def __mul__(self, factor: ArrayLike) -> Affine:
        by_row = np.broadcast_to(factor, len(self))
        by_entry = np.repeat(by_row, np.diff(self.matrix.indptr))
        return self._with(self.matrix.data * by_entry, self.offset * by_row)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Affine:
        return self._with(-self.matrix.data, -self.offset)

    def __sub__(self, other: Affine | ArrayLike) -> Affine:
        return self + (-other if isinstance(other, Affine) else -np.asarray(other))

    def __rsub__(self, other: ArrayLike) -> Affine:
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> Affine:
        return self.__mul__(1 / np.asarray(divisor))

    def __getitem__(self, rows: Ints | Bools | slice) -> Affine:
        return Affine(self.matrix[rows], self.offset[rows])

    @property
    def real(self) -> Affine:
        """The real part of each expression, which is affine too, since x is real."""
        return self._with(self.matrix.data.real.copy(), self.offset.real)

    @property
    def imag(self) -> Affine:
        """The imaginary part of each expression."""
        return self._with(self.matrix.data.imag.copy(), self.offset.imag)

    def conj(self) -> Affine:
        """The complex conjugate of each expression."""
        return self._with(self.matrix.data.conj(), self.offset.conj())

    def summed(self, into: Ints, size: int) -> Affine:
        """`size` sums: row i of this vector goes to sum `into[i]`."""
        incidence = csr_array((np.ones(len(self)), (into, np.arange(len(self)))), (size, len(self)))
        return Affine(incidence @ self.matrix, incidence @ self.offset)

    def at(self, x: Floats) -> NDArray[Any]:
        """The value of each expression at the point x."""
        return np.asarray(self.matrix @ x[: self.matrix.shape[1]] + self.offset)

    def widened(self, width: int) -> csr_array:
        """The matrix, with zero columns added until it has `width` of them."""
        m = self.matrix
        return (
            m
            if m.shape[1] == width
            else csr_array((m.data, m.indices, m.indptr), (len(self), width))
        )

    def shifted(self, columns: int) -> Affine:
        """The same expressions, for variables that stand `columns` places later."""
        m = self.matrix
        shape = len(self), m.shape[1] + columns
        return Affine(csr_array((m.data, m.indices + columns, m.indptr), shape), self.offset)

    def _with(self, data: NDArray[Any], offset: NDArray[Any]) -> Affine:
        m = self.matrix
        return Affine(csr_array((data, m.indices.copy(), m.indptr.copy()), m.shape), offset)
