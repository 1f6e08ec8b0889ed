"""Prices for the links, from a program that has the generators of every block and no network.

A period's multipliers prove one linear inequality on the generators' outputs, which stands in for
its network. The Lagrangian is homogeneous and concave in those multipliers, so the program's own
multipliers say how to scale and add them: its value is certified with no further network solve.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, first_columns, zero
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.engines.form import Status
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.links import side_values, tied_together, with_side_variables
from acopf_lib.models.model import Duals
from acopf_lib.proof.controls import least_control_cost, safe_prices, with_curves
from acopf_lib.proof.families import FAMILIES, ties_periods, untied
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.uncertified import solve_uncertified

NEGLIGIBLE = 1e-7  # a cut with a smaller share of a period's weight is left out


@dataclass(frozen=True, eq=False)
class NetworkCut:
    """`revenue` @ controls ≥ `need`: at its prices, generation pays for the load and the network.

    Reactive outputs that cost nothing are taken at their best limit, and so have no revenue.
    """

    multipliers: Multipliers
    revenue: Floats
    need: float

    @classmethod
    def of(cls, period: Horizon, given: Multipliers, value: float | None) -> NetworkCut | None:
        """`value` is the bound that the multipliers give for this period alone, if it is known."""
        case, controls = period.case, period.case.controls
        multipliers = untied(given)
        value = lagrangian_bound(period, [multipliers]) if value is None else value
        price = safe_prices(period, [multipliers], costs=True)[0]
        curves = with_curves(case, multipliers, None)[0]
        revenue = controls.revenue(price) - (0 if curves is None else curves.lo)
        free = _free_reactive(case) & (revenue != 0)
        best = np.where(revenue > 0, controls.upper, controls.lower)
        with np.errstate(all="ignore"):
            own = least_control_cost(case, price, curves, True).lo + revenue[free] @ best[free]
            need = float(value - own + case.load_credit * period.loads.mw.sum())
        revenue[free] = 0
        return cls({**multipliers, "balance": price}, revenue, need) if np.isfinite(need) else None


@dataclass(frozen=True, eq=False)
class Schedule:
    """`value` is certified, and +∞ for a proof. `weights[t]` has one entry for each cut."""

    value: float
    status: Status
    multipliers: Sequence[Multipliers] = ()
    weights: Sequence[Floats] = ()
    pg_mw: Floats = field(default_factory=lambda: np.empty((0, 0)))
    cost: Floats = field(default_factory=lambda: np.empty(0))  # of each period
    side: Floats = field(default_factory=lambda: np.empty((0, 0)))


def price_links(
    horizon: Horizon, cuts: Sequence[Sequence[NetworkCut]], time_limit: float
) -> Schedule:
    """The cheapest outputs that obey the links and each period's cuts."""
    case, space = horizon.case, Space()
    controls, fixed_cost = add_controls(space, _pinned(case))
    credits = case.load_credit * horizon.loads.mw.sum(axis=1)
    periods = [
        _period(Space(space.variables), controls, held, case.base_mva, fixed_cost - credit)
        for held, credit in zip(cuts, credits, strict=True)
    ]
    periods = [with_side_variables(period, horizon, t) for t, period in enumerate(periods)]
    starts, program = first_columns(periods), tied_together(horizon, periods, controls)
    deadline = time.monotonic() + time_limit
    answer = solve_uncertified(program, "interior", time_limit=time_limit)
    if not answer.solved and (left := deadline - time.monotonic()) > 0:
        answer = solve_uncertified(program, "clarabel", time_limit=left)  # its rays are cleaner
    if not all(np.isfinite(dual).all() for _, dual in answer.duals):
        return Schedule(-np.inf, answer.status)
    multipliers, weights = _combined(case, cuts, answer.duals)
    if answer.status is Status.INFEASIBLE:
        proved = lagrangian_bound(horizon, multipliers, costs=False) > 0
        return Schedule(np.inf if proved else -np.inf, answer.status, multipliers)
    rows, generators = np.split(answer.x, starts[1:]), controls[case.controls.pg]
    return Schedule(
        lagrangian_bound(horizon, multipliers),
        answer.status,
        multipliers,
        weights,
        np.array([case.base_mva * generators.at(row) for row in rows]),
        np.array([period.cost(row) for period, row in zip(periods, rows, strict=True)]),
        side_values(horizon, periods, answer.x),
    )


def _free_reactive(case: Case) -> Bools:
    """Among the controls, the generators' reactive outputs that cost nothing."""
    cost, reactive = case.controls.cost, np.zeros(len(case.controls), bool)
    reactive[case.controls.qg] = True
    return np.asarray(reactive & (cost.linear == 0) & (cost.quadratic == 0) & (cost.corners == 0))


def _pinned(case: Case) -> Case:
    """The case with those outputs at zero, so that they need no variables."""
    gen = case.generators
    free = _free_reactive(case)[case.controls.qg]
    low, high = np.where(free, 0.0, [gen.qmin_mvar, gen.qmax_mvar])
    return case.replace(generators=gen.replace(qmin_mvar=low, qmax_mvar=high))


def _period(
    space: Space, controls: Affine, cuts: Sequence[NetworkCut], base: float, fixed_cost: float
) -> Program:
    """A cut is an equation with a slack. As an inequality it would couple all of the controls."""
    revenue = base * np.array([cut.revenue for cut in cuts])
    need, k = np.array([cut.need for cut in cuts]), np.arange(len(cuts))
    rows = Affine(csr_array(revenue) @ controls.matrix, revenue @ controls.offset - need)
    scale = np.maximum(abs(revenue).max(axis=1), 1e-6 * base)
    rows -= scale * space.add("slack", k, lower=0)
    return Program(space.variables, [zero("network", rows, k, scale)], fixed_cost)


def _combined(
    case: Case, cuts: Sequence[Sequence[NetworkCut]], duals: Duals
) -> tuple[list[dict[str, Any]], list[Floats]]:
    """Each period's multipliers: those of its links, and the weighted sum of its cuts'."""
    periods: list[dict[str, Any]] = [{} for _ in cuts]
    weights: list[Floats] = [np.empty(0)] * len(cuts)
    for rows, (dual,) in duals:
        t, family = rows.period, periods[rows.period]
        if ties_periods(rows.name):
            unit = case.base_mva if FAMILIES[rows.name].in_mw else 1
            family[rows.name] = np.bincount(rows.where, dual / unit, len(case.generators))
        elif rows.name == "network":
            weights[t] = np.where(dual >= NEGLIGIBLE * abs(dual).max(), dual, 0.0)
            for weight, cut in zip(weights[t], cuts[t], strict=True):
                for name in filter(FAMILIES.__contains__, cut.multipliers):
                    family[name] = family.get(name, 0) + weight * cut.multipliers[name]
            # A stored point is not a multiplier, and only a block with one cut has squares.
            heaviest = cuts[t][dual.argmax()].multipliers
            family |= {name: heaviest[name] for name in heaviest if name not in FAMILIES}
            if "clique_factor" in family:
                family["clique_factor"] = np.sqrt(weights[t].max()) * family["clique_factor"]
    return periods, weights
