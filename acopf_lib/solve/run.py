"""The state of one run: the best certificate so far, the cuts, and a row for each round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from acopf_lib.base.display import rounded_down
from acopf_lib.cuts.algorithm import Turnover
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.certificate import CLIQUE_COLUMNS, CUT_COLUMNS, Certificate, identities
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.verdict import claimed
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import Options


@dataclass(eq=False)
class Run:
    """Methods write here as they go, so that whatever stops them, nothing proved is lost."""

    horizon: Horizon
    options: Options
    value: float = -np.inf
    multipliers: Sequence[Multipliers] = ()
    point: Relaxed | None = None
    point_finished: bool = False  # false if a time limit or Ctrl-C cut that solve short
    engine: str | None = None
    pool: Pool = field(default_factory=lambda: Pool.joined([]))
    history: list[dict[str, Any]] = field(default_factory=list)
    stopped: str = "converged"

    def offer(self, solve: Solve) -> None:
        """Keep a certificate if it is the best so far, and a solution if it is the latest."""
        if solve.value > self.value:
            self.value, self.multipliers = solve.value, solve.multipliers
        if solve.point is not None and (solve.status is Status.SOLVED or self.point is None):
            self.point = solve.point
            self.point_finished = solve.status in (Status.SOLVED, Status.INACCURATE)
        self.engine = solve.engine or self.engine

    def record(self, solve: Solve, held: int, turnover: Turnover | None = None) -> None:
        """Add a round to the history. `held` counts the cuts in its model, or that it yields."""
        self.history.append(
            {
                "round": len(self.history) + 1,
                "bound": claimed(self.value) if np.isfinite(self.value) else np.nan,
                "seconds": self.options.elapsed,
                **asdict(turnover or Turnover()),
                "held": held,
                "dual_infeasibility": solve.dual_infeasibility,
                "solver_objective": solve.objective,
                "iterations": solve.iterations,
                "prices": None if solve.point is None else solve.point.price.real,
            }
        )
        shown = rounded_down(claimed(self.value)) if np.isfinite(self.value) else self.value
        self.options.report(f"round {len(self.history)}: bound {shown}, {held} cuts")

    def certificate(self) -> Certificate | None:
        if self.value == -np.inf:
            return None
        case, options = self.horizon.case, self.options
        bound = claimed(self.value) if self.value < np.inf else None
        status = "infeasible" if bound is None else "bounded"
        cuts = {name: getattr(self.pool, name) for name in CUT_COLUMNS}
        cliques = {name: getattr(self.pool.cliques, name) for name in CLIQUE_COLUMNS}
        about = {"case": case.name, "relaxation": options.relaxation, "method": options.method}
        return Certificate(
            status, bound, self.multipliers, identities(case), cuts, about, cliques, case.objective
        )

    @property
    def out_of_rounds(self) -> bool:
        return self.options.rounds is not None and len(self.history) >= self.options.rounds

    def must_stop(self, solve: Solve) -> bool:
        """Whether this solve ends the run. If so, `stopped` says why."""
        if solve.value == np.inf:
            self.stopped = "proved infeasible"
        elif solve.status in STOPPED:
            self.stopped = solve.status.value
        elif solve.point is None or solve.status is Status.INFEASIBLE:
            self.stopped = solve.failure
        elif not self.options.seconds_left:
            self.stopped = Status.TIME_LIMIT.value
        elif self.out_of_rounds:
            self.stopped = "round limit"
        else:
            return False
        return True
