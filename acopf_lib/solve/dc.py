"""Solving DCOPF. One program over a long horizon fills a solver's factors, so most rows wait.

The network is left out, and its limits enter as they are broken. Where that fails, the periods go
through the decomposition, and are tied where they break a link.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from acopf_lib.algebra.program import Program
from acopf_lib.base.arrays import Bools
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Mixed, Scaled, Settings, Status, worst
from acopf_lib.engines.registry import first_answer, solve_mixed
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.dc import DcPoint, DcVariables, dc_periods
from acopf_lib.models.links import side_values, tied_together
from acopf_lib.models.shedding import least_mismatch
from acopf_lib.solve.blocks.decomposition import as_one, decomposed
from acopf_lib.solve.blocks.state import Blocks
from acopf_lib.solve.blocks.window import BlockSolver, Start, Window
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.dc_factors import Optimum, without_network
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Run, completed

AUTO = ("interior", "clarabel", "qoco")
ANSWERS = (Status.SOLVED, Status.INFEASIBLE)
TOLERANCE = 1e-8


def solve_dc(horizon: Horizon, options: Options) -> Solve:
    """The solver's own answer, which proves nothing. An engine that is named gets the whole."""
    solver = Dc(horizon, options)
    whole = options.engine != "auto" or len(horizon) == 1 or bool(horizon.side_rows)
    if not whole and (found := _by_factors(solver)):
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
        found, at = self.optimum(problem, periods, window.tied, options)
        if at is not None:
            price = [dual[0] for rows, dual in found.duals if rows.name == "balance"]
            point = DcPoint.of(self.x, np.split(at, len(problem)), np.array(price))
            point = point.replace(side=side_values(problem, periods, at))
            found = dataclasses.replace(found, point=point)
        return found, Pool.joined([])

    def optimum(
        self, problem: Horizon, periods: list[Program], tied: Bools | None, options: Options
    ) -> Optimum:
        """The program with its network, and with the links that are `tied`."""
        program = tied_together(problem, periods, self.x.controls, tied)
        if program.integer.any():
            return _mixed(program, options)
        found, at = _solved(program, options, self._tolerance, AUTO[:1])
        if found.status in (Status.INACCURATE, Status.FAILED) and options.engine == "auto":
            return self._second_opinion(problem, periods, tied, options)
        return found, at

    @property
    def _tolerance(self) -> float:
        """Rounding leaves a large grid's solution less exact."""
        buses = len(self.horizon.case.buses)
        return TOLERANCE if buses < 5000 else 2e-10 * buses

    def _second_opinion(
        self, problem: Horizon, periods: list[Program], tied: Bools | None, options: Options
    ) -> Optimum:
        """An engine stalls where a grid is nearly feasible, but can find the least mismatch."""
        case, controls = problem.case, self.x.controls
        elastic = [least_mismatch(period, case.base_mva) for period in periods]
        program = tied_together(problem, elastic, controls, tied)
        # The constant makes the engine's relative tolerance one of the load.
        load = float(abs(problem.loads.mw).sum()) + case.base_mva
        program = dataclasses.replace(program, fixed_cost=load / 100)
        least, _ = _solved(program, options, self._tolerance, AUTO[:1])
        if least.objective - load / 100 > self._tolerance * load / 10:
            return Solve(np.inf, status=Status.INFEASIBLE, engine=least.engine), None
        if least.status in STOPPED:
            return least, None
        program = tied_together(problem, periods, controls, tied)
        return _solved(program, options, self._tolerance, AUTO[1:])


def _solved(
    program: Program,
    options: Options,
    tolerance: float = TOLERANCE,
    auto: Sequence[str] = AUTO,
    long_rows: bool = False,
) -> Optimum:
    """The program's cost and multipliers, and its solution if it has one."""
    scaled, engines = Scaled(program), auto if options.engine == "auto" else [options.engine]
    settings = Settings(tolerance, options.deadline, long_rows=long_rows)
    name, at = first_answer(engines, scaled.form, settings, ANSWERS)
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


def _mixed(program: Program, options: Options) -> Optimum:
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


def _by_factors(solver: Dc) -> Solve | None:
    """None where the network must stay in the program."""
    horizon, options = solver.horizon, solver.options
    t = int(horizon.loads.mw.sum(axis=1).argmax())
    heaviest = horizon.window(t, t + 1)
    found, peak = solver.optimum(heaviest, dc_periods(solver.x, heaviest), None, options)
    if peak is not None:
        solve = partial(_solved, options=options, auto=AUTO[:1], long_rows=True)
        found = without_network(solver.x, horizon, peak, solve, options.thresholds.dc_factors)
    return found if found.status in (*ANSWERS, *STOPPED) else None
