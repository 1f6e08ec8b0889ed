"""The semidefinite relaxation of a model with X = V Vᴴ, and the certificate that a point gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from acopf_lib.algebra.program import Program
from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.base.graphs import components
from acopf_lib.dispatch.starts import Polar
from acopf_lib.engines.form import Scaled
from acopf_lib.engines.local.linearisation import Linearisation
from acopf_lib.engines.low_rank.problem import LowRankProblem, Products
from acopf_lib.grid.case import Case
from acopf_lib.models.model import Model
from acopf_lib.models.presolve import without_implied_rows
from acopf_lib.proof.lagrangian import cone_weights, lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.cliques.cholesky import (
    cancelling_multipliers,
    cheapest_squares,
    factors_of,
    voltage_form,
)

Periods = Sequence[Multipliers]

TINY = 1e-3  # an impedance, per unit, across which V is held as a difference
MASS = 0.1  # the metric's weight on v, beside that on the losses


class LowRank:
    """v, p, q, l and each bus's squared current are sums over the columns of V.

    The model's rows, and so their multipliers, are used as they are. V is `basis` times the
    solver's unknowns. With one column, this is the AC problem.
    """

    def __init__(self, model: Model, start: Polar, costs: bool = True) -> None:
        self.model, self.start, self.costs, case = model, start, costs, model.horizon.case
        # In V these rows are identities, and so are the cones.
        program = without_implied_rows(model.program, model.x)
        price = _typical_price(program, start.price * case.base_mva) * costs
        self.scaled = Scaled(program.without("drop", "parallel", "branch_cone"), price)
        sizes = [len(v.where) for v in program.variables]
        self.name = np.repeat([v.name for v in program.variables], sizes)
        self.period = np.repeat([v.period for v in program.variables], sizes)
        self.basis, self.inverse = _differences(case)
        factors = factors_of(case)
        names = [v.name for v in model.periods[0].variables if v.name in factors]
        self.factors = {name: [side @ self.basis for side in factors[name]] for name in names}
        sides = (vstack(side) for side in zip(*self.factors.values(), strict=True))
        a, b = (block_diag([side] * len(model.horizon), format="csr") for side in sides)
        self.products = Products(np.isin(self.name, [*self.factors]), csr_array(a), csr_array(b))
        self.balances = np.concatenate(
            [
                start + np.arange(len(c.rows))
                for c, start in zip(self.scaled.constraints, self.scaled.starts, strict=False)
                if c.name == "balance"
            ]
        )

    def first_column(self) -> tuple[Complexes, Floats, Floats]:
        """The start's voltages, the other variables near its controls, and y at its prices."""
        program, controls, start = self.scaled.program, self.model.x.controls, self.start
        base = self.model.horizon.case.base_mva
        share = (start.controls / base - controls.offset) / np.diff(controls.matrix.indptr).clip(1)
        own = np.zeros(program.width)
        for k, outputs in zip(self.model.starts, share, strict=True):
            own[k : k + controls.matrix.shape[1]] = outputs @ controls.matrix
        own = np.clip(own, program.column("lower"), program.column("upper"))
        y, price = np.zeros(len(self.scaled.form.offset)), np.nan_to_num(start.price) * self.costs
        y[self.balances] = np.c_[price.real, price.imag].ravel() * base / self.scaled.cost_scale
        column = (start.voltage @ self.inverse.T).reshape(-1, 1)
        return column, own[~self.products.lifted], y

    def random_columns(self, count: int, seed: int) -> Complexes:
        """Columns that carry small random currents. At zero, a column would stay there."""
        z, current = abs(self.model.horizon.case.branches.z), self.factors["l"][0]
        losses = current.conj().T @ diags_array(z) @ current
        shape = len(z), 2 * count * len(self.model.horizon)
        noise = 0.3 * np.random.default_rng(seed).normal(size=shape).view(complex)
        smooth = splu(csc_array(losses + 10 * self.basis.conj().T @ self.basis))
        columns = smooth.solve(current.conj().T @ (z[:, None] * noise))
        return np.vstack(np.hsplit(columns, len(self.model.horizon)))

    def forces(self, rank: int) -> Complexes:
        """Random forces on V, whose covariance is the metric at equal prices."""
        z, periods = abs(self.model.horizon.case.branches.z), len(self.model.horizon)
        root = vstack([diags_array(z**0.5) @ self.factors["l"][0], MASS**0.5 * self.basis])
        noise = np.random.default_rng(rank).normal(size=(root.shape[0], 2 * rank * periods))
        return np.vstack(np.hsplit(root.conj().T @ noise.view(complex), periods))

    def metric(self, y: Floats) -> Floats:
        """The shift's weights: each branch's apparent loss, and more where power is dear."""
        branch = self.model.horizon.case.branches
        price = np.hypot(*y[self.balances].reshape(len(self.model.horizon), 2, -1).swapaxes(0, 1))
        dear = np.maximum(price / max(np.median(price), 0.1), 1)
        weights = np.where(self.products.lifted, 0.0, 1e-2)
        weights[self.name == "v"] = MASS
        ends = np.maximum(dear[:, branch.from_bus], dear[:, branch.to_bus])
        weights[self.name == "l"] = (abs(branch.z) * ends).ravel()
        return weights

    def certified(
        self, problem: LowRankProblem, here: Linearisation, floor: float, held: Periods = ()
    ) -> Solve:
        """What this point's multipliers prove, unless that is clearly under `floor`.

        Early multipliers leave Z indefinite, and charge for limits that will end up slack. So if
        the cones' multipliers are `held`, whose Z is semidefinite, the certificate lies halfway
        between those and the ones that the predictor aims at.
        """
        model, form, unit = self.model, self.scaled.form, self.scaled.cost_scale
        at = here.at.moved(here.predictor, 0, 0.8) if held and here.predictor else here.at
        case, z = model.horizon.case, problem.multipliers(at.y, np.maximum(at.z, 0))
        periods, gradient = model.multipliers(self.scaled.duals(z)), -(form.matrix.T @ z) * unit
        objective = here.cost * unit
        spare = objective + here.missed * unit - floor
        least = 3e-7 * here.size * unit / len(periods)
        for t in range(len(periods)):
            weights = {k: gradient[(self.name == k) & (self.period == t)] for k in self.factors}
            if held:
                weights = _sum(weights, cone_weights(case, held[t]), 0.5)
                periods[t] = _sum(periods[t], held[t], 0.5)
            squares = cheapest_squares(case, voltage_form(case, weights), least, spare)
            if squares is None:
                return Solve()
            periods[t] = _sum(periods[t], cancelling_multipliers(model.x, weights))
            periods[t] |= squares.as_multipliers()
        return Solve(
            value=lagrangian_bound(model.horizon, periods, self.costs),
            multipliers=periods,
            point=model.point(problem.variables(here.at.x), periods),
            objective=objective,
            dual_infeasibility=float(abs(here.dual).max()),
        )


