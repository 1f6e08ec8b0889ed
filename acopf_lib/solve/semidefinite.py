"""The semidefinite relaxation of one period, and the certificate that each iterate gives."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import eye_array, vstack

from acopf_lib.cuts.cliques import cancelling_multipliers, squares_of, voltage_form
from acopf_lib.engines.form import Block, Scaled, StandardForm, Status
from acopf_lib.engines.interior.problem import Linearisation
from acopf_lib.engines.semidefinite.method import iterates
from acopf_lib.engines.semidefinite.problem import CliqueProblem
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.lifted import Lifted
from acopf_lib.models.model import Model
from acopf_lib.models.program import Cone
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.proof.interval import Interval
from acopf_lib.proof.lagrangian import period_value
from acopf_lib.solve.certify import Solve

TOLERANCE = 1e-6
NEARLY = 1e-4  # a solve that rounding ends this close to the optimum still counts as solved


class Semidefinite:
    """The strong relaxation with X ⪰ 0 on each clique. `ramp` adds to the generators' prices."""

    def __init__(self, period: Horizon, lifted: Lifted, ramp: Interval | None = None) -> None:
        self.period, self.lifted, self.ramp = period, lifted, ramp
        self.model = model = Model.of(period, strong_relaxation)
        # In the lifted variables these rows are identities, and the blocks imply the cones.
        self.scaled = Scaled(model.program.without("drop", "parallel", "branch_cone"))
        variables, quantities = model.program.variables, lifted.quantities()
        self.names = np.repeat([v.name for v in variables], [len(v.where) for v in variables])
        self.is_control = self.names == "control"
        self.columns = eye_array(len(lifted) + self.is_control.sum(), format="csr")
        entries, controls = self.columns[: len(lifted)], self.columns[len(lifted) :]
        self.to_model = vstack(
            [controls if v.name == "control" else quantities[v.name] @ entries for v in variables]
        ).tocsr()

    @np.errstate(all="ignore")
    def solve(
        self, deadline: float, report: Callable[[str], None], enough: float = np.inf
    ) -> Solve:
        """The best certificate by the deadline, or the first whose value is `enough`."""
        best, nearest, count = Solve(), None, 0
        status, unit = Status.INACCURATE, self.scaled.cost_scale
        try:
            clock = time.monotonic()
            for count, here in enumerate(iterates(self._problem())):
                report(f"cliques: iteration {count}, error {here.error:.1e}")
                if here.diverges() and (proof := self._certified(here, costs=False)).value > 0:
                    return dataclasses.replace(proof, value=np.inf, status=Status.INFEASIBLE)
                if nearest is None or here.error < nearest.error:
                    nearest = here
                promised = (here.cost - here.complementarity) * unit
                if here.error < 2 * TOLERANCE or (here.error < 0.1 and promised > enough):
                    best = max(best, self._certified(here), key=_value)
                    short = here.cost * unit - best.value
                    if short < 2 * TOLERANCE * abs(best.value) < np.inf or best.value >= enough:
                        return dataclasses.replace(best, status=Status.SOLVED, iterations=count)
                took, clock = time.monotonic() - clock, time.monotonic()
                if clock + took > deadline:
                    status = Status.TIME_LIMIT
                    break
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if nearest is not None:
            best = max(best, self._certified(nearest), key=_value)
        if status is Status.INACCURATE and nearest is not None and nearest.error < NEARLY:
            nearly = nearest.cost * unit - best.value < NEARLY * max(abs(nearest.cost * unit), 1)
            status = Status.SOLVED if nearly else status
        return dataclasses.replace(best, status=status, iterations=count)

    def _problem(self) -> CliqueProblem:
        program, controls = self.model.program, self.is_control
        idle = np.clip(0, program.column("lower"), program.column("upper"))[controls]
        stage = np.r_[self.lifted.stage, np.full(len(idle), -1)]
        return CliqueProblem(self._form(), stage, np.r_[self.lifted.inside, idle])

    def _certified(self, here: Linearisation, costs: bool = True) -> Solve:
        """What this point's multipliers prove, once their squares are found."""
        case, scaled, at = self.period.case, self.scaled, here.at
        z = np.r_[at.y, at.z][: len(scaled.form.offset)]
        gradient = -(scaled.form.matrix.T @ z) * scaled.cost_scale
        weights = {name: gradient[self.names == name] for name in "vpql"}
        order, objective = np.array(self.lifted.elimination.order), here.cost * scaled.cost_scale
        shift = 1e-9 * max(abs(objective), scaled.cost_scale) / len(case.buses)
        squares = squares_of(case, voltage_form(case, weights), order, shift)
        if squares is None:
            return Solve()
        duals = scaled.duals(z)
        (multipliers,) = self.model.multipliers(duals)
        multipliers |= cancelling_multipliers(self.model.x, weights) | squares.as_multipliers()
        value = float(
            period_value(self.period, 0, multipliers, self.ramp if costs else None, costs).lo
        )
        return Solve(
            value=value if np.isfinite(value) else -np.inf,
            multipliers=[multipliers],
            point=self.model.point(self.to_model @ at.x, [multipliers]),
            objective=objective,
            dual_infeasibility=float(abs(here.dual).max()),
        )

    def _form(self) -> StandardForm:
        form, selections = self.scaled.form, self.lifted.blocks
        slope = form.slope.copy()
        if self.ramp is not None:
            outputs = self.model.x.controls[: len(self.ramp.lo)].widened(len(slope))
            slope += outputs.T @ self.ramp.lo * self.period.case.base_mva / self.scaled.cost_scale
        blocks, height = list(form.blocks), len(form.offset)
        for variables in selections:
            rows = slice(height, height := height + variables.size)
            blocks.append(Block(Cone.SEMIDEFINITE, *variables.shape, rows))
        chosen = self.columns[np.concatenate([variables.ravel() for variables in selections])]
        return StandardForm(
            curvature=self.to_model.T @ form.curvature,
            slope=self.to_model.T @ slope,
            constant=form.constant,
            matrix=vstack([form.matrix @ self.to_model, chosen]).tocsr(),
            offset=np.pad(form.offset, (0, chosen.shape[0])),
            blocks=blocks,
            groups=[],
        )


def _value(solve: Solve) -> float:
    return solve.value
