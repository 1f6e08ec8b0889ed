"""The costs in `poly_cost` and `pwl_cost`, each a function of the element's own power."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.elements import Costs, without_repeats
from acopf_lib.readers.pandapower.tables import Elements

_COEFFICIENTS = {
    "p": ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    "q": ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"],
}
_PRICED = ["ext_grid", "gen", "sgen", "load", "storage", "dcline"]
_DRAWING = ["load", "storage", "dcline"]  # their power is counted out of the bus


def has_costs(bus: Elements) -> bool:
    """Whether there is any cost. Refuses the rows that fit no element."""
    poly, pwl = bus.table("poly_cost"), bus.table("pwl_cost")
    for costs in (poly, pwl):
        costs.refuse(~costs.cells("et").isin(_PRICED).to_numpy(), "its et cannot have a cost")
    pwl.refuse(~pwl.cells("power_type").isin(["p", "q"]).to_numpy(), "power_type is not p or q")
    return len(poly) + len(pwl) > 0


def costs_of(table: Elements, dispatched: Bools, power: str) -> Costs:
    """The cost of each element's 'p' or 'q', in its own sign. Only dispatched elements pay."""
    poly, pwl = table.table("poly_cost"), table.table("pwl_cost")
    values = np.array([poly.number(column, np.nan) for column in _COEFFICIENTS[power]])
    polynomial, rows = _priced_elements(
        poly, table, dispatched, np.count_nonzero(values, axis=0) > 0
    )
    poly.refuse(polynomial & ~np.isfinite(values).all(axis=0), "a coefficient is not finite")
    coefficients = np.zeros((3, len(table)))
    coefficients[:, rows] = values[:, polynomial]

    curved, rows = _priced_elements(
        pwl, table, dispatched, (pwl.cells("power_type") == power).to_numpy()
    )
    curves = [_corners(pwl, int(k)) for k in np.flatnonzero(curved)]
    points = np.full((len(table), max(map(len, curves), default=0), 2), np.nan)
    for row, curve in zip(rows, curves, strict=True):
        points[row, : len(curve)] = curve
    constant, linear, quadratic = coefficients
    costs = Costs(
        linear=linear, quadratic=quadratic, constant=constant, points=without_repeats(points)
    )
    if table.kind in _DRAWING:
        misread = (quadratic != 0) | (constant != 0) | (costs.corners > 2)
        table.warn(misread, "its cost is taken as written; runopp turns the sign of part of it")
    if len(pwl):
        dropped = (constant != 0) | ((linear != 0) & (power == "q"))
        table.warn(dropped, "its whole poly_cost counts; beside a pwl_cost, runopp drops part")
    elif power == "q" and not values[1:].any():
        table.warn(
            constant != 0, "its cq0_eur counts; with no other reactive cost, runopp drops it"
        )
    return costs


def with_opposite_sign(costs: Costs) -> Costs:
    """The same costs, of the power counted the other way."""
    points = costs.points * [-1, 1]
    rising = np.argsort(points[:, :, :1], axis=1)  # the padding stays last
    return costs.replace(linear=-costs.linear, points=np.take_along_axis(points, rising, axis=1))


def _priced_elements(
    costs: Elements, table: Elements, dispatched: Bools, used: Bools
) -> tuple[Bools, Ints]:
    """The rows of `costs` that price a dispatched element of `table`, and those elements."""
    used = used & (costs.cells("et") == table.kind).to_numpy()
    rows = costs.rows_in(table.kind, "element", where=False)
    costs.warn(used & (rows < 0), f"left out, since its element is not in the table {table.kind}")
    used &= np.isin(rows, np.flatnonzero(dispatched))
    table.refuse(np.bincount(rows[used], minlength=len(table)) > 1, f"it has two {costs.kind} rows")
    return used, rows[used]


def _corners(pwl: Elements, row: int) -> Floats:
    """Corners from [from, to, slope] pieces. The first piece, extended, costs nothing at zero."""
    this = np.arange(len(pwl)) == row
    try:
        start, stop, slope = np.array(pwl.cells("points").iloc[row], float).reshape(-1, 3).T
        first = start[0] * slope[0]
    except (ValueError, TypeError, IndexError):
        start = stop = slope = np.array([first := np.nan])
    pwl.refuse(this & ~np.isfinite(start + stop + slope).all(), "points are not [from, to, slope]")
    pwl.refuse(this & (start[1:] != stop[:-1]).any(), "a piece does not start where the last ends")
    return np.column_stack([[start[0], *stop], np.cumsum([first, *(stop - start) * slope])])
