"""Solving DCOPF. One program over a long horizon fills a solver's factors, so most rows wait.

Where few branch limits bind, the network is left out and those limits enter as they are broken.
Elsewhere the periods are solved apart, and the ramps enter as they are broken.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, first_columns, side_by_side, zero
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.engines.form import Mixed, Scaled, Settings, Status, worst
from acopf_lib.engines.registry import first_answer, solve_mixed
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.dc import DcPowerFlow, DcVariables, dc_program, net_supply
from acopf_lib.models.model import Duals
from acopf_lib.models.ramp_limits import excess_mw, joined_spans, tying_rows

AUTO = ("interior", "clarabel", "qoco")
ANSWERS = (Status.SOLVED, Status.INFEASIBLE)
SLACK = 1e-7  # in per unit: an excess that is only the solver's tolerance
MIXED_GAP = 2e-3  # the share of the cost within which a schedule counts as solved
MOST_LIMITS = 150  # over all periods. Each is a dense row, so more are slower than the network.


@dataclass(frozen=True, eq=False)
class DcSolution:
    """`x` and `price` have a row for each period, in per unit. They are empty with no solution."""

    status: Status
    engine: str
    x: Sequence[Floats] = ()
    price: Sequence[Floats] = ()
    dual_infeasibility: float = np.nan
    message: str = ""


def solve_dc(x: DcVariables, horizon: Horizon, engine: str, settings: Settings) -> DcSolution:
    """An engine that is named gets the whole program, and so do side rows."""
    if any(v.integer for v in horizon.side_rows.variables):
        return _mixed(x, horizon, engine, settings)
    if engine != "auto" or len(horizon) == 1 or horizon.fleet is not None:
        return _as_one(x, horizon, None, AUTO if engine == "auto" else [engine], settings)
    return _without_network(x, horizon, settings) or _period_by_period(x, horizon, settings)


def _solved(
    program: Program, engines: Sequence[str], settings: Settings
) -> tuple[DcSolution, Duals]:
    """The program's solution as one row, and its multipliers."""
    scaled = Scaled(program)
    name, at = first_answer(engines, scaled.form, settings, ANSWERS)
    if at.status is not Status.SOLVED or at.x is None or at.z is None:
        return DcSolution(at.status, name, message=at.message), ()
    error = scaled.dual_infeasibility(at.x, at.z)
    return DcSolution(at.status, name, [at.x], (), error), scaled.duals(at.z)


def _as_one(
    x: DcVariables, horizon: Horizon, tied: Bools | None, engines: Sequence[str], settings: Settings
) -> DcSolution:
    return _by_period(horizon, *_solved(dc_program(x, horizon, tied), engines, settings))


def _mixed(x: DcVariables, horizon: Horizon, engine: str, settings: Settings) -> DcSolution:
    """Branch and bound, and then prices from the linear program with the integers as it chose."""
    program, name = dc_program(x, horizon), "gurobi" if engine == "gurobi" else "highs"
    rough = dataclasses.replace(settings, tolerance=MIXED_GAP)
    end = solve_mixed(engine, Scaled(program).form, rough, Mixed(program.integer, None, 2**30))
    if end.x is None:
        return DcSolution(end.status, name, message=end.message)
    values = np.split(end.x.round(), np.cumsum([len(v.where) for v in program.variables]))
    variables = [
        dataclasses.replace(v, lower=value, upper=value) if v.integer else v
        for v, value in zip(program.variables, values, strict=False)
    ]
    # A schedule that a time limit has left is worth this one linear program more.
    fixed, untimed = dataclasses.replace(program, variables=variables), Settings(settings.tolerance)
    priced = _by_period(horizon, *_solved(fixed, [name], untimed))
    return dataclasses.replace(priced, status=worst([priced.status, end.status]))


