"""The verifier's clique terms. For any complex factors a, |Σ a_i V_i|² ≥ 0, and that square is

    Σ |a_i|² v_i  +  Σ_{i<j} 2 Re(a_i conj(a_j) W_ij),        W_ij = V_i conj(V_j).

The Lagrangian takes a sum of such squares from the cost. Where a branch joins i and j, W_ij is that
branch's w. Of any other pair only |W_ij| ≤ Vmax_i Vmax_j is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from acopf_lib.base.arrays import Ints
from acopf_lib.grid.case import Case
from acopf_lib.proof.interval import Box, Interval, Sums
from acopf_lib.proof.multipliers import SQUARES, Multipliers
from acopf_lib.proof.nodal import admittances

BATCH = 2_000_000  # products of two factors that are held at once


def clique_terms(
    case: Case, multipliers: Multipliers, injected: Interval | None = None
) -> tuple[Interval, Box, Interval]:
    """The squares' weights on each bus's v and each branch's w, and the most that the rest adds.

    `injected` is the Lagrangian's weight on each bus's |I|², which is a square of the other sign.
    """
    n, f, t = len(case.buses), case.branches.from_bus, case.branches.to_bus
    square, bus, factor = (multipliers.get(name, np.empty(0, int)) for name in SQUARES)
    order = np.lexsort((bus, square))
    a = Box.of(factor[order].real, factor[order].imag)
    forms = [(square[order], bus[order], a, a)]
    if injected is not None and len(
        limited := np.flatnonzero((injected.lo != 0) | (injected.hi != 0))
    ):
        row, column, y = admittances(case, limited)
        forms.append((row, column, y * -injected[row], y))

    keys = (bus[i] * n + bus[j] for square, bus, _, _ in forms for i, j in _pairs_within(square))
    pairs = reduce(np.union1d, keys, np.empty(0, int))
    diagonals, halves = zip(*(_expanded(*form, pairs, n) for form in forms), strict=True)
    on_v, weight = reduce(add, diagonals), reduce(add, halves) * 2.0

    joined, first_branch = np.unique(np.minimum(f, t) * n + np.maximum(f, t), return_index=True)
    has_branch = np.isin(pairs, joined)
    k = first_branch[np.searchsorted(joined, pairs[has_branch])]
    on_w = Box(weight.re[has_branch], weight.im[has_branch] * np.where(f[k] < t[k], 1.0, -1.0))

    loose, vmax = pairs[~has_branch], case.buses.vmax
    rest = weight[~has_branch].abs2().sqrt() * vmax[loose // n] * vmax[loose % n]
    return on_v, on_w.summed(k, len(f)), rest.total()


def _expanded(square: Ints, bus: Ints, a: Box, b: Box, pairs: Ints, n: int) -> tuple[Interval, Box]:
    """For factors a that are real multiples of b: the weights on v, and half of those on pairs."""
    real, imaginary = Sums(len(pairs)), Sums(len(pairs))
    for i, j in _pairs_within(square):
        terms, pair = a[i].conj() * b[j], np.searchsorted(pairs, bus[i] * n + bus[j])
        real.added(terms.re, pair)
        imaginary.added(terms.im, pair)
    diagonal = b.abs2() if a is b else a.dot(b)
    return diagonal.summed(bus, n), Box(real.interval(), imaginary.interval())


def _pairs_within(square: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Every pair of positions i < j at which the sorted `square` has one value, in batches."""
    every = np.arange(len(square))
    after = np.searchsorted(square, square, side="right") - every - 1
    for position in np.split(every, np.flatnonzero(np.diff(np.cumsum(after) // BATCH)) + 1):
        later = after[position]
        i = np.repeat(position, later)
        yield i, i + 1 + np.arange(len(i)) - np.repeat(np.cumsum(later) - later, later)
