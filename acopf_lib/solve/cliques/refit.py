"""Stored clique cuts, refitted to a network that has lost a branch.

The cuts stay valid as they are, but they put a large weight on that branch's w, which only the
voltage limits now bound. So the weight is taken out of their form, which is then factorised anew.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from acopf_lib.cuts.pool import Pool
from acopf_lib.cuts.squares import Squares, branch_between
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.lagrangian import lagrangian_bound, voltage_weights
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.cliques.cholesky import as_cuts, squares_of

ROUNDING = 1e-11  # a weight under this share of the largest is what is left of a cancellation


def refitted_cliques(
    horizon: Horizon, stored: Sequence[Multipliers], pool: Pool
) -> tuple[Solve, Pool] | None:
    """The bound and the cuts with these multipliers' squares refitted.

    None if every period has clique cuts that fit as they are.
    """
    periods, cliques, fitted = [*stored], pool.cliques, True
    for t, multipliers in enumerate(periods):
        refitted = _refitted(horizon.window(t, t + 1), multipliers)
        fitted &= refitted is None and t in cliques.period
        if refitted is not None:
            periods[t] = {**multipliers, **refitted.as_multipliers()}
            cuts = as_cuts(horizon.case, Squares.among(periods[t]))
            others = pool.replace(cliques=pool.cliques[pool.cliques.period != t])
            pool = Pool.joined([others, Pool.of_cliques(cuts, t)])
    return None if fitted else (Solve(lagrangian_bound(horizon, periods), periods), pool)


def _refitted(period: Horizon, multipliers: Multipliers) -> Squares | None:
    """The best of a few refits, or None if there is nothing to refit."""
    case, n, squares = period.case, len(period.case.buses), Squares.among(multipliers)
    if not len(squares):
        return None
    _, i, j, weight = squares.pair_weights(case)
    loose = (i != j) & (branch_between(case, i, j) < 0)
    gone = loose & (abs(weight) > ROUNDING * abs(weight).max())
    if not gone.any():
        return None
    lost = np.bincount(np.r_[i[gone], j[gone]], np.tile(abs(weight[gone]) / 2, 2), n)
    upper = csr_array((weight[~loose] / 2, (i[~loose], j[~loose])), (n, n))
    if len(limits := squares[squares.plane > 0]):  # the new squares must cancel their |I|² again
        _, i, j, weight = limits.pair_weights(case)
        upper = upper - csr_array((weight / 2, (i, j)), (n, n))
    form = upper + upper.conj().T

    # The branch also had weights on v at its ends, which are not stored. Two estimates are tried.
    diagonals = [-lost, voltage_weights(case, multipliers) * (lost > 0)]
    refits = [
        squares_of(case, form + diags_array(diagonal), share * lost)
        for diagonal in diagonals
        for share in (2e-4, 2e-3)
    ]
    return max(
        [squares, *(refit for refit in refits if refit is not None)],
        key=lambda refit: lagrangian_bound(period, [{**multipliers, **refit.as_multipliers()}]),
    )
