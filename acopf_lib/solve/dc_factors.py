"""DCOPF over many periods with no network: a branch's limit is a row of distribution factors.

Each island balances as one bus. The limits begin as those that the heaviest period comes near,
and the ramps as none. Others enter as they are broken, and a generator's ramps all at once.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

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
BROKEN = 1e-7  # per unit


def without_network(
    x: DcVariables, horizon: Horizon, peak: Floats, solve: Callable[[Program], Optimum], most: float
) -> Solve:
    """`peak` is a solution of the heaviest period. It fails if it holds over `most` numbers."""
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
    k, ramped = np.flatnonzero(flow.limits.at(peak) < near), np.zeros(len(ramps), bool)
    factors = flow.by_controls(k)
    while True:
        linked = len(np.unique(ramps[ramped].matrix.indices)) / len(loads)
        if len(loads) * (len(k) * (len(k) + factors.shape[1]) + linked**2) > most:
            return Solve(status=Status.FAILED)
        limits = Affine(block_diag([factors] * len(loads), "csr"), idle[:, k].ravel())
        held = nonnegative("ramp", ramps[ramped], generator[ramped])
        found, at = solve(_with_slacks(apart, limits).subject_to(held))
        if at is None:
            return found
        pieces = at[: apart.width].reshape(len(loads), -1)
        states = [flow.at(*period) for period in zip(pieces, loads, strict=True)]
        slack = np.min([flow.limits.at(state) for state in states], axis=0)
        slack[k] = np.inf
        broken = (ramps.at(pieces.ravel()) < -BROKEN) & ~ramped
        if not broken.any() and (slack >= -BROKEN).all():
            break
        # Holding the worst limits often relieves the rest.
        new = np.flatnonzero(slack < near)
        new = new[np.argsort(slack[new])[: NEW_LIMITS + len(k)]]
        k, factors = np.r_[k, new], vstack([factors, flow.by_controls(new)], format="csr")
        stretched = pieces + (CAUTION - 1) * (pieces - pieces.mean(axis=0))
        stretched = stretched.ravel().clip(apart.column("lower"), apart.column("upper"))
        ramped |= np.isin(generator, generator[broken | (ramps.at(stretched) < 0)])

    price, shadow = np.zeros(loads.shape), np.zeros(len(limits))
    for rows, (dual,) in found.duals:
        if rows.name == "balance":
            price[rows.period] = dual[x.case.islands]
        elif rows.name == "limit":
            shadow = dual
    price -= flow.by_load(k, shadow.reshape(len(loads), len(k)).T)
    return dataclasses.replace(found, point=DcPoint.of(x, states, price))


def _generation(x: DcVariables, flow: DcPowerFlow, load: Floats) -> Program:
    """One period in its controls alone, with a balance for each island."""
    space, islands = Space(), x.case.islands
    _, fixed_cost = add_controls(space, x.case)
    supply = (net_supply(x) - load).summed(islands, islands.max() + 1)
    balance = Affine(csr_array(supply.matrix[:, flow.controls]), supply.offset)
    return Program(space.variables, [zero("balance", balance)], fixed_cost)


def _with_slacks(program: Program, limits: Affine) -> Program:
    """With these rows not negative, each as an equation with a slack."""
    space, k = Space(program.variables), np.arange(len(limits))
    equations = zero("limit", limits - space.add("slack", k, lower=0), k)
    return Program(space.variables, [*program.constraints, equations], program.fixed_cost)
