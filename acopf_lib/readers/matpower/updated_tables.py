"""MATPOWER's tables for a case that may have changed since it was read."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Costs
from acopf_lib.readers.matpower.format import COLUMNS, CONSTANTS
from acopf_lib.readers.matpower.network import (
    angle_limits,
    ratings,
    reactive_loads,
    sending_end_limit,
)
from acopf_lib.readers.matpower.struct import Rows, Struct, table_of

TableRows = dict[str, Rows]

_NEARLY_ZERO = 1e-100  # for a limit of 0, which the format would read as no limit


def current_tables(case: Case) -> TableRows:
    """Copies of the whole tables. Their `rows` are those of the case's elements, in its order.

    An entry keeps its spelling, such as a TAP of 0, unless its meaning has changed.
    """
    struct = Struct(case.name, case.origin.tables.fields, pypower=False)
    tables = {name: table_of(struct, name) for name in COLUMNS}
    _require_matpower_branches(case)
    _put_buses(tables, case)
    bus = tables["bus"]
    isolated = np.delete(bus.values[:, 0], bus.rows)
    for name, ids, status, ends in [
        ("gen", case.generators.id, "GEN_STATUS", 1),
        ("branch", case.branches.id, "BR_STATUS", 2),
        ("dcline", case.dc_lines.id, "BR_STATUS", 2),
    ]:
        table = tables[name] = _with_rows(tables[name], ids - 1)
        column = table.values[:, COLUMNS[name].index(status)]
        off = np.asarray(~np.isin(table.values[:, :ends], isolated).any(axis=1))
        off[table.rows] = False
        column[off] = 0
        column[table.rows] = np.where(table[status] > 0, table[status], 1)
    _put_generators(tables, case)
    _put_branches(tables, case)
    _put_dc_lines(tables, case)
    return tables


def put(tables: TableRows, name: str, **columns: ArrayLike) -> None:
    """Set columns in the rows of the case's elements. The table widens as needed."""
    table, places = tables[name], [COLUMNS[name].index(column) for column in columns]
    values = _padded(table.values, 0, max(places) + 1)
    for place, column in zip(places, columns.values(), strict=True):
        values[table.rows, place] = column
    tables[name] = Rows(table.struct, name, values, table.rows)


def _padded(values: Floats, rows: int, columns: int) -> Floats:
    grown = np.zeros(np.maximum(values.shape, (rows, columns)))
    grown[: len(values), : values.shape[1]] = values
    return grown


def _with_rows(table: Rows, rows: Ints) -> Rows:
    if (rows < 0).any() or len(np.unique(rows)) < len(rows):
        raise table.struct.error(f"solved.m needs a different id for each row of {table.table}")
    return Rows(table.struct, table.table, _padded(table.values, rows.max(initial=-1) + 1, 0), rows)


def _require_matpower_branches(case: Case) -> None:
    branch = case.branches
    rated, by_current = np.isfinite(branch.rating_mva), np.isfinite(branch.current_mva)
    for cause, bad in {
        "shunt conductance": (branch.g_from != 0) | (branch.g_to != 0),
        "unequal ends": (branch.b_from != branch.b_to) | (branch.z != branch.z_back),
        "limits on current beside limits on power": by_current & rated.any(),
    }.items():
        if bad.any():
            place = f"{case.name}: branch row {branch.id[bad][0]}"
            raise InputError(f"{place}: MATPOWER's format cannot hold {cause}")


def _put_buses(tables: TableRows, case: Case) -> None:
    bus, known = case.buses, tables["bus"]["BUS_I"].tolist()
    row_of = {number: row for row, number in enumerate(dict.fromkeys(known + bus.id.tolist()))}
    table = tables["bus"] = _with_rows(
        tables["bus"], np.array([row_of[n] for n in bus.id.tolist()])
    )
    kind = np.where(np.isin(table["BUS_TYPE"], (2, 3)), CONSTANTS["PV"], CONSTANTS["PQ"])
    table.values[:, COLUMNS["bus"].index("BUS_TYPE")] = CONSTANTS["NONE"]
    put(tables, "bus", BUS_I=bus.id, BUS_TYPE=np.where(bus.reference, CONSTANTS["REF"], kind))
    put(tables, "bus", PD=bus.load_mw, QD=bus.load_mvar, GS=bus.shunt_mw, BS=bus.shunt_mvar)
    put(tables, "bus", VMIN=bus.vmin, VMAX=bus.vmax)


