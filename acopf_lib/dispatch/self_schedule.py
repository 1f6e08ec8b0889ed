"""What each generator could earn at given prices, under its own rules and with no network.

Its cost is modelled by lines under its curve, which are added until they meet it at the solution.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import vstack

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.dispatch.plan import with_finite_q
from acopf_lib.grid.elements import Costs
from acopf_lib.grid.fleet_rows import COST_ROWS
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import ABSENT, Links
from acopf_lib.models.costs import lower_hull
from acopf_lib.models.links import row_matrix
from acopf_lib.runtime.child_process import call

REMOTE_MW = 1e6  # stands for no limit
PASSES = 30
EXACT = 1e-8  # the share of a cost by which the lines may miss it


def best_profits(horizon: Horizon, earned: Floats) -> Floats:
    """Each generator's highest profit, if each control earns so much for a MW, by period.

    It is NaN where a cost or a ramp that is not convex keeps the program from being exact.
    """
    horizon = with_finite_q(horizon) if horizon.has_units else horizon
    controls, count = horizon.with_true_costs.controls, len(horizon.case.generators)
    owner, x = np.tile(np.arange(count), 2), _own_rules(horizon)
    cost, y = controls.cost[: 2 * count], x.columns(np.arange(2 * count))
    low, high = np.clip([controls.lower, controls.upper], -REMOTE_MW, REMOTE_MW)[:, : 2 * count]
    on = np.full((len(horizon), count), ABSENT)
    for states in (v for v in x.variables if v.name == "on"):
        on[:, states.generator] = states.column
    on, paid = on[:, owner], x.add("paid", owner, -np.inf, np.inf, cost=1.0)

    def add_lines(slope: Floats, height: Floats, where: Bools | bool = True) -> None:
        """paid ≥ slope · y + height · on, where a generator that is no unit is always on."""
        terms = [(1, paid), (-slope, y), (-height, on)]
        x.require("cost", owner, terms, -height * (on == ABSENT), where)

    for slope, height in _lines_under(cost, *_running_range(horizon, low, high)):
        add_lines(slope, height)
    a, earned = np.maximum(cost.quadratic, 0), earned[:, : 2 * count]
    output = np.clip((earned - cost.linear) / np.where(a > 0, 2 * a, 1), low, high)
    price, lower, upper = np.zeros((3, x.periods * x.width))
    price[y], lower[y], upper[y] = -earned, low, high
    for v in x.variables:
        price[v.column], lower[v.column], upper[v.column] = v.cost, v.lower, v.upper

    at, rough = np.zeros(len(price)), np.ones(count, bool)
    for _ in range(PASSES):
        add_lines(
            2 * a * output + cost.linear, cost.constant - a * output**2, (a > 0) & rough[owner]
        )
        _solve(x, price, Bounds(lower, upper), rough, at)
        output, running = at[y], np.where(on == ABSENT, 1, at[on].round())
        true = running * [cost.at(period) for period in output]
        missed, size = (
            np.bincount(owner, part.sum(axis=0)) for part in (true - at[paid], abs(true))
        )
        if not (rough := (missed > EXACT * (size + 100)) & (np.bincount(owner, a) > 0)).any():
            break
    profit = -np.bincount(_owners(x) + 1, price * at, count + 1)[1:] - missed
    exact = (missed <= 100 * EXACT * (size + 100)) & _keeps_ramp(horizon, output[:, :count])
    return np.where(exact, profit, np.nan)


def _own_rules(horizon: Horizon) -> Links:
    """The horizon's links with no cost but for starts and stops, and the capability curves."""
    links, count = horizon.links, len(horizon.case.generators)
    x = dataclasses.replace(
        links,
        variables=[
            v._replace(cost=v.cost * (v.name in ("start", "stop"))) for v in links.variables
        ],
        families=[rows for rows in links.families if rows.name not in COST_ROWS],
    )
    for side in horizon.case.generators.curve_sides():
        g, sign = side.generator, side.sign
        terms = [(sign * side.slope, x.columns(g)), (-sign, x.columns(count + g))]
        x.require(side.name, g, terms, sign * side.limit(0.0))
    return x


def _running_range(horizon: Horizon, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A unit's own range, without the zero of being off."""
    if (fleet := horizon.fleet) is None:
        return low, high
    count = len(fleet.generators)
    least, most = np.clip(
        [fleet.pmin_mw.min(axis=0), fleet.pmax_mw.max(axis=0)], -REMOTE_MW, REMOTE_MW
    )
    return np.r_[least, low[count:]], np.r_[np.maximum(least, most), high[count:]]


def _lines_under(cost: Costs, low: Floats, high: Floats) -> Floats:
    """Slopes and heights of the segments of each cost's convex envelope, padded with NaN."""
    concave = np.minimum(cost.quadratic, 0)
    lines = np.full((cost.points.shape[1] + 1, 2, len(cost)), np.nan)
    lines[0] = cost.linear + concave * (low + high), cost.constant - concave * low * high
    for j in np.flatnonzero(cost.corners):
        mw, dollars = lower_hull(cost[j : j + 1], low[j], high[j])
        slope = np.diff(dollars) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
        count = len(slope)
        lines[:count, :, j] = np.c_[slope, dollars[:count] - slope * mw[:count]]
    return lines


def _owners(x: Links) -> Ints:
    """The generator of each column, or −1."""
    own = np.pad(
        np.tile(np.arange(x.generators), 2), (0, x.controls - 2 * x.generators), constant_values=-1
    )
    return np.repeat(np.concatenate([own, *(v.generator for v in x.variables)]), x.periods)


def _solve(x: Links, price: Floats, limits: Bounds, wanted: Bools, at: Floats) -> None:
    """Solve into `at`: each generator with whole numbers alone, and all the others together."""
    matrix, owner = vstack([row_matrix(x, rows) for rows in x.families], "csr"), _owners(x)
    least = -np.concatenate([rows.constant for rows in x.families])
    most = np.concatenate([-f.constant if f.equality else np.inf + f.constant for f in x.families])
    of_row = np.concatenate([rows.generator for rows in x.families])
    integer = np.repeat(np.r_[np.zeros(x.controls), x.each("integer")], x.periods)
    switched = np.isin(np.arange(x.generators), owner[integer > 0])
    for group in [np.flatnonzero(wanted & ~switched), *np.argwhere(wanted & switched)]:
        if (k := np.isin(owner, group)).any():
            r = np.isin(of_row, group)
            rows = LinearConstraint(matrix[r][:, k], least[r], most[r])
            program = price[k], integer[k], Bounds(limits.lb[k], limits.ub[k]), rows
            if integer[k].any():  # SciPy's branch and bound prints to the process's own output
                at[k] = call(
                    f"{__name__}:_optimum", program, deadline=np.inf, report=lambda _: None
                )
            else:
                at[k] = _optimum(program)


def _optimum(program: tuple[Floats, Floats, Bounds, LinearConstraint], _: Any = None) -> Any:
    price, integer, bounds, rows = program
    options = {"mip_rel_gap": EXACT}
    found = milp(price, integrality=integer, bounds=bounds, constraints=rows, options=options)
    return found.x if found.success else np.nan


def _keeps_ramp(horizon: Horizon, pg_mw: Floats) -> Bools:
    """The links allow more than a share of |P|, where P's range spans zero."""
    if horizon.ramp is None:
        return np.ones(pg_mw.shape[1], bool)
    kept = abs(np.diff(pg_mw, axis=0)) <= horizon.ramp * abs(pg_mw[:-1]) + 1e-4
    return np.asarray(kept.all(axis=0) | ~horizon.ramped)
