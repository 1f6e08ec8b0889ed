"""The verifier's clique terms. For any complex factors a, |Σ a_i V_i|² ≥ 0, and that square is

    Σ |a_i|² v_i  +  Σ_{i<j} 2 Re(a_i conj(a_j) W_ij),        W_ij = V_i conj(V_j).

The Lagrangian takes a sum of such squares from the cost. Where a branch joins i and j, W_ij is that
branch's w. Of any other pair only |W_ij| ≤ Vmax_i Vmax_j is used.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Ints
from acopf_lib.grid.case import Case
from acopf_lib.proof.interval import Box, Interval
from acopf_lib.proof.multipliers import Multipliers


def clique_terms(case: Case, multipliers: Multipliers) -> tuple[Interval, Box, Interval]:
    """The squares' weights on each bus's v and each branch's w, and the most that the rest adds."""
    n, f, t = len(case.buses), case.branches.from_bus, case.branches.to_bus
    order = np.lexsort((multipliers["clique_bus"], multipliers["clique_square"]))
    bus, factor = multipliers["clique_bus"][order], multipliers["clique_factor"][order]
    a = Box.of(factor.real, factor.imag)

    i, j = _pairs_within(multipliers["clique_square"][order])
    pairs, pair = np.unique(bus[i] * n + bus[j], return_inverse=True)
    weight = (a[i].conj() * a[j]).summed(pair, len(pairs)) * 2.0

    joined, first_branch = np.unique(np.minimum(f, t) * n + np.maximum(f, t), return_index=True)
    has_branch = np.isin(pairs, joined)
    k = first_branch[np.searchsorted(joined, pairs[has_branch])]
    on_w = Box(weight.re[has_branch], weight.im[has_branch] * np.where(f[k] < t[k], 1.0, -1.0))

    loose, vmax = pairs[~has_branch], case.buses.vmax
    rest = weight[~has_branch].abs2().sqrt() * vmax[loose // n] * vmax[loose % n]
    return a.abs2().summed(bus, n), on_w.summed(k, len(f)), rest.total()


def _pairs_within(square: Ints) -> tuple[Ints, Ints]:
    """Every pair of positions i < j at which the sorted array `square` has the same value."""
    position = np.arange(len(square))
    later = np.searchsorted(square, square, side="right") - position - 1
    i = np.repeat(position, later)
    return i, i + 1 + np.arange(len(i)) - np.repeat(np.cumsum(later) - later, later)
