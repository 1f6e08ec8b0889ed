"""The per-unit circuit of each element, from pandapower's own models, before any switching.

A node is a row of the bus table. After those come the inner node of each xward, and then the star
point of each three-winding transformer. This is the one file that uses pandapower's private API.
"""

from __future__ import annotations

import copy
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import auxiliary, build_branch, build_bus, pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from acopf_lib.grid.arrays import Bools, Complexes, Floats
from acopf_lib.grid.elements import Branches
from acopf_lib.grid.nets.tables import Elements, stacked

_BUS_COLUMNS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
    "xward": ["bus"],
    "ward": ["bus"],
    "shunt": ["bus"],
}
_QUANTITY = re.compile(r"_(km|ka|kv|kw|mw|mva|mvar|ohm|pu|percent|degree)$")
_REQUIRED = re.compile(
    r"length_km|[rx]_ohm(_per_km)?|vkr?(_.v)?_percent|sn(_.v)?_mva|vn_.v_kv|pfe_kw|i0_percent"
)
_RUNOPP_DEFAULTS = {
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "switch_rx_ratio": 2,
    "delta": 0,
    "init": "flat",
    "numba": False,
    "trafo3w_losses": "hv",
}


@dataclass(frozen=True)
class Circuit:
    """Every branch, in service or not, between nodes; and each node's limits and shunt."""

    branches: Branches
    closed: Bools
    vmin: Floats
    vmax: Floats
    shunt: Complexes  # MW drawn + j MVAr injected


def circuit_of(bus: Elements) -> Circuit:
    switch = bus.table("switch")
    resistive = (switch.cells("et") == "b").to_numpy() & (switch.number("z_ohm", 0) > 0)
    node, branch = _matrices(_passive_net(bus, resistive))
    kinds = ["line", "trafo", *["trafo3w"] * 3, "impedance", "xward"]
    tables = [bus.table(kind) for kind in kinds]
    labels = [table.labels() for table in tables]
    labels.append({name: column[resistive] for name, column in switch.labels().items()})
    ends_live = [
        bus.in_service[switch.rows_in("bus", end, resistive)] for end in ("bus", "element")
    ]
    switch_closed = switch.flag("closed") & ends_live[0] & ends_live[1]
    return Circuit(
        branches=_branches(branch, stacked(labels)),
        closed=np.concatenate([*(table.in_service for table in tables), switch_closed[resistive]]),
        vmin=node[:, idx_bus.VMIN],
        vmax=node[:, idx_bus.VMAX],
        shunt=node[:, idx_bus.GS] + 1j * node[:, idx_bus.BS],
    )


def _passive_net(bus: Elements, resistive: Bools) -> Any:
    """A copy without sources or ideal switches, and with all buses in service, numbered from 0."""
    net = copy.copy(bus.net)
    for kind, frame in bus.net.items():
        if hasattr(frame, "iloc"):
            kept = kind in _BUS_COLUMNS or "characteristic" in kind
            net[kind] = (frame if kept else frame.iloc[:0]).copy()
    bus.refuse(~(bus.number("vn_kv") > 0) & bus.in_service, "vn_kv is not positive")
    net["bus"] = bus.frame.reset_index(drop=True).assign(
        in_service=True, min_vm_pu=bus.number("min_vm_pu", 0), max_vm_pu=bus.number("max_vm_pu", 2)
    )
    for kind, columns in _BUS_COLUMNS.items():
        table = bus.table(kind)
        ends = {column: table.rows_in("bus", column) for column in columns}
        net[kind] = net[kind].assign(in_service=table.in_service, **ends, **_numbers(table))
    for kind in ("shunt", "ward"):  # pandapower multiplies by the status, which keeps a NaN
        net[kind] = net[kind][net[kind].in_service].copy()
    switch = bus.table("switch")
    ends = {column: switch.rows_in("bus", column, resistive) for column in ("bus", "element")}
    net["switch"] = switch.frame.assign(closed=True, **ends)[resistive]
    return net


def _numbers(table: Elements) -> dict[str, Floats]:
    """The numeric columns, checked here because pandapower's errors name no element."""
    columns = [column for column in map(str, table.frame) if _QUANTITY.search(column)]
    numbers = {c: table.number(c, None if _REQUIRED.fullmatch(c) else np.nan) for c in columns}
    for column in (c for c in columns if re.fullmatch(r"vk(_.v)?_percent", c)):
        resistive = column.replace("vk", "vkr")
        impossible = abs(table.number(resistive)) > abs(numbers[column])
        table.refuse(impossible, f"{resistive} is above {column}")
    halves = [column for column in map(str, table.frame) if column.startswith("leakage_")]
    return numbers | {column: table.number(column, 0.5) for column in halves}


def _matrices(net: Any) -> tuple[Floats, Floats]:
    net["_pd2ppc_lookups"] = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # numbers that are not finite are refused by element later
        auxiliary._init_runopp_options(net, **_RUNOPP_DEFAULTS)
        net["_is_elements"] = auxiliary._select_is_elements_numba(net)
        ppc = pd2ppc._init_ppc(net, mode="opf")
        build_bus._build_bus_ppc(net, ppc)
        build_branch._build_branch_ppc(net, ppc)
        build_bus._calc_shunts_and_add_on_ppc(net, ppc)
    return ppc["bus"], ppc["branch"].real


def _branches(matrix: Floats, labels: dict[str, Any]) -> Branches:
    def column(name: str) -> Floats:
        return matrix[:, getattr(idx_brch, name)]

    r, x, g, b, rating = map(column, ["BR_R", "BR_X", "BR_G", "BR_B", "RATE_A"])
    reciprocal = (column("BR_R_ASYM") == 0) & (column("BR_X_ASYM") == 0)
    return Branches(
        id=np.arange(1, len(matrix) + 1),
        from_bus=column("F_BUS").astype(int),
        to_bus=column("T_BUS").astype(int),
        r=r,
        x=x,
        r_back=np.where(reciprocal, np.nan, r + column("BR_R_ASYM")),
        x_back=np.where(reciprocal, np.nan, x + column("BR_X_ASYM")),
        g_from=g / 2,
        b_from=b / 2,
        g_to=(g + column("BR_G_ASYM")) / 2,
        b_to=(b + column("BR_B_ASYM")) / 2,
        tap=column("TAP"),
        shift_deg=column("SHIFT"),
        current_mva=np.where((rating != 0) & (rating < 1e10), rating, np.inf),
        labels=labels,
    )
