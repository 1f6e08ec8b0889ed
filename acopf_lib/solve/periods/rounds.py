"""A round of Algorithm 1 whose linear program is too large for one solve."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from acopf_lib.engines.form import STOPPED, Status, Workspace, worst
from acopf_lib.models.model import Model
from acopf_lib.models.point import Relaxed
from acopf_lib.models.ramp_limits import excess_mw
from acopf_lib.proof.families import untied
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.certify import BY_VALUE, Solve, solve_model
from acopf_lib.solve.options import Options
from acopf_lib.solve.periods.method import SLACK
from acopf_lib.solve.periods.pricing import NetworkCut, price_ramps
from acopf_lib.solve.periods.state import total_bound
from acopf_lib.solve.without_solver import padded_proof


class PeriodsApart:
    """Solves each period's linear program alone, and then prices the ramps that they break.

    `priced` says whether the latest round had to, and so may be under the whole program's value.
    """

    def __init__(self, options: Options, near: Sequence[Multipliers]) -> None:
        self.options, self.near, self.priced = options, [*map(untied, near)], False
        self.workspace: Workspace = {}

    def solve(self, model: Model, tolerance: float) -> Solve:
        """The periods' own solutions, with the best certificate for the whole horizon."""
        horizon, parts = model.horizon, []
        for t, program in enumerate(model.periods):
            period = dataclasses.replace(model, horizon=horizon.window(t, t + 1), periods=[program])
            part = solve_model(
                period, self.options, tolerance, self.near[t : t + 1], self.workspace, rough=True
            )
            if part.value == np.inf:
                return padded_proof(horizon, (t, t + 1), part)
            if part.point is None or part.status in (*STOPPED, Status.INFEASIBLE):
                return Solve(status=part.status, engine=part.engine, message=part.message)
            tangents = [(c, dual) for c, dual in part.duals if c.name == "tangent"]
            duals = [(dataclasses.replace(c, period=t), dual) for c, dual in tangents]
            parts.append(dataclasses.replace(part, duals=duals))
        self.near = [part.multipliers[0] for part in parts]
        point = Relaxed.joined([part.point for part in parts if part.point is not None])
        apart = Solve(
            value=total_bound(parts),
            multipliers=self.near,
            status=worst(part.status for part in parts),
            engine=parts[-1].engine,
            point=point,
            duals=[dual for part in parts for dual in part.duals],
        ).with_totals_of(parts)
        excess = excess_mw(horizon, point.controls[:, horizon.case.controls.pg])
        self.priced = bool(excess.max() > SLACK * horizon.case.base_mva)
        return max(apart, self._priced(model, apart, parts), key=BY_VALUE) if self.priced else apart

    def _priced(self, model: Model, apart: Solve, parts: Sequence[Solve]) -> Solve:
        horizon = model.horizon
        cuts = [
            NetworkCut.of(horizon.window(t, t + 1), part.multipliers[0], part.value)
            for t, part in enumerate(parts)
        ]
        if not all(cuts):
            return apart
        schedule = price_ramps(horizon, [[cut] for cut in cuts if cut], self.options.seconds_left)
        objective = apart.objective + schedule.value - apart.value
        return dataclasses.replace(
            apart, value=schedule.value, multipliers=schedule.multipliers, objective=objective
        )
