"""What every case satisfies, whichever reader made it. The verifier relies on these."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.display import listed
from acopf_lib.base.errors import warn
from acopf_lib.grid.elements import Branches, Buses, Costs, DcLines, Generators

Element = Buses | Branches | Generators | DcLines
Faults = Iterator[tuple[Bools, str]]
_NOUNS = {Buses: "bus", Branches: "branch row", Generators: "generator row", DcLines: "DC line row"}


def describe(table: Element, position: int) -> str:
    """The user's name for one element: 'branch row 7', or pandapower's 'trafo 3'."""
    if isinstance(table, Buses) and table.sources is not None and table.internal[position]:
        return str(table.sources.node[position])
    if isinstance(table, Generators) and table.id[position] < 0:
        return f"storage unit {-table.id[position]}"
    if "element" in table.labels:
        return f"{table.labels['element'][position]} {table.labels['index'][position]}"
    return f"{_NOUNS[type(table)]} {table.id[position]}"


def warn_of_concave_costs(name: str, gen: Generators, dc: DcLines, tool: str) -> None:
    """Name the piecewise-linear costs that are not the highest of their segments' lines."""
    tables: list[Element] = [gen, gen, dc]
    for table, cost in zip(tables, [gen.p_cost, gen.q_cost, dc.cost], strict=True):
        if cost is None or cost.points.shape[1] < 3:
            continue
        x, y = np.moveaxis(cost.points, 2, 0)
        lines = y[:, :-1, None] + (np.diff(y) / np.diff(x))[..., None] * (
            x[:, None] - x[:, :-1, None]
        )
        excess = np.fmax.reduce((lines - y[:, None]).reshape(len(x), -1), axis=1, initial=0)
        concave = np.flatnonzero(excess > 1e-4 * np.fmax.reduce(abs(y), axis=1)).tolist()
        if concave:
            names = listed([describe(table, k) for k in concave])
            warn(
                f"{name}: the piecewise-linear cost of {names} "
                f"is not convex; it is followed as written, where {tool} takes its highest segment"
            )


def first_fault(buses: Buses, branches: Branches, gen: Generators, dc: DcLines) -> str | None:
    """The first element that cannot be modelled, and why."""
    if not len(buses):
        return "no bus is in service"
    checks: list[tuple[Element, Faults]] = [
        (buses, _bus_faults(buses)),
        (branches, _branch_faults(branches, len(buses))),
        (gen, _generator_faults(gen, len(buses))),
        (dc, _dc_line_faults(dc, len(buses))),
    ]
    for table, faults in checks:
        for bad, cause in faults:
            if bad.any():
                return f"{describe(table, int(bad.argmax()))}: {cause}"
    return None


