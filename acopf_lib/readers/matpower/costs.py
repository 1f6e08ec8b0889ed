"""The tables gencost and dclinecost."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.elements import Costs, without_repeats
from acopf_lib.readers.matpower.format import COLUMNS, CONSTANTS
from acopf_lib.readers.matpower.struct import Rows, table_of


def cost_blocks(priced: Rows, table: str, blocks: int) -> list[Costs | None]:
    """The costs of P and, where a second block of rows follows, of Q."""
    cost, count = table_of(priced.struct, table), len(priced.values)
    if len(cost) not in [count * block for block in range(blocks + 1)]:
        raise priced.struct.error(f"{table} has {len(cost)} rows, but {priced.table} has {count}")
    return [
        _costs(cost.at(priced.rows + block * count)) if block * count < len(cost) else None
        for block in range(blocks)
    ]


def switching_cost(gen: Rows, column: str) -> Floats:
    """The column STARTUP or SHUTDOWN of gencost, in $."""
    cost = table_of(gen.struct, "gencost")
    return cost.at(gen.rows)[column] if len(cost) else np.zeros(len(gen))


def _costs(cost: Rows) -> Costs:
    model, count = cost["MODEL"], cost["NCOST"]
    data = cost.values[cost.rows, COLUMNS[cost.table].index("COST") :]
    cost.refuse(~np.isin(model, (1, 2)), "its cost model is {}, not 1 or 2", model)
    cost.refuse((count != np.round(count)) | (count < 0), "NCOST is {}, not a count", count)
    piecewise = model == CONSTANTS["PW_LINEAR"]
    length = np.where(piecewise, 2 * count, count)
    cost.refuse(length > data.shape[1], "NCOST is {}, more than the row holds", count)
    cost.refuse(piecewise & (count < 2), "a piecewise-linear cost needs two points")
    # A polynomial's coefficients end with the constant; what follows is padding.
    power = length[:, None] - 1 - np.arange(data.shape[1])
    cost.refuse(((power >= 0) & ~np.isfinite(data)).any(axis=1), "it is not all finite numbers")
    terms = np.where(piecewise[:, None], 0.0, data)
    higher = ((power > 2) & (terms != 0)).any(axis=1)
    cost.refuse(higher, "cubic and higher costs are not modelled; use a piecewise-linear cost")
    constant, linear, quadratic = (terms.sum(axis=1, where=power == k) for k in range(3))
    corners = int(count[piecewise].max(initial=0))
    points = np.where(piecewise[:, None] & (power >= 0), data, np.nan)[:, : 2 * corners]
    points = without_repeats(points.reshape(len(cost), corners, 2))
    return Costs(quadratic=quadratic, linear=linear, constant=constant, points=points)
