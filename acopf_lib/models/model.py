"""A relaxation over a horizon: one program, and the meaning of its solution."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.algebra.program import Constraint, Program, first_columns
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.links import side_values, tied_together, with_side_variables
from acopf_lib.models.point import Relaxed
from acopf_lib.models.variables import Coordinates, Variables
from acopf_lib.proof.families import FAMILIES

Relaxation = Callable[[Variables], Program]
Duals = Sequence[tuple[Constraint, Floats]]


@dataclass(frozen=True, eq=False)
class Model:
    """Every period's program begins with the variables `x`, and may add its own after them."""

    horizon: Horizon
    x: Variables
    relaxation: Relaxation
    periods: Sequence[Program]
    tied: Bools | None = None  # which links are kept: see `tied_together`

    @classmethod
    def of(
        cls, horizon: Horizon, relaxation: Relaxation, coordinates: Coordinates = "branch-flow"
    ) -> Model:
        """The relaxation, built once and then given each period's loads."""
        x = Variables(horizon.case, coordinates)
        return cls(Horizon.single(horizon.case), x, relaxation, [relaxation(x)]).loaded(horizon)

    def loaded(self, horizon: Horizon) -> Model:
        """From the model of a case's own loads, that of a horizon on the case."""
        (program,), case, periods = self.periods, horizon.case, []
        more_mw = horizon.loads.mw - case.buses.load_mw
        for mw, mvar in zip(more_mw, horizon.loads.mvar - case.buses.load_mvar, strict=True):
            loaded = program.adding_to("balance", -np.r_[mw, mvar] / case.base_mva)
            fixed_cost = program.fixed_cost - case.load_credit * mw.sum()
            periods.append(dataclasses.replace(loaded, fixed_cost=fixed_cost))
        periods = [with_side_variables(period, horizon, t) for t, period in enumerate(periods)]
        return dataclasses.replace(self, horizon=horizon, periods=periods)

    def with_periods(self, periods: Sequence[Program]) -> Model:
        """A copy with other programs for its periods, such as the same ones with cuts."""
        return dataclasses.replace(self, periods=periods)

    @cached_property
    def starts(self) -> list[int]:
        """Where each period's variables begin."""
        return first_columns(self.periods)

    @cached_property
    def program(self) -> Program:
        """All periods as one program, with the links between them."""
        return tied_together(self.horizon, self.periods, self.x.controls, self.tied, self.x.v)

    def point(self, solution: Floats, multipliers: Sequence[dict[str, NDArray[Any]]]) -> Relaxed:
        """Each period's quantities and prices, from a solution of `program`."""
        periods = zip(self.starts, multipliers, strict=True)
        point = Relaxed.joined([self.x.point(solution[k:], mu["balance"]) for k, mu in periods])
        if not self.horizon.side_rows.variables:
            return point
        return point.replace(side=side_values(self.horizon, self.periods, solution))

    def multipliers(self, duals: Duals) -> list[dict[str, NDArray[Any]]]:
        """Each period's multipliers by family, with an entry for every element of the case.

        Rows of no declared family have none: the verifier keeps cones and variables' limits whole.
        """
        case = self.horizon.case
        periods: list[dict[str, NDArray[Any]]] = [{} for _ in self.periods]
        for constraint, dual in duals:
            period = periods[constraint.period]
            values: NDArray[Any] = dual[0] if len(dual) == 1 else dual[-2] + 1j * dual[-1]
            if constraint.implied is not None:
                for name, part in constraint.implied(values).items():
                    period[name] = period.get(name, 0) + part
            elif family := FAMILIES.get(constraint.name):
                values = values if constraint.normal is None else values * constraint.normal
                values = values / case.base_mva if family.in_mw else values
                zeros = np.zeros(len(getattr(case, family.element)), values.dtype)
                np.add.at(period.setdefault(family.name, zeros), constraint.where, values)
        if self.x.coordinates == "vcs":
            for t, period in enumerate(periods):
                period["drop"] = self._drop_multipliers([d for d in duals if d[0].period == t])
        return periods

    def _drop_multipliers(self, duals: Duals) -> Floats:
        """The paper's coordinates have no voltage-drop rows. Theirs are the multipliers that make
        the same Lagrangian, written in branch-flow coordinates, stationary in l."""
        x, rows = self._in_branch_flow
        gradient = sum(rows[c.name].T @ dual.ravel() for c, dual in duals if c.name in rows)
        drop = np.asarray(x.current.matrix @ gradient / abs(x.z) ** 2)
        for constraint, dual in duals:
            if constraint.name == "jabr_cone":  # the verifier's cone has v_to substituted out
                drop[constraint.where] += dual[0] - dual[1]
        return drop

    @cached_property
    def _in_branch_flow(self) -> tuple[Variables, dict[str, Any]]:
        x = Variables(self.horizon.case)
        x.paper_cones = True
        program = self.relaxation(x)
        return x, {c.name: c.rows.widened(program.width) for c in program.constraints}
