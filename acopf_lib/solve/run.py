"""The state of one run: the best certificate and dispatch so far, the cuts, and the history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.display import standing
from acopf_lib.cuts.algorithm import CutCounts
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.certificate import (
    CLIQUE_COLUMNS,
    CUT_COLUMNS,
    NODAL_COLUMN,
    Certificate,
    identities,
)
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.verdict import claimed
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import Options
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch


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
    dispatch: Dispatch | None = None
    mismatch: str | None = None  # where the last search for a dispatch fell short
    sought_schedules: bool = False
    stopped: Stop = Stop.CONVERGED
    stop_message: str = Stop.CONVERGED.value

    def offer(self, solve: Solve) -> None:
        """Keep a certificate if it is the best so far, and a solution if it is the latest."""
        if solve.value > self.value:
            self.value, self.multipliers = solve.value, solve.multipliers
        if solve.point is not None and (solve.status is Status.SOLVED or self.point is None):
            self.point = solve.point
            self.point_finished = solve.status in (Status.SOLVED, Status.INACCURATE)
        self.engine = solve.engine or self.engine

    def record(self, solve: Solve, held: int, counts: CutCounts | None = None) -> None:
        """Add a round to the history. `held` counts the cuts in its model, or that it yields."""
        status = Status.INFEASIBLE if solve.value == np.inf else solve.solver_status or solve.status
        self.history.append(
            {
                "round": len(self.history) + 1,
                "bound": claimed(self.value) if np.isfinite(self.value) else np.nan,
                "seconds": self.options.elapsed,
                **asdict(counts or CutCounts()),
                "held": held,
                "dual_infeasibility": solve.dual_infeasibility,
                "solver_objective": np.nan if status in STOPPED else solve.objective,
                "solver_status": str(status),
                "iterations": solve.iterations,
                "prices": None if solve.point is None else solve.point.price.real,
            }
        )
        self.options.report(f"round {len(self.history)}: {self.standing()}, {held} cuts")

    def standing(self, value: float = -np.inf) -> str:
        """The certified bound and gap, with a certificate of this value if that is better."""
        value = max(value, self.value)
        lower = claimed(value) if np.isfinite(value) else value
        return standing(lower, self.dispatch.cost if self.dispatch else None)

    def certificate(self) -> Certificate | None:
        """The best claim so far, with its multipliers and the cuts; None if nothing is proved."""
        if self.value == -np.inf:
            return None
        case, options = self.horizon.case, self.options
        bound = claimed(self.value) if self.value < np.inf else None
        status = "infeasible" if bound is None else "bounded"
        cuts = {name: getattr(self.pool, name) for name in CUT_COLUMNS}
        columns = CLIQUE_COLUMNS | (NODAL_COLUMN if self.pool.cliques.plane.any() else {})
        cliques = {name: getattr(self.pool.cliques, name) for name in columns}
        about = {"case": case.name, "relaxation": options.relaxation, "method": options.method}
        return Certificate(
            status, bound, self.multipliers, identities(case), cuts, about, cliques, case.objective
        )

    @property
    def out_of_rounds(self) -> bool:
        """Whether the history has as many rounds as the user allowed."""
        return self.options.rounds is not None and len(self.history) >= self.options.rounds

    def target_bound(self, gap: float | None) -> float:
        """The bound that would be within `gap` of the dispatch's cost; ∞ if either is lacking."""
        if self.dispatch is None or gap is None:
            return np.inf
        return self.dispatch.cost - gap * (abs(self.dispatch.cost) or 1.0)

    def is_within(self, gap: float | None) -> bool:
        """Whether the bound is within `gap` of the dispatch's cost."""
        return self.target_bound(gap) <= claimed(self.value) < np.inf

    def stop(self, reason: Stop, message: str | None = None) -> None:
        """Note why the work stopped. A `message` tells the user more than the reason's own name."""
        self.stopped, self.stop_message = reason, message or reason.value

    def stop_after(self, solve: Solve) -> None:
        """Note why a solve that fell short of an optimum stopped the work."""
        if solve.value == np.inf:
            self.stop(Stop.PROVED_INFEASIBLE)
        elif solve.status in STOPPED:
            self.stop(Stop(solve.status))
        elif solve.status is Status.INACCURATE and np.isfinite(solve.value):
            self.stop(Stop.INACCURATE)
        else:
            self.stop(Stop.FAILED, solve.failure)

    def may_go_on(self) -> bool:
        """Whether another round may start. If not, `stopped` says why."""
        if self.stopped is Stop.CONVERGED and not self.options.seconds_left:
            self.stop(Stop.TIME_LIMIT)
        if self.stopped is Stop.CONVERGED and self.out_of_rounds:
            self.stop(Stop.ROUND_LIMIT)
        return self.stopped is Stop.CONVERGED

    def must_stop(self, solve: Solve) -> bool:
        """Whether this solve ends the run. If so, `stopped` says why."""
        no_solution = solve.point is None or solve.status is Status.INFEASIBLE
        if solve.value == np.inf or solve.status in STOPPED or no_solution:
            self.stop_after(solve)
        return not self.may_go_on()
