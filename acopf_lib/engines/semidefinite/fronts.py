"""Multifrontal factorisation of a quasi-definite matrix: a sparse part plus dense blocks.

A clique of k buses puts a dense block of order k² into the Newton system. Eliminating along the
clique tree leaves nearly all of the work to dense LAPACK and BLAS routines.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from acopf_lib.base.arrays import Bools, Floats, Ints

_LIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)  # shares added to a diagonal until it factorises


@dataclass(eq=False)
class Front:
    """Unknowns `start` to `stop` are eliminated together, the `positive` ones first.

    With J = diag(±1), their block is Rᵀ J R, and its rows against `boundary` are Rᵀ J B.
    """

    start: int
    stop: int
    positive: int
    boundary: Ints
    blocks: list[int]
    children: list[int]
    r: Floats = field(init=False)
    b: Floats = field(init=False)

    def eliminate(self, matrix: Floats) -> Floats:
        """Factorise the pivots, and return what is left. Only upper triangles mean anything."""
        own, plus = self.stop - self.start, self.positive
        rows = np.zeros((own, len(matrix)))
        rows[:plus] = _cholesky_rows(matrix[:plus])
        if plus < own:
            taken = rows[:plus, plus:own].T @ rows[:plus, plus:]
            rows[plus:, plus:] = _cholesky_rows(taken - matrix[plus:own, plus:])
        self.r, self.b = np.asfortranarray(rows[:, :own]), rows[:, own:].copy()
        rest = np.ascontiguousarray(matrix[own:, own:])
        for sign, part in [(-1.0, self.b[:plus]), (1.0, self.b[plus:])]:
            if part.size:
                blas.dsyrk(sign, part.T, 1.0, rest.T, lower=True, overwrite_c=True)
        return rest


class Multifrontal:
    """Unknowns are eliminated in rising order of `stage`; `negative` marks the negative pivots.

    `pattern` has the row and the column of each entry in one triangle of the sparse part.
    `blocks` lists each dense block's unknowns.
    """

    def __init__(self, pattern: Ints, blocks: Sequence[Ints], stage: Ints, negative: Bools) -> None:
        self._arrange(pattern, blocks, stage, negative)
        self._arrange(pattern, blocks, self._merged_stages(), negative)

    def factorise(self, sparse: Floats, blocks: Sequence[Floats]) -> None:
        """Assemble and eliminate each front in turn, from the values of both parts."""
        values, local = sparse[self.by_row], np.empty(len(self.order), int)
        left: dict[int, Floats] = {}
        for number, front in enumerate(self.fronts):
            unknowns = np.concatenate([np.arange(front.start, front.stop), front.boundary])
            local[unknowns], matrix = np.arange(len(unknowns)), np.zeros((len(unknowns),) * 2)
            own = slice(self.first[front.start], self.first[front.stop])
            matrix[local[self.row[own]], local[self.column[own]]] = values[own]
            for k in front.blocks:
                _add(matrix, local[self.blocks[k]], blocks[k])
            for k in front.children:
                _add(matrix, local[self.fronts[k].boundary], left.pop(k))
            left[number] = front.eliminate(matrix)

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side, by a forward and a backward pass."""
        x = right[self.order]
        for f in self.fronts:
            x[f.start : f.stop] = own = blas.dtrsv(f.r, x[f.start : f.stop], trans=True)
            x[f.boundary] -= own @ f.b
        x[self.negative] *= -1
        for f in reversed(self.fronts):
            x[f.start : f.stop] = blas.dtrsv(f.r, x[f.start : f.stop] - f.b @ x[f.boundary])
        return x[self.position]

    def _arrange(self, pattern: Ints, blocks: Sequence[Ints], stage: Ints, negative: Bools) -> None:
        """One front for each stage, with the later unknowns that its elimination couples."""
        self.order = np.lexsort((negative, stage))
        self.position, self.negative = np.argsort(self.order), negative[self.order]
        self.blocks = [self.position[block] for block in blocks]
        row, column = np.sort(self.position[pattern], axis=0)
        self.by_row = np.argsort(row, kind="stable")
        self.row, self.column = row[self.by_row], column[self.by_row]
        self.first = np.searchsorted(self.row, np.arange(len(stage) + 1))

        _, starts, front_of = np.unique(stage[self.order], return_index=True, return_inverse=True)
        stops, plus = np.append(starts[1:], len(stage)), np.bincount(front_of, ~self.negative)
        self.fronts = [
            Front(start, stop, int(count), np.empty(0, int), [], [])
            for start, stop, count in zip(starts.tolist(), stops.tolist(), plus, strict=True)
        ]
        for k, block in enumerate(self.blocks):
            self.fronts[front_of[block.min()]].blocks.append(k)
        for number, front in enumerate(self.fronts):
            met = [self.column[self.first[front.start] : self.first[front.stop]]]
            met += [self.blocks[k] for k in front.blocks]
            met += [self.fronts[k].boundary for k in front.children]
            unknowns = np.sort(np.concatenate([[front.stop - 1], *met]))
            front.boundary = unknowns[1:][(np.diff(unknowns) > 0) & (unknowns[1:] >= front.stop)]
            if len(front.boundary):
                self.fronts[front_of[front.boundary[0]]].children.append(number)

    def _merged_stages(self) -> Ints:
        """Stages in which a front joins its parent wherever one large front is cheaper than two."""
        sizes = [front.stop - front.start for front in self.fronts]
        own, stage = list(sizes), np.arange(len(self.fronts))
        for number, front in enumerate(self.fronts):
            for k in sorted(front.children, key=lambda k: -len(self.fronts[k].boundary)):
                apart = _work(own[k], len(self.fronts[k].boundary))
                apart += _work(own[number], len(front.boundary))
                if _work(own[k] + own[number], len(front.boundary)) < apart:
                    own[number], stage[k] = own[number] + own[k], number
        for number in reversed(range(len(stage))):
            stage[number] = stage[stage[number]]
        return np.repeat(stage, sizes)[self.position]


def _work(pivots: int, boundary: int) -> float:
    """Microseconds for a front, roughly: calls, moving its entries, and arithmetic."""
    size = pivots + boundary
    return 120 + 0.003 * (size**2 + boundary**2 + 2 * pivots * size) + 3e-5 * pivots * size**2


def _add(matrix: Floats, at: Ints, block: Floats) -> None:
    np.add.at(matrix.reshape(-1), (at[:, None] * len(matrix) + at).reshape(-1), block.reshape(-1))


def _cholesky_rows(rows: Floats) -> Floats:
    """The first rows of the upper Cholesky factor, from the same rows of the matrix."""
    count = len(rows)
    if not count:
        return rows
    for lift in _LIFTS:
        square = rows[:, :count].copy()
        square.flat[:: count + 1] += lift * abs(square.diagonal())
        lower, failed = lapack.dpotrf(square.T, lower=True, overwrite_a=True)
        if not failed:
            beside = blas.dtrsm(1.0, lower, rows[:, count:].T, side=1, lower=True, trans_a=True)
            return np.hstack([lower.T, beside.T])
    raise np.linalg.LinAlgError("a front is not definite")
