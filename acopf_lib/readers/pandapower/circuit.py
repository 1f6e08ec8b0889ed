"""The per-unit circuit of each element, from pandapower's own models, before any switching.

A node is a row of the bus table. After those come the inner node of each xward, and then the star
point of each three-winding transformer.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.converter.pypower.to_ppc import to_ppc
from pandapower.pypower import idx_brch, idx_bus

from acopf_lib.base.arrays import Bools, Complexes, Floats
from acopf_lib.grid.elements import Branches
from acopf_lib.readers.pandapower.file_tables import empty_net
from acopf_lib.readers.pandapower.tables import Elements, stacked

BUS_COLUMNS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
    "xward": ["bus"],
    "ward": ["bus"],
    "shunt": ["bus"],
}
_BRANCH_KINDS = ["line", "trafo", *["trafo3w"] * 3, "impedance", "xward"]
_WINDINGS = r"vn_.v_kv|pfe_kw|i0_percent"
_TAPS = r"shift(_.v)?_degree|tap2?_step_(percent|degree)|max_loading_percent"
# The numbers that pandapower's models read: those that they need, and those that may be missing.
# Any other column is the user's own, and may hold anything.
_NUMBERS = {
    "line": (r"length_km|[rx]_ohm_per_km", r"c_nf_per_km|g_us_per_km|max_(i_ka|loading_percent)"),
    "trafo": (rf"sn_mva|vkr?_percent|{_WINDINGS}", _TAPS),
    "trafo3w": (rf"sn_.v_mva|vkr?_.v_percent|{_WINDINGS}", _TAPS),
    "impedance": (r"sn_mva", r"[rx](ft|tf)_pu|[gb][ft]_pu"),
    "xward": (r"[rx]_ohm", r"pz_mw|qz_mvar"),
    "ward": (r"pz_mw|qz_mvar", r""),
    "shunt": (r"", r"p_mw|q_mvar|vn_kv"),
}
_LEAKAGE = ["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]
_FOLLOWS_TABLE = ["tap_dependency_table", "step_dependency_table"]


@dataclass(frozen=True)
class Circuit:
    """Every branch, in service or not, between nodes; and each node's shunt."""

    branches: Branches
    closed: Bools
    shunt: Complexes  # MW drawn + j MVAr injected


def circuit_of(bus: Elements) -> Circuit:
    """The branches and shunts of the net that has this bus table, by pandapower's `to_ppc`."""
    switch = bus.table("switch")
    resistive = (switch.cells("et") == "b").to_numpy() & (switch.number("z_ohm", 0) > 0)
    with warnings.catch_warnings(action="ignore"):  # what is not finite is refused by element later
        ppc = to_ppc(_passive_net(bus, resistive), check_connectivity=False, init="flat", mode="pf")
    tables = [bus.table(kind) for kind in _BRANCH_KINDS]
    labels = [table.labels() for table in tables]
    labels.append({name: column[resistive] for name, column in switch.labels().items()})
    ends_live = [
        bus.in_service[switch.rows_in("bus", end, resistive)] for end in ("bus", "element")
    ]
    switch_closed = switch.flag("closed") & ends_live[0] & ends_live[1]
    branches = _branches(ppc, stacked(labels))
    return Circuit(
        branches=branches.replace(current_mva=_current_limits(bus, branches)),
        closed=np.concatenate([*(table.in_service for table in tables), switch_closed[resistive]]),
        shunt=ppc["bus"][:, idx_bus.GS] + 1j * ppc["bus"][:, idx_bus.BS],
    )


