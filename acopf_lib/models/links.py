"""A horizon's blocks as one program, with the links between them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint, Program, Space, first_columns, side_by_side
from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import Links, RowFamily
from acopf_lib.proof.families import FAMILIES


def with_side_variables(program: Program, horizon: Horizon, t: int) -> Program:
    """Period t's program with its side variables. Powers and energies are in per unit."""
    space, side = Space(program.variables), horizon.side_rows
    for v in side.variables:
        unit = horizon.case.base_mva if v.in_mw else 1.0
        limits = v.lower[t] / unit, v.upper[t] / unit
        space.add(v.name, v.generator, *limits, v.cost[t] * unit, integer=v.integer)
    fixed_cost = program.fixed_cost + side.fixed_cost / len(horizon)
    return dataclasses.replace(program, variables=space.variables, fixed_cost=fixed_cost)


def tied_together(
    horizon: Horizon,
    periods: Sequence[Program],
    controls: Affine,
    tied: Bools | None = None,
    v: Affine | None = None,
) -> Program:
    """`controls` and `v` are one block's, in per unit.

    `tied[t, g]` keeps generator g's rows in block t. By default all are kept.
    """
    program, links, case = side_by_side(periods), horizon.links, horizon.case
    if not links.families:
        return program
    own = [
        case.base_mva * controls,
        *([] if v is None else [v[case.generators.bus[links.voltages]]]),
    ]
    quantities = [
        Affine.stacked([*own, _side_variables(horizon, period)]).shifted(k)
        for period, k in zip(periods, first_columns(periods), strict=True)
    ]
    by_quantity = np.arange(links.periods * links.width).reshape(-1, links.width).T.ravel()
    x, constraints = Affine.stacked(quantities)[by_quantity], []
    for family in links.families:
        matrix = row_matrix(links, family)
        rows = Affine(csr_array(matrix @ x.matrix), matrix @ x.offset + family.constant)
        if family.name in FAMILIES and FAMILIES[family.name].in_mw:
            rows = rows / case.base_mva
        kept = np.ones(len(rows), bool) if tied is None else tied[family.period, family.generator]
        constraints += _by_block(family, rows, np.flatnonzero(kept))
    return program.subject_to(*constraints)


def _by_block(family: RowFamily, rows: Affine, kept: Ints) -> list[Constraint]:
    scale = np.maximum(abs(rows.matrix).max(axis=1).toarray().ravel(), 1.0)
    cone = Cone.ZERO if family.equality else Cone.NONNEGATIVE
    blocks, first = np.unique(family.period[kept], return_index=True)
    return [
        Constraint(family.name, cone, rows[k], family.generator[k], scale[k], t)
        for t, k in zip(blocks.tolist(), np.split(kept, first[1:]), strict=False)
    ]


def row_matrix(side: Links, family: RowFamily) -> csr_array:
    """A family's coefficients, with the columns that `Links` gives the quantities."""
    shape = len(family.constant), side.periods * side.width
    return csr_array((family.value, (family.row, family.column)), shape)


def side_values(horizon: Horizon, periods: Sequence[Program], solution: Floats) -> Floats:
    """The side variables in a solution of the tied program, by period and in their own units."""
    starts = zip(periods, first_columns(periods), strict=True)
    return np.array([_side_variables(horizon, period).at(solution[k:]) for period, k in starts])


def _side_variables(horizon: Horizon, period: Program) -> Affine:
    side = horizon.side_rows
    names = {v.name for v in side.variables}
    k = np.flatnonzero(
        np.concatenate([np.full(len(v.where), v.name in names) for v in period.variables])
    )
    unit = np.where(side.each("in_mw"), horizon.case.base_mva, 1.0)
    return Affine(
        csr_array((unit, k, np.arange(len(k) + 1)), (len(k), period.width)), np.zeros(len(k))
    )