def _sum(a: Multipliers, b: Multipliers, factor: float = 1.0) -> dict[str, Any]:
    return {name: factor * (a.get(name, 0) + b.get(name, 0)) for name in {**a, **b}}


def _typical_price(program: Program, prices: Complexes) -> float:
    """Where the cones let power be burnt their prices vanish, so the costs set a floor."""
    slopes = program.column("linear")
    floor = np.median(slopes[slopes > 0]) / 10 if (slopes > 0).any() else 0.0
    return float(np.nan_to_num(np.maximum(abs(prices).mean(), floor)))


def _differences(case: Case) -> tuple[csr_array, csr_array]:
    """A basis for V, and its inverse. In V itself, a tiny impedance's current is the last digits.

    Buses that such branches join form a cluster, whose root is its bus with most branches. The
    unknown is V at the root, and elsewhere what V has over its value at no current.
    """
    n, ends = len(case.buses), np.array([case.branches.from_bus, case.branches.to_bus])
    tiny = abs(case.branches.z) < TINY
    (f, t), ratio = ends[:, tiny], case.branches.ratio[tiny]
    cluster = components(f, t, n)
    order = np.lexsort((-np.bincount(ends.ravel(), minlength=n), cluster))
    root = order[np.unique(cluster[order], return_index=True)[1]][cluster]

    level = (root == np.arange(n)).astype(complex)
    near, far, gain = np.r_[f, t], np.r_[t, f], np.r_[1 / ratio, ratio]
    while (reached := (level[near] != 0) & (level[far] == 0)).any():
        level[far[reached]] = (level[near] * gain)[reached]
    rest = np.flatnonzero(root != np.arange(n))
    from_root = csr_array((level[rest], (rest, root[rest])), (n, n))
    return csr_array(eye_array(n) + from_root), csr_array(eye_array(n) - from_root)