def _put_generators(tables: TableRows, case: Case) -> None:
    gen = case.generators
    put(tables, "gen", GEN_BUS=case.buses.id[gen.bus], PMIN=gen.pmin_mw, PMAX=gen.pmax_mw)
    # The format ties Q to P only for dispatchable loads, for all or none, and by their limits.
    tied, at_pmin = ~np.isnan(gen.q_per_p), gen.q_per_p * gen.pmin_mw
    same = tied & np.isclose(gen.qmin_mvar + gen.qmax_mvar, at_pmin, 1e-14, 0)
    kept = ~tied | (same & (gen.qmin_mvar * gen.qmax_mvar == 0))
    low, high = np.where(kept, [gen.qmin_mvar, gen.qmax_mvar], np.sort([at_pmin, 0 * at_pmin], 0))
    put(tables, "gen", QMIN=low, QMAX=high)
    loads, points = reactive_loads(tables["gen"]), np.nan_to_num(gen.capability)
    for cause, bad in {
        "a constant power factor, but for a dispatchable load": tied & ~loads & (at_pmin != 0)
        | tied & (gen.q_per_p * gen.pmax_mw != 0),
        "a load whose Q is free beside one whose Q follows P": tied.any() & loads & ~tied,
        "a capability curve of more than two points": points[:, 2:].any(axis=(1, 2)),
    }.items():
        if bad.any():
            place = f"{case.name}: generator row {gen.id[bad][0]}"
            raise InputError(f"{place}: MATPOWER's format cannot hold {cause}")
    for k, (p, qmin, qmax) in enumerate(
        np.pad(points, [(0, 0), (0, 2), (0, 0)])[:, :2].transpose(1, 2, 0), 1
    ):
        put(tables, "gen", **{f"PC{k}": p, f"QC{k}MIN": qmin, f"QC{k}MAX": qmax})
    blocks = [gen.p_cost, gen.q_cost] if gen.q_cost is not None else [gen.p_cost]
    _put_costs(tables, "gencost", tables["gen"], blocks)


def _put_branches(tables: TableRows, case: Case) -> None:
    branch, old, number = case.branches, tables["branch"], case.buses.id
    limit = np.minimum(branch.rating_mva, branch.current_mva)
    rate = np.where(np.isinf(limit), 0, np.maximum(limit, _NEARLY_ZERO))
    low, high = branch.angle_min_deg, branch.angle_max_deg
    same_angles = (np.array(angle_limits(old)) == [low, high]).all(axis=0)
    high = np.where((low == 0) & (high == 0), _NEARLY_ZERO, high)
    put(
        tables,
        "branch",
        F_BUS=number[branch.from_bus],
        T_BUS=number[branch.to_bus],
        BR_R=branch.r,
        BR_X=branch.x,
        BR_B=2 * branch.b_from,
        TAP=np.where((old["TAP"] == 0) & (branch.tap == 1), 0, branch.tap),
        SHIFT=branch.shift_deg,
        RATE_A=np.where(ratings(old) == limit, old["RATE_A"], rate),
        ANGMIN=np.where(same_angles, old["ANGMIN"], np.maximum(low, -360)),
        ANGMAX=np.where(same_angles, old["ANGMAX"], np.minimum(high, 360)),
    )


def _put_dc_lines(tables: TableRows, case: Case) -> None:
    dc, number = case.dc_lines, case.buses.id
    put(tables, "dcline", F_BUS=number[dc.from_bus], T_BUS=number[dc.to_bus])
    put(tables, "dcline", QMINF=dc.qmin_from_mvar, QMAXF=dc.qmax_from_mvar, LOSS0=dc.loss_mw)
    put(tables, "dcline", QMINT=dc.qmin_to_mvar, QMAXT=dc.qmax_to_mvar, LOSS1=dc.loss_share)
    for column, sent in {"PMIN": dc.pmin_mw, "PMAX": dc.pmax_mw}.items():
        old = tables["dcline"]
        limit = np.where(sent < 0, sent * (1 - dc.loss_share) - dc.loss_mw, sent)
        limit = np.where(sending_end_limit(old, column) == sent, old[column], limit)
        put(tables, "dcline", **{column: limit})
    if len(dc):
        _put_costs(tables, "dclinecost", tables["dcline"], [dc.cost])


def _put_costs(tables: TableRows, name: str, priced: Rows, blocks: list[Costs | None]) -> None:
    """One block of rows for each of `blocks`. Start-up costs and rows out of service stay."""
    old, count = tables[name].values, len(priced.values)
    before = len(table_of(priced.struct, priced.table))
    rows: list[list[float]] = []
    for block, costs in enumerate(blocks if any(c is not None for c in blocks) else []):
        part = old[block * before : (block + 1) * before].tolist()
        part += [[CONSTANTS["POLYNOMIAL"], 0, 0, 1, 0]] * (count - len(part))
        costs = Costs.zero(len(priced)) if costs is None else costs
        terms = np.c_[costs.quadratic, costs.linear, costs.constant].tolist()
        for row, polynomial, points in zip(priced.rows, terms, costs.points, strict=True):
            part[row] = _cost_row(part[row], polynomial, points[~np.isnan(points)].tolist())
        rows += part
    width = max([old.shape[1], *map(len, rows)])
    values = np.array([row + [0] * (width - len(row)) for row in rows], float).reshape(-1, width)
    tables[name] = Rows(priced.struct, name, values, np.arange(len(values)))


def _cost_row(old: list[float], polynomial: list[float], points: list[float]) -> list[float]:
    model, count, data = CONSTANTS["PW_LINEAR"], len(points) // 2, points
    if not points:
        needed = len(np.trim_zeros(polynomial, "f"))
        stated = old[3] if old[0] == CONSTANTS["POLYNOMIAL"] and old[3] in range(len(old)) else 3
        model, count = CONSTANTS["POLYNOMIAL"], max(needed, int(stated))
        data = ([0.0] * count + polynomial)[3:]
    return [model, old[1], old[2], count, *data, *old[4 + len(data) :]]
