"""DCOPF over many periods with no network: a branch's limit is a row of distribution factors.

Each island balances as one bus. The limits begin as those that the heaviest period comes near,
and the ramps as none. Others enter as they are broken.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.sparse import block_diag, csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, nonnegative, side_by_side, zero
from acopf_lib.base.arrays import Floats
from acopf_lib.engines.form import Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.dc import DcPoint, DcPowerFlow, DcVariables, net_supply
from acopf_lib.models.links import tied_together
from acopf_lib.solve.certify import Solve

Optimum = tuple[Solve, Floats | None]  # with the variables, if there is a solution
NEAR = 0.05  # a limit is held once a flow comes within this share of it
NEW_LIMITS = 60  # a pass may add so many, and as many again as are held
CAUTION = 2.0  # a ramp is held once changes so many times as large would break it
FEW = 60  # so few broken ramps bring their generators' others, which would follow one by one
BROKEN = 1e-7  # per unit


def without_network(
    x: DcVariables, horizon: Horizon, peak: Floats, solve: Callable[[Program], Optimum], most: float
) -> Solve:
    """`peak` is a solution of the heaviest period. It fails if it needs over `most` factors."""
    try:
        flow = DcPowerFlow(x)
    except RuntimeError:  # a singular matrix, as from a loop of zero reactance
        return Solve(status=Status.FAILED)
    loads, (outputs, _) = horizon.loads.mw / x.case.base_mva, add_controls(Space(), x.case)
    periods = [_generation(x, flow, load) for load in loads]
    apart, tied = side_by_side(periods), tied_together(horizon, periods, outputs)
    links = [c for c in tied.constraints if c.name != "balance"]
    ramps = Affine.stacked([Affine.constant([]), *(c.rows for c in links)])
    generator = np.concatenate([[], *(c.where for c in links)])
    idle = np.array([flow.limits.at(flow.at(np.zeros(len(flow.controls)), d)) for d in loads])
    near = NEAR * abs(flow.limits.offset)
    limited, ramped = flow.limits.at(peak) < near, np.zeros(len(ramps), bool)
    while True:
        factors = flow.by_controls(k := np.flatnonzero(limited))
        if len(loads) * max(factors.nnz, len(k) ** 2) > most:
            return Solve(status=Status.FAILED)
        limits = Affine(block_diag([factors] * len(loads), "csr"), idle[:, k].ravel())
        found, at = solve(_subject_to(apart, Affine.stacked([limits, ramps[ramped]])))
        if at is None:
            return found
        pieces = at[: apart.width].reshape(len(loads), -1)
        states = [flow.at(*period) for period in zip(pieces, loads, strict=True)]
        slack = np.min([flow.limits.at(state) for state in states], axis=0)
        broken = (ramps.at(pieces.ravel()) < -BROKEN) & ~ramped
        if not broken.any() and (slack[~limited] >= -BROKEN).all():
            break
        # Holding the worst limits often relieves the rest.
        new = np.flatnonzero(~limited & (slack < near))
        limited[new[np.argsort(slack[new])[: NEW_LIMITS + len(k)]]] = True
        stretched = pieces + (CAUTION - 1) * (pieces - pieces.mean(axis=0))
        stretched = stretched.ravel().clip(apart.column("lower"), apart.column("upper"))
        ramped |= broken | (ramps.at(stretched) < 0)
        if broken.sum() <= FEW:
            ramped |= np.isin(generator, generator[broken])

    price, shadow = np.zeros(loads.shape), np.zeros(len(limits) + ramped.sum())
    for rows, (dual,) in found.duals:
        if rows.name == "balance":
            price[rows.period] = dual[x.case.islands]
        elif rows.name == "held":
            shadow[rows.where] = dual
    price -= flow.by_load(k, shadow[: len(limits)].reshape(len(loads), len(k)).T)
    return dataclasses.replace(found, point=DcPoint.of(x, states, price))


def _generation(x: DcVariables, flow: DcPowerFlow, load: Floats) -> Program:
    """One period in its controls alone, with a balance for each island."""
    space, islands = Space(), x.case.islands
    _, fixed_cost = add_controls(space, x.case)
    supply = (net_supply(x) - load).summed(islands, islands.max() + 1)
    balance = Affine(csr_array(supply.matrix[:, flow.controls]), supply.offset)
    return Program(space.variables, [zero("balance", balance)], fixed_cost)


def _subject_to(program: Program, rows: Affine) -> Program:
    """With these rows not negative. One that is more than a bound is an equation with a slack."""
    space, is_bound = Space(program.variables), np.diff(rows.matrix.indptr) <= 1
    bounds, others = np.flatnonzero(is_bound), np.flatnonzero(~is_bound)
    equations = zero("held", rows[others] - space.add("slack", others, lower=0), others)
    constraints = [*program.constraints, equations, nonnegative("held", rows[bounds], bounds)]
    return Program(space.variables, constraints, program.fixed_cost)
