"""Solving DCOPF. One program over a long horizon fills a solver's factors, so most rows wait.

Where few branch limits bind, the network is left out and those limits enter as they are broken.
Elsewhere the periods go through the decomposition, and are tied where they break a link.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, first_columns, zero
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Mixed, Scaled, Settings, Status, worst
from acopf_lib.engines.registry import first_answer, solve_mixed
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.dc import DcPowerFlow, DcVariables, dc_periods, net_supply
from acopf_lib.models.links import side_values, tied_together
from acopf_lib.models.point import Relaxed
from acopf_lib.models.shedding import least_mismatch
from acopf_lib.solve.blocks.decomposition import as_one, decomposed
from acopf_lib.solve.blocks.state import Blocks
from acopf_lib.solve.blocks.window import BlockSolver, Start, Window
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Run, completed

AUTO = ("interior", "clarabel", "qoco")
ANSWERS = (Status.SOLVED, Status.INFEASIBLE)
TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class DcPoint(Relaxed):
    """A solution with unit voltages, whose `power` is the flow. Angles are in radians."""

    angle: Floats


def solve_dc(horizon: Horizon, options: Options) -> Solve:
    """The solver's own answer, which proves nothing. An engine that is named gets the whole."""
    solver = Dc(horizon, options)
    whole = options.engine != "auto" or len(horizon) == 1 or bool(horizon.side_rows)
    if not whole and (found := _without_network(solver.x, horizon, options)):
        return found
    with Blocks(Run(horizon, options), solver) as blocks:
        solves, stop = completed((as_one if whole else decomposed)(blocks, Start()))
    if stop.is_early and not whole:
        return Solve(status=Status(stop), engine=AUTO[0])
    return solves[-1]


class Dc(BlockSolver):
    """Solves the DC approximation. It gives no certificate, and so no cuts to price with."""

    effort = 0.3
    caution = 1.5  # its blocks cost little beside their links, so another pass is the lesser evil

    @property
    def largest(self) -> float:
        """Only a solution that meets the links is an answer, so any number may be tied."""
        return np.inf

    @property
    def link_share(self) -> float:
        """Zero, since its solution is the answer."""
        return 0.0

    @cached_property
    def x(self) -> DcVariables:
        """One block's variables."""
        return DcVariables(self.horizon.case)

    def solve(self, problem: Horizon, window: Window, options: Options) -> tuple[Solve, Pool]:
        """A window's solution."""
        periods = dc_periods(self.x, problem)
        program = tied_together(problem, periods, self.x.controls, window.tied)
        if program.integer.any():
            found, at = _mixed(program, options)
        else:
            found, at = _solved(program, options, self._tolerance, AUTO[:1])
            if found.status in (Status.INACCURATE, Status.FAILED) and options.engine == "auto":
                found, at = self._second_opinion(problem, periods, window, options)
        if at is not None:
            price = [dual[0] for rows, dual in found.duals if rows.name == "balance"]
            point = _point(self.x, np.split(at, len(problem)), np.array(price))
            point = point.replace(side=side_values(problem, periods, at))
            found = dataclasses.replace(found, point=point)
        return found, Pool.joined([])

    @property
    def _tolerance(self) -> float:
        """Rounding leaves a large grid's solution less exact."""
        buses = len(self.horizon.case.buses)
        return TOLERANCE if buses < 5000 else 2e-10 * buses

    def _second_opinion(
        self, problem: Horizon, periods: list[Program], window: Window, options: Options
    ) -> tuple[Solve, Floats | None]:
        """An engine stalls where a grid is nearly feasible, but can find the least mismatch."""
        case, controls = problem.case, self.x.controls
        elastic = [least_mismatch(period, case.base_mva) for period in periods]
        program = tied_together(problem, elastic, controls, window.tied)
        # The constant makes the engine's relative tolerance one of the load.
        load = float(abs(problem.loads.mw).sum()) + case.base_mva
        program = dataclasses.replace(program, fixed_cost=load / 100)
        least, _ = _solved(program, options, self._tolerance, AUTO[:1])
        if least.objective - load / 100 > self._tolerance * load / 10:
            return Solve(np.inf, status=Status.INFEASIBLE, engine=least.engine), None
        if least.status in STOPPED:
            return least, None
        program = tied_together(problem, periods, controls, window.tied)
        return _solved(program, options, self._tolerance, AUTO[1:])


