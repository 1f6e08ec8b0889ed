"""DCOPF over many periods with no network: a branch's limit is a row of distribution factors.

Each island balances as one bus. The limits begin as those that the heaviest period comes near,
and the ramps as none. Others enter as they are broken, and a generator's ramps all at once.

Holding one generator's ramps makes the next break its own, and so on for many passes. So the others
get ranges of output that imply their ramps. All that would follow then press on theirs at once.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Constraint, Program, Space, nonnegative, side_by_side, zero
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.costs import add_controls
from acopf_lib.models.dc import DcPoint, DcPowerFlow, DcVariables, net_supply
from acopf_lib.models.links import tied_together
from acopf_lib.solve.certify import Solve

Optimum = tuple[Solve, Floats | None]  # with the variables, if there is a solution
NEAR = 0.05  # a limit is held once a flow comes within this share of it
NEW_LIMITS = 60  # a pass may add so many, and as many again as are held
LEAST_ROOM = 1e-3  # per unit; a narrower range would leave the solver no interior
NEGLIGIBLE = 1e-9  # the share of the cost that may be lost to one range
BROKEN = 1e-7  # per unit
NO_RANGES = nonnegative("range", Affine.constant([]), np.zeros(0, int))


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
    generator = np.concatenate([NO_RANGES.where, *(c.where for c in links)])
    idle = np.array([flow.limits.at(flow.at(np.zeros(len(flow.controls)), d)) for d in loads])
    near = NEAR * abs(flow.limits.offset)
    k, ramped = np.flatnonzero(flow.limits.at(peak) < near), np.zeros(len(ramps), bool)
    factors, ranges = flow.by_controls(k), NO_RANGES
    while True:
        linked = len(np.unique(ramps[ramped].matrix.indices)) / len(loads)
        if len(loads) * (len(k) * (len(k) + factors.shape[1]) + linked**2) > most:
            return Solve(status=Status.FAILED)
        limits = Affine(block_diag([factors] * len(loads), "csr"), idle[:, k].ravel())
        held = nonnegative("ramp", ramps[ramped], generator[ramped])
        found, at = solve(_with_slacks(apart, limits).subject_to(held, ranges))
        if at is None:
            if ranges is NO_RANGES or found.status in STOPPED:
                return found
            ranges = NO_RANGES  # they may have been the cause
            continue
        pieces = at[: apart.width].reshape(len(loads), -1)
        states = [flow.at(*period) for period in zip(pieces, loads, strict=True)]
        slack = np.min([flow.limits.at(state) for state in states], axis=0)
        slack[k] = np.inf
        broken = (ramps.at(pieces.ravel()) < -BROKEN) & ~ramped
        dual = next((z for c, (z,) in found.duals if c.name == "range"), np.zeros(0))
        pressed = dual * _reach(ranges.rows, apart) > NEGLIGIBLE * abs(found.objective)
        if not broken.any() and not pressed.any() and (slack >= -BROKEN).all():
            break
        # Holding the worst limits often relieves the rest.
        new = np.flatnonzero(slack < near)
        new = new[np.argsort(slack[new])[: NEW_LIMITS + len(k)]]
        k, factors = np.r_[k, new], vstack([factors, flow.by_controls(new)], format="csr")
        ramped |= np.isin(generator, np.r_[generator[broken], ranges.where[pressed]])
        ranges = _ranges(ramps[~ramped], generator[~ramped], pieces.ravel(), apart)

    price, shadow = np.zeros(loads.shape), np.zeros(len(limits))
    for rows, (dual,) in found.duals:
        if rows.name == "balance":
            price[rows.period] = dual[x.case.islands]
        elif rows.name == "limit":
            shadow = dual
    price -= flow.by_load(k, shadow.reshape(len(loads), len(k)).T)
    return dataclasses.replace(found, point=DcPoint.of(x, states, price))


def _ranges(ramps: Affine, generator: Ints, at: Floats, program: Program) -> Constraint:
    """Bounds near this point that imply these ramps: each term gets an equal share of the slack."""
    terms = ramps.matrix.tocoo()
    room = ramps.at(at)[terms.row] / np.bincount(terms.row)[terms.row]
    alone = csr_array((terms.data, terms.col, np.arange(terms.nnz + 1)), (terms.nnz, len(at)))
    rows = Affine(alone, np.maximum(room, LEAST_ROOM) - alone @ at)
    needed = _reach(rows, program) > 0
    return nonnegative("range", rows[needed], generator[terms.row[needed]])


def _reach(rows: Affine, program: Program) -> Floats:
    """How far under zero the variables' limits would let each of these rows of one term go."""
    a, j = rows.matrix.data, rows.matrix.indices
    end = np.where(a > 0, program.column("lower")[j], program.column("upper")[j])
    return np.asarray(-a * end - rows.offset)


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
