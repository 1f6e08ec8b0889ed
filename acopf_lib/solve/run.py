"""The state of one run: the best certificate and dispatch so far, the cuts, and the history."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from acopf_lib.base.display import standing
from acopf_lib.cuts.algorithm import CutCounts
from acopf_lib.cuts.pool import Pool
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage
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


class Round(NamedTuple):
    """A solve with a row in the history. Its `pool`, if it has one, replaces the run's cuts."""

    solve: Solve
    pool: Pool | None = None
    counts: CutCounts = CutCounts()


# A method yields its rounds, and any other solve that the run should see. It returns why it ended.
Rounds = Generator[Round | Solve, None, Stop]


def completed(rounds: Rounds) -> tuple[list[Solve], Stop]:
    """All the solves of a method that is a step of another, and why it ended."""
    solves = []
    try:
        while True:
            solves.append(found.solve if isinstance(found := next(rounds), Round) else found)
    except StopIteration as end:
        return solves, end.value


class Finding(NamedTuple):
    """What became of one outage: `secure`, `islanding`, `unsurvivable` or `not secured`."""

    status: str
    reason: str = ""
    binding: bool = False


@dataclass(eq=False)
class Run:
    """Methods only read this. `strategy.py` writes each round here as it ends, so none is lost."""

    horizon: Horizon
    options: Options
    relaxation: str = ""  # the one that a result names, if not that of the options
    value: float = -np.inf
    multipliers: Sequence[Multipliers] = ()
    point: Relaxed | None = None
    point_finished: bool = False  # false if a time limit or Ctrl-C cut that solve short
    engine: str | None = None
    failure: str = ""  # what went wrong in the latest solve, if anything did
    pool: Pool = field(default_factory=lambda: Pool.joined([]))
    history: list[dict[str, Any]] = field(default_factory=list)
    dispatch: Dispatch | None = None
    finished: dict[int, Dispatch] = field(default_factory=dict)  # periods, each dispatched alone
    mismatch: str | None = None  # where the last search for a dispatch fell short
    committed_bound: float | None = None  # certified, for the units as the dispatch has them
    findings: dict[Outage, Finding] = field(default_factory=dict)
    insecure_cost: float | None = None  # with security, that of a dispatch which ignores it
    stopped: Stop = Stop.CONVERGED
    stop_message: str = Stop.CONVERGED.value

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
        relaxation = self.relaxation or options.relaxation
        about = {"case": case.name, "relaxation": relaxation, "method": options.method}
        parts = self.multipliers, identities(case), cuts, about, cliques
        outages = tuple(self.horizon.outages) if self.horizon.security else ()
        return Certificate(status, bound, *parts, case.objective, outages)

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

    @property
    def limit(self) -> Stop | None:
        """Why no further round may start, if there is a reason."""
        if self.value == np.inf:
            return Stop.PROVED_INFEASIBLE
        if not self.options.seconds_left:
            return Stop.TIME_LIMIT
        return Stop.ROUND_LIMIT if self.out_of_rounds else None
