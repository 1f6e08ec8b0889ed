"""The semidefinite relaxation of a horizon, and the certificate that each iterate gives."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from operator import attrgetter

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, vstack

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Ints
from acopf_lib.engines.form import Block, Scaled, StandardForm, Status
from acopf_lib.engines.interior.method import iterates
from acopf_lib.engines.interior.problem import Linearisation
from acopf_lib.engines.semidefinite.problem import CliqueProblem
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.nodal import with_nodal_limits
from acopf_lib.models.pendants import with_pendant_limits
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.proof.families import ties_periods
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.solve.certify import BY_VALUE, Solve
from acopf_lib.solve.cliques.cholesky import cancelling_multipliers, squares_of, voltage_form
from acopf_lib.solve.cliques.lifted import Lifted
from acopf_lib.solve.stop import Stop

TOLERANCE = 3e-6  # the share by which a certificate may stay under the objective
NEARLY = 1e-4  # a solve that rounding ends this close to the optimum still counts as solved


class Semidefinite:
    """The strong relaxation with X ⪰ 0 on each clique.

    Each period's variables are the lifted ones and then its own, such as the controls. `to_model`
    turns them into those of the strong relaxation, whose rows and multipliers are therefore used as
    they are.
    """

    def __init__(self, horizon: Horizon, lifted: Lifted) -> None:
        self.horizon, self.lifted = horizon, lifted
        model = with_pendant_limits(Model.of(horizon, strong_relaxation))
        self.model = model = with_nodal_limits(model) if lifted.is_nodal else model
        # In the lifted variables these rows are identities, and the blocks imply the cones.
        self.scaled = Scaled(model.program.without("drop", "parallel", "branch_cone"))
        variables, self.quantities = model.periods[0].variables, lifted.quantities()
        self.names = np.repeat([v.name for v in variables], [len(v.where) for v in variables])
        self.own = ~np.isin(self.names, [*self.quantities])
        self.width = len(lifted) + np.count_nonzero(self.own)
        columns = eye_array(self.width, format="csr")
        entries, own = columns[: len(lifted)], columns[len(lifted) :]
        rows = [
            self.quantities[v.name] @ entries
            if v.name in self.quantities
            else own[self.names[self.own] == v.name]
            for v in variables
        ]
        self.to_model = csr_array(block_diag([vstack(rows)] * len(horizon)))

    @np.errstate(all="ignore")
    def solve(
        self, deadline: float, report: Callable[[str], None], target: float = np.inf
    ) -> Solve:
        """The best certificate by the deadline, or the first whose value reaches `target`."""
        if time.monotonic() > deadline:
            return Solve(status=Status.TIME_LIMIT)
        best, status, count, nearest = Solve(), Status.INACCURATE, 0, None
        clock, unit = time.monotonic(), self.scaled.cost_scale
        try:
            problem = self._problem()
            for count, here in enumerate(iterates(problem, problem.start())):
                nearest = min(here, nearest or here, key=attrgetter("error"))
                report(f"cliques: iteration {count}, error {here.error:.1e}")
                if here.diverges() and (proof := self._certified(here, costs=False)).value > 0:
                    return Solve(np.inf, proof.multipliers, Status.INFEASIBLE, iterations=count)
                promising = here.error < 0.5 and (here.cost - here.complementarity) * unit > target
                if here.error < TOLERANCE or promising:
                    best = max(best, self._certified(here), key=BY_VALUE)
                    best = dataclasses.replace(best, status=Status.SOLVED, iterations=count)
                    if self._is_near(best, here, TOLERANCE):
                        return best
                    if best.value >= target:
                        return dataclasses.replace(best, solver_status=Stop.GAP_REACHED)
                took, clock = time.monotonic() - clock, time.monotonic()
                if clock + took > deadline:
                    status = Status.TIME_LIMIT
                    break
        except np.linalg.LinAlgError:  # rounding has ended the progress
            pass
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if nearest is not None:
            best = max(best, self._certified(nearest), key=BY_VALUE)
            nearly = nearest.error < NEARLY and self._is_near(best, nearest, NEARLY)
            status = Status.SOLVED if nearly and status is Status.INACCURATE else status
        return dataclasses.replace(best, status=status, iterations=count)

    def _is_near(self, solve: Solve, here: Linearisation, share: float) -> bool:
        objective = float(here.cost) * self.scaled.cost_scale
        return objective - solve.value <= share * max(abs(objective), 1)

    def _certified(self, here: Linearisation, costs: bool = True) -> Solve:
        """What this point's multipliers prove, once their squares are found."""
        case, scaled, model = self.horizon.case, self.scaled, self.model
        z = np.r_[here.at.y, here.at.z][: len(scaled.form.offset)]
        periods = model.multipliers(scaled.duals(z))
        gradients = -(scaled.form.matrix.T @ z).reshape(len(periods), -1) * scaled.cost_scale
        n, objective = len(case.buses), float(here.cost) * scaled.cost_scale
        shift = np.full(n, 1e-9 * max(abs(objective) / len(periods), scaled.cost_scale) / n)
        for multipliers, gradient in zip(periods, gradients, strict=True):
            weights = {name: gradient[self.names == name] for name in self.quantities}
            squares = squares_of(case, voltage_form(case, weights), shift)
            if squares is None:
                return Solve()
            multipliers |= cancelling_multipliers(model.x, weights) | squares.as_multipliers()
        return Solve(
            value=lagrangian_bound(self.horizon, periods, costs),
            multipliers=periods,
            point=model.point(self.to_model @ here.at.x, periods),
            objective=objective,
            dual_infeasibility=float(abs(here.dual).max()),
        )

    def _problem(self) -> CliqueProblem:
        form, period = self._form(), self.model.periods[0]
        idle = np.clip(0, period.column("lower"), period.column("upper"))[self.own]
        inside = np.tile(np.r_[self.lifted.inside, idle], len(self.horizon))
        return CliqueProblem(form, self._stages(form.matrix[: form.count(Cone.ZERO)]), inside)

    def _form(self) -> StandardForm:
        form, starts = self.scaled.form, self.width * np.arange(len(self.horizon))
        blocks, height, chosen = list(form.blocks), len(form.offset), []
        for variables in self.lifted.blocks:
            chosen.append(np.add.outer(variables, starts).ravel())
            rows = slice(height, height := height + len(chosen[-1]))
            blocks.append(
                Block(Cone.SEMIDEFINITE, len(variables), len(starts) * variables.shape[1], rows)
            )
        selection = eye_array(self.to_model.shape[1], format="csr")[np.concatenate(chosen)]
        return StandardForm(
            curvature=self.to_model.T @ form.curvature,
            slope=self.to_model.T @ form.slope,
            constant=form.constant,
            matrix=vstack([form.matrix @ self.to_model, selection]).tocsr(),
            offset=np.pad(form.offset, (0, selection.shape[0])),
            blocks=blocks,
            groups=[],
        )

    def _stages(self, equations: csr_array) -> Ints:
        """The order of elimination for the variables and then the equations.

        An equation goes with the last of its lifted variables, which give it a pivot, and a control
        with its first equation. Only the controls that ramps tie wait for the end of their period.
        """
        n, own = len(self.horizon.case.buses), np.full(self.width, -1)
        own[: len(self.lifted)] = self.lifted.stage
        period = np.repeat(np.arange(len(self.horizon)), self.width)
        is_control = np.tile(own < 0, len(self.horizon))
        stage = np.tile(np.maximum(own, 0), len(self.horizon)) + period * (n + 1)

        row, column = equations.nonzero()
        last, first = np.zeros(equations.shape[0], int), period * (n + 1) + n
        np.maximum.at(last, row, stage[column])
        tied = np.zeros(len(stage), bool)
        for constraint in self.scaled.constraints:
            if ties_periods(constraint.name):
                rows = constraint.rows.widened(self.to_model.shape[0]) @ self.to_model
                tied[rows.indices] = True
        np.minimum.at(first, column[~tied[column]], last[row[~tied[column]]])
        return np.concatenate([np.where(is_control, first, stage), last])
