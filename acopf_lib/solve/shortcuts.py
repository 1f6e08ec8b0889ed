"""Multipliers that take no solve."""

from __future__ import annotations

import numpy as np

from acopf_lib.engines.form import Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.solve.certify import Solve


def unbalanced_island(horizon: Horizon) -> Solve | None:
    """A proof that some island has too little generation for its load, or nowhere to send its own.

    A price of 1 at every bus of an island sums its balances, and losses only add to the load.
    """
    case, n = horizon.case, len(horizon.case.buses)
    controls, island = case.controls, case.islands
    gain, (balance, control) = controls.injections
    active = (balance < n) & (gain != 0)
    ends = gain[active] * np.array([controls.lower, controls.upper])[:, control[active]]
    least, most = (
        np.bincount(island[balance[active]], e, island.max() + 1) for e in np.sort(ends, axis=0)
    )
    alone = np.bincount(island) == 1
    for t, mw in enumerate(horizon.loads.mw):
        load = np.bincount(island, mw)
        for sign, suspect in [(1, load > most), (-1, alone & (load < least))]:
            if not suspect.any():
                continue
            multipliers = [{"balance": np.zeros(n, complex)} for _ in range(len(horizon))]
            multipliers[t]["balance"][suspect[island]] = sign
            if lagrangian_bound(horizon, multipliers, costs=False) > 0:
                return Solve(np.inf, multipliers, Status.SOLVED)
    return None


def copper_plate(horizon: Horizon) -> Solve:
    """The bound from one price for all buses: the price at which generation meets the load."""
    gen, n = horizon.case.generators, len(horizon.case.buses)
    cost = horizon.case.controls.cost[: len(gen)]
    low, high = np.clip([gen.pmin_mw, gen.pmax_mw], -1e7, 1e7)
    average = (cost.at(high) - cost.at(low)) / np.maximum(high - low, 1e-9)
    slope, curvature = (
        np.where(cost.quadratic > 0, cost.linear, average),
        np.maximum(cost.quadratic, 1e-12),
    )
    multipliers = []
    for load in horizon.loads.mw.sum(axis=1):
        cheap, dear = 0.0, 1e7
        for _ in range(60):
            price = (cheap + dear) / 2
            supply = np.clip((price - slope) / (2 * curvature), low, high).sum()
            cheap, dear = (price, dear) if supply < load else (cheap, price)
        multipliers.append({"balance": np.full(n, cheap, complex)})
    return Solve(lagrangian_bound(horizon, multipliers), multipliers, Status.SOLVED)
