"""The mixed-integer program that chooses the units. Linear cuts stand in for its network."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, first_columns, nonnegative
from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints, Table
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.engines.form import Mixed, Scaled, Settings, Status
from acopf_lib.engines.registry import solve_mixed
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.families import capability_curves
from acopf_lib.models.links import side_values, tied_together, with_side_variables

NOISE = 1e-5  # a price under this share of its cut's largest is left out


@dataclass(frozen=True, eq=False, kw_only=True)
class Cuts(Table):
    """Σ Re(conj(`price`) · S) ≥ `need`, for each bus's generation less load S, in MW and MVAr.

    At a solution with these prices, that is the tangent to all that the network can carry. It is
    the same network in every period, so a cut that was found in one may serve in any.
    """

    period: Ints
    price: Complexes
    need: Floats

    @classmethod
    def touching(cls, price: Complexes, injection: Complexes) -> Cuts:
        """A cut for each period that has prices, scaled so that its largest is 1."""
        t = np.flatnonzero(abs(price).max(axis=1) > 1e-6)
        price = price[t] / abs(price[t]).max(axis=1, keepdims=True)
        price = price.real * (abs(price.real) > NOISE) + 1j * price.imag * (abs(price.imag) > NOISE)
        return cls(period=t, price=price, need=(price.conj() * injection[t]).real.sum(axis=1))

    def shortfall(self, injection: Complexes) -> Floats:
        """By period and cut, the MW by which these injections break it."""
        return np.asarray(self.need - (injection @ self.price.conj().T).real)


@dataclass(frozen=True, eq=False)
class Choice:
    """A solution of the master. `cost` is the solver's own figure, and no bound."""

    on: Floats  # by period and unit
    controls: Floats
    integers: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class Master:
    """A cut from a local solve may be wrong, so each may be broken at `penalty` $/MWh."""

    horizon: Horizon
    penalty: float
    at_least: Bools | None
    engine: str
    deadline: float
    thresholds: Thresholds

    def choose(self, cuts: Cuts, best: Choice | None) -> Choice | None:
        """A cheap schedule under the links and the cuts; None if none is found.

        On a large problem, a unit keeps its schedule in the linear relaxation if that is whole, and
        agrees with the `best` so far. Branch and bound then has only the few others to settle.
        """
        assert self.horizon.fleet is not None
        most = np.ones((len(self.horizon), len(self.horizon.fleet.units)))
        least = 0 * most if self.at_least is None else most * self.at_least
        large = most.size > self.thresholds.all_units_free
        if large and (relaxed := self._solved(cuts, least, most, None, integer=False)):
            whole = relaxed.on.round() if best is None else best.on
            settled = (abs(relaxed.on - whole) < 1e-6).all(axis=0)
            narrowed = np.where(settled, whole, [least, most])
            if choice := self._solved(cuts, narrowed[0], narrowed[1], best):
                return choice
        return self._solved(cuts, least, most, best)

    def _solved(
        self, cuts: Cuts, least: Floats, most: Floats, start: Choice | None, integer: bool = True
    ) -> Choice | None:
        horizon, case, space, periods = self.horizon, self.horizon.case, Space(), []
        controls, fixed_cost = add_controls(space, case)
        curves = capability_curves(case, controls)
        for t, load in enumerate(horizon.loads.mw.sum(axis=1)):
            program = Program(space.variables, curves, fixed_cost - case.load_credit * load)
            program = _with_states(with_side_variables(program, horizon, t), least[t], most[t])
            periods.append(
                _with_cuts(program, controls, horizon, cuts[cuts.period == t], self.penalty)
            )
        program = tied_together(horizon, periods, controls)
        first, nodes = None if start is None else start.integers, self.thresholds.master_nodes
        mixed = Mixed(program.integer & integer, first, nodes)
        settings = Settings(self.thresholds.master_gap, self.deadline)
        end = solve_mixed(self.engine, Scaled(program).form, settings, mixed)
        # Any schedule that branch and bound has found will do, but only a solved relaxation.
        if (x := end.x) is None or not (integer or end.status is Status.SOLVED):
            return None
        on = horizon.side_rows.values_of("on", side_values(horizon, periods, x))
        outputs = np.array([case.base_mva * controls.at(x[k:]) for k in first_columns(periods)])
        return Choice(
            on.round() if integer else on, outputs, x[mixed.integer].round(), program.cost(x)
        )


def _with_states(program: Program, least: Floats, most: Floats) -> Program:
    variables = [
        dataclasses.replace(v, lower=np.maximum(v.lower, least), upper=most)
        if v.name == "on"
        else v
        for v in program.variables
    ]
    return dataclasses.replace(program, variables=variables)


def _with_cuts(
    program: Program, controls: Affine, horizon: Horizon, cuts: Cuts, penalty: float
) -> Program:
    case, loads, space = horizon.case, horizon.loads, Space(program.variables)
    revenue = np.array([case.controls.revenue(price) for price in cuts.price])
    load = loads.mw[cuts.period] + 1j * loads.mvar[cuts.period]
    need = (cuts.need + (cuts.price.conj() * load).real.sum(axis=1)) / case.base_mva
    rows = Affine(csr_array(revenue) @ controls.matrix, revenue @ controls.offset - need)
    slack = space.add("shortage", np.arange(1), lower=0, linear=penalty * case.base_mva)
    rows += slack[np.zeros(len(cuts), int)]
    network = nonnegative("network", rows, np.arange(len(cuts)))
    return Program(space.variables, [*program.constraints, network], program.fixed_cost)
