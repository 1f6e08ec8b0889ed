"""How a bound is to be computed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real

import numpy as np

from acopf_lib.base.errors import InputError
from acopf_lib.base.thresholds import THRESHOLDS, Thresholds
from acopf_lib.cuts.algorithm import CutRules
from acopf_lib.engines.registry import ENGINES
from acopf_lib.models.model import Relaxation
from acopf_lib.models.relaxations import RELAXATIONS, RHO, i2_plus_relaxation
from acopf_lib.models.variables import Coordinates

SEMIDEFINITE = ("clique", "nodal")
RELAXATION_NAMES = (*RELAXATIONS, *SEMIDEFINITE)


def silent(message: str) -> None:
    """Progress that nobody watches."""


def deadline_after(time_limit: float | None) -> float:
    """The moment at which a user's time limit ends."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"the time limit must be 0 or more seconds, not {time_limit!r}")
    return np.inf if time_limit is None else time.monotonic() + time_limit


def seconds_until(deadline: float) -> float | None:
    """The time limit that ends at this moment, or None if it never comes."""
    return max(deadline - time.monotonic(), 0.0) if np.isfinite(deadline) else None


@dataclass(frozen=True)
class Options:
    """`deadline` and `started` are on the `time.monotonic` clock of this machine."""

    relaxation: str = "strong"
    method: str = "conic"
    engine: str = "auto"
    coordinates: Coordinates = "branch-flow"
    rho: float = RHO
    rounds: int | None = None
    primal: bool = False
    gap: float | None = None
    rules: CutRules = field(default_factory=CutRules)
    workers: int | None = None
    scheduler: str | None = None
    started: float = field(default_factory=time.monotonic)
    deadline: float = np.inf
    report: Callable[[str], None] = silent
    dispatch_solver: str = "auto"
    thresholds: Thresholds = THRESHOLDS

    def __post_init__(self) -> None:
        for name, known in [
            ("relaxation", list(RELAXATION_NAMES)),
            ("method", ["conic", "cuts", "tied"]),
            ("engine", ["auto", *ENGINES]),
            ("dispatch_solver", ["auto", "interior", "ipopt"]),
            ("coordinates", ["branch-flow", "vcs"]),
        ]:
            if getattr(self, name) not in known:
                raise InputError(
                    f"no {name} {getattr(self, name)!r}; choose from {', '.join(known)}"
                )
        for name, least in [("rounds", 0), ("workers", 1)]:
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"{name} must be a whole number of {least} or more, not {value}")
        if self.gap is not None and not (isinstance(self.gap, Real) and 0 <= float(self.gap) < 1):
            raise InputError(
                f"the gap must be a fraction from 0 to under 1 (0.01 is 1%), not {self.gap}"
            )
        if not self.rho > 0:
            raise InputError(f"rho must be positive, not {self.rho}")
        paper_form = self.method != "cuts" and self.relaxation in ("jabr", "i2", "i2+")
        if self.coordinates == "vcs" and not paper_form:
            raise InputError(
                "the coordinates 'vcs' are for jabr, i2 and i2+ with the method 'conic'"
            )

    @property
    def builder(self) -> Relaxation:
        """The conic model. The semidefinite relaxations add their cuts to the strong one."""
        if self.relaxation == "i2+":
            return partial(i2_plus_relaxation, rho=self.rho)
        return RELAXATIONS["strong" if self.relaxation in SEMIDEFINITE else self.relaxation]

    @property
    def elapsed(self) -> float:
        """The seconds since the run began."""
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, and 0 after it."""
        return max(self.deadline - time.monotonic(), 0.0)
