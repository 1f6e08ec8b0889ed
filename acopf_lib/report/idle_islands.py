"""Islands that a proof of infeasibility does not need.

A generator that is cut off and can stand still may have any negative price at no loss to the
proof. An interior-point solver picks a large one, which would then seem to carry the proof.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.families import FAMILIES
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers


def without_idle_islands(
    horizon: Horizon, periods: Sequence[Multipliers], noise: float
) -> Sequence[Multipliers]:
    """Zero the multipliers of each island that adds under the share `noise` to the proof."""
    case, size = horizon.case, np.zeros(horizon.case.islands.max() + 1)
    np.maximum.at(size, case.islands, np.abs([given["balance"] for given in periods]).max(axis=0))
    if np.count_nonzero(size) < 2:
        return periods
    enough, kept = (1 - noise) * lagrangian_bound(horizon, periods, costs=False), 0.0
    for island in np.argsort(-size):
        if size[island] <= noise * kept:
            break
        others = [_only_at(case, given, case.islands != island) for given in periods]
        if lagrangian_bound(horizon, others, costs=False) >= enough:
            periods = others
        else:
            kept = max(kept, size[island])
    return periods


def _only_at(case: Case, given: Multipliers, buses: Bools) -> Multipliers:
    bus_of = {
        "buses": np.arange(len(buses)),
        "branches": case.branches.from_bus,
        "generators": case.generators.bus,
    }
    kept = {
        name: np.where(buses[bus_of[FAMILIES[name].element]], given[name], 0)
        for name in given.keys() & FAMILIES
    }
    if "clique_factor" in given:
        kept["clique_factor"] = np.where(buses[given["clique_bus"]], given["clique_factor"], 0)
    return {**given, **kept}