def _bus_faults(bus: Buses) -> Faults:
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(bus.id, return_index=True)[1]] = False
    yield repeated, "its number is repeated"
    yield from _finite(bus, "load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "vmin", "vmax")
    yield bus.vmin < 0, "Vmin is negative"
    yield bus.vmax <= 0, "Vmax is not positive"
    yield bus.vmin > bus.vmax, "Vmin is above Vmax"


def _branch_faults(branch: Branches, bus_count: int) -> Faults:
    yield from _attached(branch, bus_count, "from_bus", "to_bus")
    yield branch.from_bus == branch.to_bus, "both ends are at the same bus"
    yield from _finite(branch, "r", "x", "g_from", "b_from", "g_to", "b_to", "tap", "shift_deg")
    yield ~np.isfinite(branch.z_back), "its impedance from the to end is not a finite number"
    yield (branch.z == 0) | (branch.z_back == 0), "its impedance is zero; merge its two buses"
    yield branch.tap <= 0, "its tap ratio is not positive"
    yield ~(branch.rating_mva > 0) | ~(branch.current_mva > 0), "its rating is not positive"
    yield from _ordered(branch.angle_min_deg, branch.angle_max_deg, "ANGMIN", "ANGMAX")


def _generator_faults(gen: Generators, bus_count: int) -> Faults:
    yield from _attached(gen, bus_count, "bus")
    yield from _ordered(gen.pmin_mw, gen.pmax_mw, "Pmin", "Pmax")
    yield from _ordered(gen.qmin_mvar, gen.qmax_mvar, "Qmin", "Qmax")
    yield from _cost_faults(gen.p_cost, gen.pmin_mw, gen.pmax_mw)
    yield from _cost_faults(gen.q_cost, gen.qmin_mvar, gen.qmax_mvar)
    tied = ~np.isnan(gen.q_per_p)
    limited = np.isfinite(gen.q_per_p + gen.pmax_mw - gen.pmin_mw)
    yield tied & ~limited, "a constant power factor needs finite limits"
    yield from _curve_faults(gen)
    if (cost := gen.q_cost) is not None:
        priced = (cost.linear != 0) | (cost.quadratic != 0) | (cost.corners > 0)
        yield tied & priced, "a reactive cost at a constant power factor is not modelled"


def _curve_faults(gen: Generators) -> Faults:
    def among(positions: Ints) -> Bools:
        return np.isin(np.arange(len(gen)), positions)

    if not gen.capability.size:
        return
    points, used = gen.capability, ~np.isnan(gen.capability[:, :, 0])
    broken = (used & ~np.isfinite(points).all(axis=2)).any(axis=1) | (used.sum(axis=1) == 1)
    yield np.asarray(broken), "its capability curve needs two points or more, of finite numbers"
    falls = np.asarray((np.diff(points[:, :, 0]) <= 0).any(axis=1))
    yield falls, "its capability curve does not rise in P"
    for side in gen.curve_sides():
        g, cut = side.generator, among(side.generator)
        bulges = (side.sign * np.diff(side.slope) > 1e-12) & (np.diff(g) == 0)
        yield among(g[1:][bulges]), "its capability curve is not convex, which is not modelled"
        yield cut & np.isinf(gen.pmax_mw - gen.pmin_mw), "a capability curve needs limits on P"
        yield cut & ~np.isnan(gen.q_per_p), "it has a capability curve and a constant power factor"


def _dc_line_faults(dc: DcLines, bus_count: int) -> Faults:
    yield from _attached(dc, bus_count, "from_bus", "to_bus")
    yield from _finite(dc, "pmin_mw", "pmax_mw", "loss_mw", "loss_share")
    yield from _ordered(dc.pmin_mw, dc.pmax_mw, "Pmin", "Pmax")
    yield from _ordered(dc.qmin_from_mvar, dc.qmax_from_mvar, "QminF", "QmaxF")
    yield from _ordered(dc.qmin_to_mvar, dc.qmax_to_mvar, "QminT", "QmaxT")
    yield from _cost_faults(dc.cost, dc.pmin_mw, dc.pmax_mw)


def _cost_faults(cost: Costs | None, lower: Floats, upper: Floats) -> Faults:
    if cost is None:
        return
    polynomial = np.array([cost.quadratic, cost.linear, cost.constant])
    used = np.arange(cost.points.shape[1]) < cost.corners[:, None]
    broken = np.count_nonzero(used & ~np.isfinite(cost.points).all(axis=2), axis=1) > 0
    yield broken | ~np.isfinite(polynomial.sum(axis=0)), "its cost is not a finite number"
    yield cost.corners == 1, "a piecewise-linear cost needs two points"
    yield (
        np.count_nonzero(np.diff(cost.points[:, :, 0]) <= 0, axis=1) > 0,
        "its cost's points are not in rising order",
    )
    yield (
        (cost.corners > 0) & (abs(polynomial).sum(axis=0) > 0),
        "it has both a polynomial and a piecewise cost",
    )
    yield (cost.quadratic < 0) & ~np.isfinite(upper - lower), "a concave cost needs finite limits"


def _attached(table: Element, bus_count: int, *columns: str) -> Faults:
    for column in columns:
        position = getattr(table, column)
        yield (position < 0) | (position >= bus_count), "its bus is not in the case"


def _finite(table: Element, *columns: str) -> Faults:
    for column in columns:
        yield ~np.isfinite(getattr(table, column)), f"{column} is not a finite number"


def _ordered(lower: Floats, upper: Floats, low: str, high: str) -> Faults:
    yield np.isnan(lower) | (lower == np.inf), f"{low} is not a usable limit"
    yield np.isnan(upper) | (upper == -np.inf), f"{high} is not a usable limit"
    yield lower > upper, f"{low} is above {high}"
