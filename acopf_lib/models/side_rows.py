"""A horizon's periods as one program, with the ramps and the side rows between them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint, Program, Space, first_columns, side_by_side
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.side_rows import RowFamily, SideRows
from acopf_lib.models.ramp_limits import tying_rows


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
    horizon: Horizon, periods: Sequence[Program], controls: Affine, tied: Bools | None = None
) -> Program:
    """`controls` are those of one period, in per unit. `tied` is as for `ramp_limits`."""
    starts = first_columns(periods)
    outputs = [controls.shifted(start) for start in starts]
    program = side_by_side(periods).subject_to(*tying_rows(horizon, outputs, tied))
    if horizon.fleet is None:
        return program
    quantities = [
        Affine.stacked(
            [horizon.case.base_mva * output, _side_variables(horizon, period).shifted(k)]
        )
        for output, period, k in zip(outputs, periods, starts, strict=True)
    ]
    return program.subject_to(*side_rows(horizon, quantities))


def side_rows(horizon: Horizon, quantities: list[Affine]) -> list[Constraint]:
    """Each family by period, in its own units, given each period's controls and side variables."""
    side, constraints = horizon.side_rows, []
    x = Affine.stacked(quantities)[
        np.arange(side.periods * side.width).reshape(-1, side.width).T.ravel()
    ]
    for family in side.families:
        matrix = row_matrix(side, family)
        rows = Affine(csr_array(matrix @ x.matrix), matrix @ x.offset + family.constant)
        scale = np.maximum(abs(rows.matrix).max(axis=1).toarray().ravel(), 1.0)
        cone = Cone.ZERO if family.equality else Cone.NONNEGATIVE
        periods, first = np.unique(family.period, return_index=True)
        for t, k in zip(periods.tolist(), map(slice, first, [*first[1:], None]), strict=True):
            constraints.append(
                Constraint(family.name, cone, rows[k], family.generator[k], scale[k], t)
            )
    return constraints


def row_matrix(side: SideRows, family: RowFamily) -> csr_array:
    """A family's coefficients, with the columns that `SideRows` gives the quantities."""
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
