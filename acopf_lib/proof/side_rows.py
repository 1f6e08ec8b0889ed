"""The side rows' part of the Lagrangian: their multipliers shift the reduced costs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.links import RUNNING_TOTALS, Links
from acopf_lib.proof.interval import Interval, exact, where
from acopf_lib.proof.multipliers import Multipliers

ROUNDING = 2.0**-48  # of a number in the rows: a few units in its last place


def side_terms(
    side: Links, periods: Sequence[Multipliers], costs: bool
) -> tuple[Interval, Interval]:
    """The weights on the controls and voltages by block, and the least that the rest adds."""
    size, total = side.periods * side.width, _rounded(np.array(side.fixed_cost * costs))
    reduced, touched = exact(np.zeros(size)), np.zeros(size, bool)
    totals = {v.name: v.column for v in side.variables if v.name in RUNNING_TOTALS}
    for family in sorted(side.families, key=lambda family: family.name in totals):
        mu: Floats = np.zeros(len(family.constant))
        if family.name in totals:  # those that leave the totals no reduced cost
            mu = -np.cumsum(reduced.lo[totals[family.name]][::-1], axis=0)[::-1].ravel()
        periods_with_rows, first = np.unique(family.period, return_index=True)
        for t, k in zip(periods_with_rows, map(slice, first, [*first[1:], None]), strict=True):
            if family.name in periods[t]:
                mu[k] = periods[t][family.name][family.generator[k]]
        mu = mu if family.equality else np.where(mu > 0, mu, 0.0)
        total -= (_rounded(family.constant) * mu).total()
        reduced -= (_rounded(family.value) * mu[family.row]).summed(family.column, size)
        touched[family.column[mu[family.row] != 0]] = True
    reduced = where(touched, reduced, 0.0)  # an exact zero lets a control go without limits
    for v in side.variables:
        total += (
            (reduced[v.column] + _rounded(v.cost * costs)) * Interval(v.lower, v.upper)
        ).total()
    return reduced[side.columns(np.arange(side.controls + len(side.voltages)))], total


def _rounded(values: Floats) -> Interval:
    return exact(values) * Interval(np.array(1 - ROUNDING), np.array(1 + ROUNDING))
