"""A nonlinear program solved by the local method: where it starts, and when it stops."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acopf_lib.algebra.nonlinear import Guess, LocalSolution, NonlinearProgram
from acopf_lib.base.arrays import Floats
from acopf_lib.engines.local.linearisation import Linearisation
from acopf_lib.engines.local.method import Rules, iterates
from acopf_lib.engines.local.sparse import SparseProblem
from acopf_lib.engines.steps import Vectors, no_progress

FEASIBLE = 1e-7  # a tenth of what the check of a dispatch allows
SETTLED = 3e-6  # the share of the cost that three steps may gain, and still count as no gain
PATIENCE = 20  # iterations that may pass without the infeasibility falling by a third
LARGEST_PRICE = 1e7


@dataclass(frozen=True)
class Interior:
    """Our own local solver, which works until `deadline` on the monotonic clock."""

    deadline: float = np.inf
    report: Callable[[str], None] = lambda _: None

    @np.errstate(all="ignore")
    def solve(self, program: NonlinearProgram, start: Guess) -> LocalSolution:
        """A local optimum. Short of one, the last feasible point, or else the last point."""
        status, kept, kept_feasible = "stalled", None, False
        spread: Floats | float = 0.0
        costs: list[float] = []
        misses: list[float] = []
        try:
            problem = SparseProblem(program, self.deadline)
            # A small problem is solved more exactly, since that costs it next to nothing.
            tolerance = float(np.clip(1e-11 * len(problem.unequal), 1e-9, 1e-6))
            for here in iterates(problem, _first_point(problem, start), Rules(tolerance / 3)):
                self.report(f"iteration {len(costs)}, violation {here.violation:.1e}")
                costs.append(here.cost)
                misses.append(here.infeasibility)
                if (feasible := here.violation < FEASIBLE) or not kept_feasible:
                    kept, kept_feasible = here.at, feasible
                gap = here.complementarity / here.size
                gain = np.ptp(costs[-4:]) / here.size if len(costs) > 4 else np.inf
                settled = max(gap, gain) < SETTLED
                optimal = gap < tolerance and here.stationarity < 1e-4
                if feasible and (optimal or (settled and here.stationarity < 1e-2)):
                    status, spread = "converged", _spread(problem, here)
                    break
                if settled:  # along a flat valley, only shorter steps can end on the equations
                    here.shift *= 12
                runaway = not abs(here.at.y).max(initial=0) + here.infeasibility < LARGEST_PRICE
                far = here.infeasibility > 1e-2 * misses[0]
                if runaway or (far and gap > SETTLED and no_progress(misses, PATIENCE, 0.7)):
                    status = "found no feasible point"
                    break
        except TimeoutError:
            status = "time limit"
        if kept is None:
            return LocalSolution(start.x, start.multipliers, False, status, 0)
        multipliers = problem.row_weights(kept.y, kept.z)[: len(program.rows)] * problem.cost_scale
        outcome = status == "converged", status, len(costs) - 1
        return LocalSolution(problem.whole(kept.x), multipliers, *outcome, spread=spread)


def _spread(problem: SparseProblem, optimum: Linearisation) -> Floats:
    optimum.assemble()
    problem.factorise(max(optimum.shift, 1e-3))  # with no shift, rounding would hide the freedom
    random = np.random.default_rng(0)
    others = [problem.row_weights(*optimum.other_multipliers(random)) for _ in range(4)]
    return np.asarray(abs(np.array(others)).mean(axis=0)[: len(problem.rows)] * problem.cost_scale)


def _first_point(problem: SparseProblem, start: Guess) -> Vectors:
    """The guess, with every slack well inside its cone and every product s · z at 1.

    x itself stays where it is, so a limit may be broken on the way, by as much as its slack.
    """
    x = start.x[problem.free]
    s = np.maximum(abs(problem.values(x).inequalities), np.clip(problem.width / 2, 0.1, 0.3))
    return Vectors(x, -start.multipliers[problem.equal] / problem.cost_scale, s, 1 / s)