def _by_period(horizon: Horizon, end: DcSolution, duals: Duals) -> DcSolution:
    if end.status is not Status.SOLVED:
        return end
    price = [dual[0] for rows, dual in duals if rows.name == "balance"]
    periods = np.split(end.x[0], len(horizon))
    return DcSolution(end.status, end.engine, periods, price, end.dual_infeasibility)


def _period_by_period(x: DcVariables, horizon: Horizon, settings: Settings) -> DcSolution:
    """Each run of periods that the tied ramps connect is one program."""
    case = horizon.case
    tied = np.zeros((len(horizon) - 1, len(case.generators)), bool)
    known: dict[tuple[int, int, int], DcSolution] = {}
    reach = 1
    while True:
        parts = []
        for start, stop in sorted(joined_spans(tied.sum(axis=1) > 0)):
            inside = tied[start : stop - 1]
            if (key := (start, stop, inside.sum())) not in known:
                known[key] = _as_one(x, horizon.window(start, stop), inside, AUTO, settings)
            parts.append(known[key])
            if parts[-1].status is not Status.SOLVED:
                return parts[-1]
        periods = [period for part in parts for period in part.x]
        pg = np.array([x.controls.at(period)[case.controls.pg] for period in periods])
        broken = excess_mw(horizon, case.base_mva * pg) > SLACK * case.base_mva
        if not (broken & ~tied).any():
            price = [period for part in parts for period in part.price]
            error = max(part.dual_infeasibility for part in parts)
            return DcSolution(Status.SOLVED, parts[-1].engine, periods, price, error)
        # A generator that is held back in one step makes up for it in the steps beside it.
        for step in range(len(tied)):
            tied[step] |= broken[max(step - reach, 0) : step + reach + 1].any(axis=0)
        reach *= 4


def _without_network(x: DcVariables, horizon: Horizon, settings: Settings) -> DcSolution | None:
    """Each island balances as one bus, and a limit is a row of distribution factors.

    None if too many limits are needed, or if the flows do not follow from the injections.
    """
    try:
        flow = DcPowerFlow(x)
    except RuntimeError:  # a singular matrix, as from a loop of zero reactance
        return None
    case, loads = x.case, horizon.loads.mw / x.case.base_mva
    held = np.zeros((len(horizon), len(flow.limits)), bool)
    outputs, _ = add_controls(Space(), case)
    while held.sum() <= MOST_LIMITS:
        programs = [_generation(x, flow, *period) for period in zip(loads, held, strict=True)]
        starts = first_columns(programs)
        ramps = tying_rows(horizon, [outputs.shifted(start) for start in starts])
        end, duals = _solved(side_by_side(programs).subject_to(*ramps), AUTO, settings)
        if end.status is not Status.SOLVED:
            return end
        periods = [flow.at(end.x[0][k:], load) for k, load in zip(starts, loads, strict=True)]
        broken = np.array([flow.limits.at(period) < -SLACK for period in periods])
        if not (broken & ~held).any():
            price = np.zeros(loads.shape)
            for rows, (dual,) in duals:
                if rows.name == "balance":
                    price[rows.period] += dual[case.islands]
                elif rows.name == "limit":
                    price[rows.period] -= dual @ flow.by_load(rows.where)
            return DcSolution(end.status, end.engine, periods, [*price], end.dual_infeasibility)
        held |= broken
    return None


def _generation(x: DcVariables, flow: DcPowerFlow, load: Floats, held: Bools) -> Program:
    """One period in its controls alone. A limit is an equation with a slack, as it is dense."""
    space, k, islands = Space(), np.flatnonzero(held), x.case.islands
    _, fixed_cost = add_controls(space, x.case)
    supply = (net_supply(x) - load).summed(islands, islands.max() + 1)
    balance = Affine(csr_array(supply.matrix[:, flow.controls]), supply.offset)
    limits = flow.limits_by_controls(k, load) - space.add("slack", k, lower=0)
    return Program(
        space.variables, [zero("balance", balance), zero("limit", limits, k)], fixed_cost
    )