def _solved(
    program: Program, options: Options, tolerance: float = TOLERANCE, auto: Sequence[str] = AUTO
) -> tuple[Solve, Floats | None]:
    """The program's cost and multipliers, and its solution if it has one."""
    scaled, engines = Scaled(program), auto if options.engine == "auto" else [options.engine]
    name, at = first_answer(engines, scaled.form, Settings(tolerance, options.deadline), ANSWERS)
    found = Solve(status=at.status, engine=name, message=at.message)
    if at.status is not Status.SOLVED or at.x is None or at.z is None:
        # The value only ends the decomposition. `dcopf` reports the status, as the solver's claim.
        claim = np.inf if at.status is Status.INFEASIBLE else -np.inf
        return dataclasses.replace(found, value=claim), None
    cost, error, duals = (
        program.cost(at.x),
        scaled.dual_infeasibility(at.x, at.z),
        scaled.duals(at.z),
    )
    return dataclasses.replace(found, duals=duals, objective=cost, dual_infeasibility=error), at.x


def _mixed(program: Program, options: Options) -> tuple[Solve, Floats | None]:
    """Branch and bound, and then prices from the linear program with the integers as it chose."""
    name = "gurobi" if options.engine == "gurobi" else "highs"
    rough = Settings(options.thresholds.dc_mixed_gap, options.deadline)
    end = solve_mixed(
        options.engine, Scaled(program).form, rough, Mixed(program.integer, None, 2**30)
    )
    if end.x is None:
        return Solve(status=end.status, engine=name, message=end.message), None
    values = np.split(end.x.round(), np.cumsum([len(v.where) for v in program.variables]))
    variables = [
        dataclasses.replace(v, lower=value, upper=value) if v.integer else v
        for v, value in zip(program.variables, values, strict=False)
    ]
    # A schedule that a time limit has left is worth this one linear program more.
    priced, at = _solved(dataclasses.replace(program, variables=variables), Options(engine=name))
    return dataclasses.replace(priced, status=worst([priced.status, end.status])), at


def _point(x: DcVariables, periods: Sequence[Floats], price: Floats) -> DcPoint:
    angle, flow, controls = (
        np.array([quantity.at(at) for at in periods]) for quantity in (x.angle, x.flow, x.controls)
    )
    return DcPoint(
        v=np.ones(angle.shape),
        power=flow + 0j,
        current=flow**2,
        controls=x.case.base_mva * controls,
        price=price / x.case.base_mva + 0j,
        angle=angle,
    )


def _without_network(x: DcVariables, horizon: Horizon, options: Options) -> Solve | None:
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
    while held.sum() <= options.thresholds.dc_dense_limits:
        programs = [_generation(x, flow, *period) for period in zip(loads, held, strict=True)]
        found, at = _solved(tied_together(horizon, programs, outputs), options)
        if at is None:
            return found
        starts = zip(first_columns(programs), loads, strict=True)
        periods = [flow.at(at[k:], load) for k, load in starts]
        broken = np.array([flow.limits.at(period) < -10 * TOLERANCE for period in periods])
        if not (broken & ~held).any():
            price = np.zeros(loads.shape)
            for rows, (dual,) in found.duals:
                if rows.name == "balance":
                    price[rows.period] += dual[case.islands]
                elif rows.name == "limit":
                    price[rows.period] -= dual @ flow.by_load(rows.where)
            return dataclasses.replace(found, point=_point(x, periods, price))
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
