"""The operating point of a pandapower net: its results or, if it has none, its set points."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.grid.point import Point
from acopf_lib.readers.pandapower.saved import RESULTS, SavedNet
from acopf_lib.readers.pandapower.tables import Elements


def point_of_net(saved: SavedNet, name: str, case: Case) -> Point:
    """One period's point, on the elements of `case`, which have the same tables and indices."""
    net = saved.opened([*RESULTS, *(table.removeprefix("res_") for table in RESULTS)])
    gen, dc, bus = case.generators, case.dc_lines, case.buses
    solved = np.isfinite(Elements(net, name, "res_bus").number("vm_pu", np.nan)).any()

    def column(kind: str, index: Ints, title: str, default: float = np.nan) -> Floats:
        table = Elements(net, name, kind)
        rows = table.frame.index.get_indexer(index) if len(table) else np.full(len(index), -1)
        if (rows < 0).any():
            cause = f"{kind} has no row {index[rows < 0][0]}, so it is no point for {case.name}"
            raise InputError(f"{name}: {cause}")
        return table.number(title, default).take(rows)

    vm, va = np.full((2, len(bus)), np.nan)
    p, q, on = np.full(len(gen), np.nan), 0.0 * gen.bus, np.ones(len(gen), bool)
    for kind in set(gen.labels["element"][gen.id > 0].tolist()):
        g = np.flatnonzero(gen.labels["element"] == kind)
        index, at, sign = (
            gen.labels["index"][g],
            gen.bus[g],
            -1 if kind in ("load", "storage") else 1,
        )
        on[g] = column(kind, index, "in_service", 1) > 0
        table, scaling = (f"res_{kind}", 1) if solved else (kind, column(kind, index, "scaling", 1))
        p[g], q[g] = (sign * scaling * column(table, index, title) for title in ("p_mw", "q_mvar"))
        if kind == "xward":  # its results are those at its bus, and not of its source
            p[g], q[g] = 0, np.nan
        if kind in ("ext_grid", "gen", "xward"):
            vm[at[on[g]]] = column(kind, index, "vm_pu")[on[g]]
        slack = on[g] & ((kind == "ext_grid") | (column(kind, index, "slack", 0) > 0))
        if not solved:
            va[at[slack]], p[g[slack]] = column(kind, index, "va_degree", 0)[slack], np.nan
    lines = dc.labels.get("index", dc.id)
    if solved:
        own = bus.id[~bus.internal]
        vm[~bus.internal], va[~bus.internal] = (
            column("res_bus", own, t) for t in ("vm_pu", "va_degree")
        )
        titles = {"p_from_mw": 1, "q_from_mvar": -1, "q_to_mvar": -1}
        flows = [sign * column("res_dcline", lines, title) for title, sign in titles.items()]
    else:
        sent = column("dcline", lines, "p_mw")
        received = (sent + dc.loss_mw) / (1 - dc.loss_share)  # a line that runs backwards
        flows = [np.where(dc.pmax_mw > 0, sent, received), np.nan * sent, np.nan * sent]
        vm[dc.from_bus], vm[dc.to_bus] = (
            column("dcline", lines, f"vm_{end}_pu") for end in ("from", "to")
        )
    p, q = np.where(on, [p, q], 0)
    return Point.of(case, vm[None], va[None], p[None], q[None], np.array(flows)[:, None], on[None])
