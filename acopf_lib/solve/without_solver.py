"""Multipliers that take no solve."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np

from acopf_lib.base.thresholds import THRESHOLDS
from acopf_lib.engines.form import Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.controls import least_control_cost, safe_price
from acopf_lib.proof.families import FAMILIES, ties_periods
from acopf_lib.proof.interval import exact
from acopf_lib.proof.lagrangian import lagrangian_bound, period_values
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.certify import Solve


def transferred_bound(
    horizon: Horizon, periods: Sequence[Multipliers], deadline: float = np.inf
) -> Solve:
    """The bound from a neighbour's multipliers, each period's scaled to the best level of prices.

    More load raises all prices by much the same share, and one factor for all multipliers follows
    that. Periods that a ramp's multipliers or side rows tie together stay as they are, and so do
    those that are not reached within a second of the deadline.
    """
    tied = any(ties_periods(name) and period[name].any() for period in periods for name in period)
    if tied or horizon.side_rows:
        return Solve(lagrangian_bound(horizon, periods), periods)
    values, scaled, end = [], [*periods], max(deadline, time.monotonic()) + 1
    with np.errstate(all="ignore"):
        for t in takewhile(lambda _: time.monotonic() < end, range(len(periods))):
            value, scaled[t] = _rescaled(horizon, t, periods[t])
            values.append(value)
        if rest := scaled[len(values) :]:
            values.append(lagrangian_bound(horizon.window(len(values), len(periods)), rest))
        total = float(exact(np.array(values)).total().lo)
    return Solve(total if np.isfinite(total) else -np.inf, scaled)


def _rescaled(horizon: Horizon, t: int, period: Multipliers) -> tuple[float, Multipliers]:
    """All of the Lagrangian but the objective's part is proportional to the factor."""
    case, value = horizon.case, float(period_values(horizon, [t], period, None).lo[0])

    def controls(factor: float) -> float:
        price = safe_price(case, period["balance"] * complex(factor), None, costs=True)
        return float(least_control_cost(case, price, None, costs=True).lo)

    credit = case.load_credit * horizon.loads.mw[t].sum()
    rest = value + credit - controls(1.0)
    factor, predicted = _line_search(lambda factor: factor * rest + controls(factor) - credit)
    if not predicted > value + 1e-6 * abs(value):
        return value, period
    scaled = {**period, **{name: factor * period[name] for name in FAMILIES if name in period}}
    if "clique_factor" in scaled:
        scaled["clique_factor"] = np.sqrt(factor) * period["clique_factor"]
    better = float(period_values(horizon, [t], scaled, None).lo[0])
    return (better, scaled) if better > value else (value, period)


def _line_search(concave: Callable[[float], float]) -> tuple[float, float]:
    """The factor near 1 where a function peaks, and its value: steps that double, then halve."""
    factor, value, step, growing = 1.0, concave(1.0), 0.008, True
    while 4e-4 < step < 2:
        for trial in (factor * np.exp(step), factor * np.exp(-step)):
            if (there := concave(trial)) > value:
                factor, value = trial, there
                break
        else:
            growing = False
        step *= 2 if growing else 0.5
    return factor, value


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
    loads = np.array([np.bincount(island, mw) for mw in horizon.loads.mw])
    for t in np.argsort(-np.maximum(loads - most, 0).sum(axis=1), kind="stable").tolist():
        for sign, suspect in [(1, loads[t] > most), (-1, alone & (loads[t] < least))]:
            if not suspect.any():
                continue
            proof = Solve(np.inf, [{"balance": sign * suspect[island] + 0j}], Status.SOLVED)
            proof = padded_proof(horizon, (t, t + 1), proof)
            if lagrangian_bound(horizon, proof.multipliers, costs=False) > 0:
                return proof
    return None


def padded_proof(horizon: Horizon, span: tuple[int, int], proof: Solve) -> Solve:
    """A window's proof of infeasibility, with no multipliers on the other periods."""
    idle = [{"balance": np.zeros(len(horizon.case.buses), complex)}]
    multipliers = [*idle * span[0], *proof.multipliers, *idle * (len(horizon) - span[1])]
    return dataclasses.replace(proof, multipliers=multipliers, point=None)


def copper_plate(horizon: Horizon, levels: int = THRESHOLDS.load_levels) -> Solve:
    """The bound from one price for all buses: the price at which generation meets the load."""
    gen, n = horizon.case.generators, len(horizon.case.buses)
    cost = horizon.case.controls.cost[horizon.case.controls.pg]
    low, high = np.clip([gen.pmin_mw, gen.pmax_mw], -1e7, 1e7)
    average = (cost.at(high) - cost.at(low)) / np.maximum(high - low, 1e-9)
    slope, curvature = (
        np.where(cost.quadratic > 0, cost.linear, average),
        np.maximum(cost.quadratic, 1e-12),
    )
    # Over many periods, those with much the same load share a price, and so the verifier's work.
    total = horizon.loads.mw.sum(axis=1)
    shares = np.linspace(0, 1, min(len(total), levels))
    load = np.unique(np.quantile(total, shares, method="nearest"))
    cheap, dear = np.zeros(len(load)), np.full(len(load), 1e7)
    for _ in range(60):
        price = (cheap + dear) / 2
        supply = np.clip((price[:, None] - slope) / (2 * curvature), low, high).sum(axis=1)
        cheap, dear = np.where(supply < load, [price, dear], [cheap, price])
    prices = [{"balance": np.full(n, price, complex)} for price in cheap]
    multipliers = [prices[k] for k in abs(total[:, None] - load).argmin(axis=1)]
    return Solve(lagrangian_bound(horizon, multipliers), multipliers, Status.SOLVED)
