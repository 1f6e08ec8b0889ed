"""The semidefinite relaxation of a horizon, by the local method on ever more columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.base.thresholds import THRESHOLDS
from acopf_lib.dispatch.starts import Polar
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.engines.local.linearisation import Linearisation
from acopf_lib.engines.local.method import Rules, iterates
from acopf_lib.engines.low_rank.problem import LowRankProblem
from acopf_lib.engines.steps import Vectors, no_progress
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.nodal import with_nodal_limits
from acopf_lib.models.pendants import with_pendant_limits
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.models.shedding import least_shedding
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import STARTS
from acopf_lib.solve.certify import BY_VALUE, Solve
from acopf_lib.solve.cliques.low_rank import LowRank, Periods
from acopf_lib.solve.stop import Stop

NEARLY = 10  # tolerances: a solve that stalls this close to its objective counts as solved
PATIENCE = 15  # iterations that may pass without the error falling by 30%
RULES = Rules(
    gap=0.0,
    centring=(0.1, 0.5),
    corrections=2,
    first_shift=1e-7,
    product_per_shift=1e-2,
    product_per_progress=0.0,
    slack_growth=2.0,
    iterations=150,
)
# In a flat, curved valley the shift never vanishes, and the barrier must go down without it.
POLISH = dataclasses.replace(RULES, product_per_shift=0.0, iterations=30)


def semidefinite(
    horizon: Horizon,
    nodal: bool,
    start: Polar,
    deadline: float,
    held: Solve,
    report: Callable[[str, float], None] = lambda *_: None,
    target: float = np.inf,
    ranks: tuple[int, ...] = THRESHOLDS.ranks,
    tied: Bools | None = None,
) -> Solve:
    """The best certificate by the deadline, or the first that reaches `target`.

    `held` is a certificate that the caller has, and `report` hears of each step and the best bound.
    If there is no solution, the answer is a proof of that.
    """
    model = with_pendant_limits(
        dataclasses.replace(Model.of(horizon, strong_relaxation), tied=tied)
    )
    model = with_nodal_limits(model) if nodal else model
    solve = Staircase(LowRank(model, start), deadline, report, held, target).climb(ranks)
    if solve.status in (Status.SOLVED, *STOPPED):
        return solve
    report("looking for a proof of infeasibility", solve.value)
    elastic = LowRank(least_shedding(model), start, costs=False)
    proof = Staircase(elastic, deadline, report, Solve(0.0)).climb(ranks)
    for found in (proof.multipliers, solve.multipliers):  # the first also says what to shed
        if found and lagrangian_bound(horizon, found, costs=False) > 0:
            return Solve(np.inf, found, Status.INFEASIBLE, iterations=solve.iterations)
    status = proof.status if proof.status in STOPPED else Status.INACCURATE
    return dataclasses.replace(solve, status=status)


@dataclass
class Staircase:
    """Solves with a few columns, and adds more while the certificate stays under the objective."""

    relaxation: LowRank
    deadline: float
    report: Callable[[str, float], None]
    held: Solve
    target: float = np.inf
    best: Solve = field(default_factory=Solve)
    last: tuple[LowRankProblem, Linearisation] | None = None
    before: Linearisation = field(init=False)  # the point before the last
    iterations: int = 0

    @property
    def tolerance(self) -> float:
        """The share by which a certificate may stay under the objective. Small grids get less."""
        return float(np.clip(2e-8 * len(self.relaxation.model.horizon.case.buses), 2e-6, 3e-5))

    @np.errstate(all="ignore")
    def climb(self, ranks: tuple[int, ...]) -> Solve:
        """The best certificate of all that were formed on the way."""
        try:
            for rank in ranks:
                status = self._solve(*self._first_point(rank), RULES)
                if status is Status.INACCURATE and self.last:
                    status = self._solve(self.last[0], self.last[1].at, POLISH)
                if status is not Status.INACCURATE:
                    break
        except TimeoutError:
            status = Status.TIME_LIMIT
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if status in STOPPED and self.last:
            self._certify_early(*self.last)
        early = Stop.GAP_REACHED if self.best.value >= self.target else None
        return dataclasses.replace(
            self.best, status=status, iterations=self.iterations, solver_status=early
        )

    def _first_point(self, rank: int) -> tuple[LowRankProblem, Vectors]:
        """The start or the last point, with new columns and with its slacks further inside."""
        relaxation, product = self.relaxation, 1.0
        columns, own, y = relaxation.first_column()
        if self.last:
            before, here = self.last
            columns, y = before.columns(here.at.x), here.at.y
            own, product = here.at.x[2 * columns.size :], min(1, 0.01 * here.size / len(here.at.s))
        columns = np.c_[columns, relaxation.random_columns(rank - columns.shape[1], rank)]
        problem = LowRankProblem(relaxation.scaled.form, relaxation.products, rank, self.deadline)
        x = np.r_[np.ascontiguousarray(columns).view(float).ravel(), own]
        s = np.maximum(abs(problem.values(x).inequalities), 0.2 * product**0.5)
        return problem, Vectors(x, y[: problem.equations], s, product / s)

    def _solve(self, problem: LowRankProblem, at: Vectors, rules: Rules) -> Status:
        """Iterate at one rank. A certificate is tried whenever the point has improved enough."""
        relaxation, tolerance = self.relaxation, self.tolerance
        forces, rules = (
            relaxation.forces(problem.rank),
            dataclasses.replace(rules, gap=tolerance / 4),
        )
        errors: list[float] = []
        misses: list[float] = []
        tried_error, tried_count = 0.1, 0
        for count, here in enumerate(iterates(problem, at, rules)):
            self.before = self.last[1] if self.last and count else here
            self.iterations, self.last = self.iterations + 1, (problem, here)
            problem.metric = relaxation.metric(here.at.y)
            problem.lean(forces, here.at.x, 0.1 * min(here.complementarity, 0.1 * here.size))
            # V is not unique, so a shift must always keep the steps short in its flat directions.
            here.shift = max(here.shift, min(3 * here.complementarity / len(at.s), 1e-2), 1e-7)

            gap = here.complementarity / here.size
            missed = here.missed / here.size
            errors.append(gap + missed + 1e-2 * here.shift)
            misses.append(here.infeasibility)
            # Where there is no solution, the prices of what is missed grow without end.
            if not missed < 1e6 or (missed > 1 and no_progress(misses, PATIENCE, 0.7)):
                self._certify(problem, here)
                return Status.INFEASIBLE
            stalled = errors[-1] < 1e-3 and no_progress(errors, PATIENCE, 0.7)
            near = gap < 3 * tolerance
            due = errors[-1] < tried_error / (2 if near else 10) or (
                near and count >= tried_count + 3
            )
            if due or stalled:
                tried_error, tried_count = errors[-1], count
                self._certify(problem, here)
                short = (here.cost - self.best.value / relaxation.scaled.cost_scale) / here.size
                closed = short < NEARLY * tolerance if stalled else near and short < tolerance
                if (closed and missed < 1e-3) or self.best.value >= self.target:
                    return Status.SOLVED
            if stalled:
                break
            bound = self.best.value if relaxation.costs else -np.inf
            self.report(f"cliques: iteration {self.iterations}", bound)
        return Status.INACCURATE

    def _certify(self, problem: LowRankProblem, here: Linearisation, held: Periods = ()) -> None:
        # A certificate that only matches the bound that is held still ends the solve.
        slack = NEARLY * self.tolerance * here.size * self.relaxation.scaled.cost_scale
        floor = max(self.best.value, self.held.value - slack)
        found = self.relaxation.certified(problem, here, floor, held)
        self.best = max(self.best, found, key=BY_VALUE)

    def _certify_early(self, problem: LowRankProblem, here: Linearisation) -> None:
        """The one certificate that a stop leaves time for. Far from the end, it needs the cones."""
        held = [{k: p[k] for k in p if k not in STARTS} for p in self.held.multipliers]
        gain = here.cost - self.held.value / self.relaxation.scaled.cost_scale
        if here.complementarity < gain / 5 or any("clique_factor" in p for p in held):
            self._certify(problem, here)
        else:
            self._certify(problem, here if here.predictor else self.before, held)