def _passive_net(bus: Elements, resistive: Bools) -> Any:
    """A copy without loads or ideal switches, with its buses numbered from 0.

    `to_ppc` drops what is out of service or unsupplied, so here every bus and branch is in
    service, and every bus has an ext_grid.
    """
    net = empty_net()
    net.update(sn_mva=bus.net.sn_mva, f_hz=bus.net.f_hz)
    for kind, frame in bus.net.items():
        if isinstance(frame, pd.DataFrame) and (kind in BUS_COLUMNS or "characteristic" in kind):
            net[kind] = frame.copy()
    vn_kv = bus.number("vn_kv")
    bus.refuse(~(vn_kv > 0) & bus.in_service, "vn_kv is not positive")
    net["bus"] = pd.DataFrame({"vn_kv": vn_kv, "in_service": True})
    source = {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    net["ext_grid"] = pd.DataFrame({"bus": np.arange(len(bus)), **source})
    for kind, columns in BUS_COLUMNS.items():
        table = bus.table(kind)
        ends = {column: table.rows_in("bus", column) for column in columns}
        net[kind] = net[kind].assign(in_service=True, **ends, **_numbers(table), **_flags(table))
        if kind not in _BRANCH_KINDS:
            net[kind] = net[kind][table.in_service].copy()
    net["xward"] = net["xward"].assign(vm_pu=1.0)
    net["xward"].loc[~bus.table("xward").in_service, ["pz_mw", "qz_mvar"]] = 0.0
    switch = bus.table("switch")
    ends = {column: switch.rows_in("bus", column, resistive) for column in ("bus", "element")}
    net["switch"] = switch.frame.assign(closed=True, **ends)[resistive]
    return net


def _numbers(table: Elements) -> dict[str, Floats]:
    """The numeric columns, checked here because pandapower's errors name no element."""
    numbers = {
        column: table.number(column, default)
        for pattern, default in zip(_NUMBERS[table.kind], (None, np.nan), strict=True)
        for column in map(str, table.frame)
        if column and re.fullmatch(pattern, column)
    }
    for column in (c for c in numbers if c.startswith("vk_")):
        resistive = column.replace("vk", "vkr")
        impossible = abs(table.number(resistive)) > abs(numbers[column])
        table.refuse(impossible, f"{resistive} is above {column}")
    return numbers | {c: table.number(c, 0.5) for c in _LEAKAGE if c in table.frame}


def _flags(table: Elements) -> dict[str, Bools]:
    """A flag that points to no characteristic is an empty cell that pandapower cast to True."""
    points = table.cells("id_characteristic_table", required=False).notna().to_numpy()
    return {c: table.flag(c, default=False) & points for c in _FOLLOWS_TABLE if c in table.frame}


def _branches(ppc: dict[str, Any], labels: dict[str, Any]) -> Branches:
    def column(name: str) -> Floats:
        return np.asarray(ppc["branch"][:, getattr(idx_brch, name)].real)

    r, x, b, rating = map(column, ["BR_R", "BR_X", "BR_B", "RATE_A"])
    g, r_more, x_more, g_more, b_more = (
        np.real(ppc.get(f"branch_{name}", np.zeros(len(r))))
        for name in ("g", "r_asym", "x_asym", "g_asym", "b_asym")
    )
    reciprocal = (r_more == 0) & (x_more == 0)
    return Branches(
        id=np.arange(1, len(r) + 1),
        from_bus=column("F_BUS").astype(int),
        to_bus=column("T_BUS").astype(int),
        r=r,
        x=x,
        r_back=np.where(reciprocal, np.nan, r + r_more),
        x_back=np.where(reciprocal, np.nan, x + x_more),
        g_from=g / 2,
        b_from=b / 2,
        g_to=(g + g_more) / 2,
        b_to=(b + b_more) / 2,
        tap=column("TAP"),
        shift_deg=column("SHIFT"),
        current_mva=np.where((rating != 0) & (rating < 1e10), rating, np.inf),
        labels=labels,
    )


def _current_limits(bus: Elements, branches: Branches) -> Floats:
    """Only `max_loading_percent` sets a limit; `to_ppc` fills in others, such as a base power.

    runopp takes a winding's rated current at its bus's voltage, and at a star point too. runpp's
    `loading_percent` takes it at the winding's own voltage. The wider of the two limits holds.
    """
    kinds, limit = branches.labels["element"], np.full(len(branches), np.inf)
    for kind in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in bus.table(kind).frame:
            limit[kinds == kind] = branches.current_mva[kinds == kind]
    impedance = bus.table("impedance")
    impedance.warn(impedance.in_service, "its sn_mva is only a base; runopp also limits its flow")

    def rated(table: Elements, side: str) -> Floats:
        at = table.rows_in("bus", f"{side}_bus")
        return bus.number("vn_kv")[at] / table.number(f"vn_{side}_kv")

    two, three = bus.table("trafo"), bus.table("trafo3w")
    star, wound = np.full(len(three), np.inf), np.isin(kinds, ["trafo", "trafo3w"])
    at_from = np.r_[rated(two, "hv"), rated(three, "hv"), star, star]
    at_to = np.r_[rated(two, "lv"), star, rated(three, "mv"), rated(three, "lv")]
    tap = branches.tap[wound]  # the current at the to end is this times that at the from end
    wider = np.minimum(at_to, at_from * tap) * np.maximum(1, 1 / tap)
    limit[wound] *= np.where(wider > 1 + 1e-9, wider, 1)
    return limit
