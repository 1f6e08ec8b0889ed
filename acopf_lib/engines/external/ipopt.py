"""Local solutions of a nonlinear program, by the Ipopt that ships with casadi."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.algebra.nonlinear import Guess, LocalSolution, NonlinearProgram, Rows
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.engines.external.derivatives import ca, functions

FEASIBLE = 1e-7  # a tenth of what the check of a dispatch allows
LAZY_PASSES = 2  # solves with rows left out, before all go in

OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the working directory is meant for something else
    "tol": 1e-7,
    "constr_viol_tol": FEASIBLE,
    "acceptable_constr_viol_tol": FEASIBLE,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 5,
    "bound_relax_factor": 1e-10,
    # Moving a voltage back inside its limit would unbalance branches of tiny impedance.
    "honor_original_bounds": "no",
    "max_iter": 500,
    # Where no AC point is near, multipliers grow until one factorisation takes minutes.
    "expect_infeasible_problem": "yes",
    "mumps_pivot_order": 0,  # AMD, which suits networks better than the default
}
WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-5,
    "warm_start_bound_frac": 1e-5,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_slack_bound_frac": 1e-5,
    "warm_start_mult_bound_push": 1e-5,
}
QUIET = dict.fromkeys(["print_time", "show_eval_warnings", "error_on_fail", "inputs_check"], False)
NO_SENSITIVITIES = {"no_nlp_grad": True, "calc_lam_p": False}


@dataclass(frozen=True, eq=False)
class _Solution(LocalSolution):
    bound_multipliers: Floats


class Ipopt:
    """Solves programs that differ only in their costs and limits, until a monotonic `deadline`."""

    def __init__(self, deadline: float = np.inf) -> None:
        self._stop = _Stop(deadline)
        self._watched: Bools = np.zeros(0, bool)
        self._solvers: dict[bool, Any] = {}
        self._last: _Solution | None = None

    def solve(self, program: NonlinearProgram, start: Guess) -> LocalSolution:
        """Go on from the last program's optimum, or from `start` where that cannot be done."""
        solution = self._last and self._solve(program, self._last, start.guided)
        if not solution or not (solution.converged or self._stop.due):
            solution = self._solve(program, start.x, start.guided)
        self._last = solution if solution.converged else None
        return solution

    def _solve(self, program: NonlinearProgram, start: Floats | _Solution, lazy: bool) -> _Solution:
        """With `lazy`, rows far from their limits are left out until a solution violates one."""
        rows = program.rows
        slack = rows.slack(start.x if isinstance(start, _Solution) else start)
        for _ in range(LAZY_PASSES if lazy else 0):
            self._watch(rows, ~(slack >= rows.margin))
            solution = self._run(program, start)
            slack = rows.slack(solution.x)
            if self._stop.due or (slack[~self._watched] >= -FEASIBLE).all():
                return solution
            if not solution.converged:
                break
            start = solution
        self._watch(rows, np.ones(len(rows), bool))
        return self._run(program, start)

    def _watch(self, rows: Rows, wanted: Bools) -> None:
        watched = wanted | self._watched if self._watched.size else wanted
        if not np.array_equal(watched, self._watched):
            self._watched, self._solvers = watched, {}
            self._problem, self._derivatives = functions(rows[watched])

    def _solver(self, warm: bool) -> Any:
        if warm not in self._solvers:
            options = QUIET | NO_SENSITIVITIES | self._derivatives
            options |= {
                "ipopt": OPTIONS | WARM if warm else OPTIONS,
                "iteration_callback": self._stop,
            }
            self._solvers[warm] = ca.nlpsol("ac", "ipopt", self._problem, options)
        return self._solvers[warm]

    def _run(self, program: NonlinearProgram, start: Floats | _Solution) -> _Solution:
        rows, watched = program.rows, self._watched
        cost = np.r_[program.linear, program.quadratic]
        unit = min(1.0, abs(cost).max(initial=0)) or 1.0  # Ipopt scales down, but never up
        inputs: dict[str, Any] = {
            "x0": start,
            "p": cost / unit,
            "lbx": program.lower,
            "ubx": program.upper,
            "lbg": rows.lower[watched],
            "ubg": rows.upper[watched],
        }
        if isinstance(start, _Solution):
            inputs.update(
                x0=start.x,
                lam_x0=start.bound_multipliers / unit,
                lam_g0=start.multipliers[watched] / unit,
            )
        solver = self._solver(warm=isinstance(start, _Solution))
        found = {name: value.full().ravel() for name, value in solver(**inputs).items()}
        multipliers, stats = np.zeros(len(rows)), solver.stats()
        multipliers[watched] = found["lam_g"] * unit
        status = stats["return_status"].replace("_", " ").lower()
        outcome = stats["success"], status, stats.get("iter_count", 0)
        return _Solution(found["x"], multipliers, *outcome, found["lam_x"] * unit)


class _Stop(ca.Callback):  # type: ignore[misc]
    """Asked after each iteration whether to stop."""

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self.deadline = deadline
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, iterate: Any) -> list[int]:
        return [int(self.due)]

    @property
    def due(self) -> bool:
        return time.monotonic() >= self.deadline
