"""A dispatch settled at given prices: what each generator earns, and what it forgoes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from acopf_lib.base.arrays import Complexes
from acopf_lib.dispatch.search import Dispatch
from acopf_lib.dispatch.self_schedule import best_profits
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.controls import safe_price
from acopf_lib.proof.schedule import generator_costs
from acopf_lib.report.tables import by_period


def settlement_table(
    horizon: Horizon, dispatch: Dispatch, price: Complexes, why_missing: str
) -> pd.DataFrame:
    """A row for each generator and storage unit, summed over the periods. NaN is no price."""
    case, at, gen = horizon.case, horizon.case.controls, horizon.case.generators
    # A price's last digits must not let an unlimited generator gain without end.
    known = np.nan_to_num(price)
    safe = np.array([safe_price(horizon.with_true_costs, row, None, True) for row in known])
    known = np.where(abs(safe - known) <= 1e-4 * abs(known).max(), safe, known)
    earned = np.array([at.revenue(row) for row in known])
    income = (earned * dispatch.controls).sum(axis=0)
    on = np.ones((len(horizon), len(gen))) if dispatch.on is None else 1.0 * dispatch.on
    cost = generator_costs(horizon, dispatch.controls, on).sum(axis=0)

    uses_q = (at.lower[at.qg] != 0) | (at.upper[at.qg] != 0) | (np.nan_to_num(gen.q_per_p) != 0)
    uses_p = (gen.pmin_mw != 0) | (gen.pmax_mw != 0)
    own = price[:, gen.bus]
    missing = (uses_p & np.isnan(own.real) | uses_q & np.isnan(own.imag)).any(axis=0)
    revenue = np.where(missing, np.nan, income[at.pg] + income[at.qg])
    profit, best = revenue - cost, best_profits(horizon, earned)
    inexact = np.where(np.isnan(best), "its cost or its ramp is not convex", "")
    frame = by_period(
        horizon.window(0, 1),
        "generator",
        gen,
        bus=case.buses.id[gen.bus],
        revenue=revenue,
        cost=cost,
        profit=profit,
        make_whole=np.maximum(-profit, 0),
        lost_opportunity=np.maximum(best - profit, 0),
        note=np.where(missing, why_missing, inexact),
    ).drop(columns="period")
    if len(stored := horizon.storage.generator):
        frame.insert(1, "storage", pd.Series(np.arange(len(stored)) + 1, stored, "Int64"))
        frame["generator"] = frame.generator.astype("Int64").where(gen.id >= 0)
        frame["bus"] = np.where(gen.id < 0, case.buses.id[gen.bus], frame.bus)
    return frame
