"""A solve with no certificate, for experiments on models that give no bound."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from acopf_lib.algebra.program import Program
from acopf_lib.base.arrays import Floats
from acopf_lib.engines.form import Scaled, Settings, Status
from acopf_lib.engines.registry import AUTO, first_answer
from acopf_lib.models.model import Duals


@dataclass(frozen=True, eq=False)
class SolverOutput:
    """What an engine says of a program. Neither objective is a bound, and both are in $/h."""

    status: Status
    x: Floats
    duals: Duals
    objective: float
    dual_objective: float

    @property
    def solved(self) -> bool:
        """Whether the engine says that it found an optimum."""
        return self.status is Status.SOLVED


def solve_uncertified(
    program: Program, engine: str = "auto", tolerance: float = 1e-8, time_limit: float = np.inf
) -> SolverOutput:
    """`auto` tries the engines in turn until one says that it solved. Absent numbers are NaN."""
    scaled, settings = Scaled(program), Settings(tolerance, time.monotonic() + time_limit)
    form, engines = scaled.form, AUTO if engine == "auto" else [engine]
    _, end = first_answer(engines, form, settings, [Status.SOLVED])
    if end.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    x = np.full(program.width, np.nan) if end.x is None else end.x
    z = np.full(len(form.offset), np.nan) if end.z is None else end.z
    dual = form.constant - form.offset @ z - (form.curvature * x) @ x / 2
    return SolverOutput(
        end.status, x, scaled.duals(z), program.cost(x), float(dual * scaled.cost_scale)
    )
