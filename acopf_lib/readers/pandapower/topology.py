"""What the switches leave: which nodes are one bus, and which are supplied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.checks import describe
from acopf_lib.grid.elements import Branches, Buses
from acopf_lib.readers.pandapower.circuit import BUS_COLUMNS, Circuit
from acopf_lib.readers.pandapower.tables import Elements

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`


@dataclass(frozen=True)
class Topology:
    """The supplied network, as yet without loads, generators and voltage limits."""

    buses: Buses
    branches: Branches
    idle_branches: tuple[int, ...]
    fused: tuple[tuple[int, int], ...]
    place: Ints  # for each node of the circuit, its position in `buses`, or −1
    nodes: Any  # for each of `buses` that the user did not make, what it is
    shorted: Branches  # switches join their two ends, so they are in `buses` as shunts
    shorted_vmax: Floats  # the voltage at which each of those reaches its current limit

    def locate(self, table: Elements, column: str = "bus") -> tuple[Ints, Bools]:
        """Each element's position in `buses`, and whether the element takes part."""
        rows = table.rows_in("bus", column)
        at = self.place[rows]
        stranded = table.in_service & table.table("bus").in_service[rows] & (at < 0)
        table.warn(stranded, "left out, as in runopp, since no ext_grid or slack gen reaches it")
        return at, table.in_service & (at >= 0)


def topology_of(bus: Elements, circuit: Circuit) -> Topology:
    """Fuse the buses that closed switches join, and drop what no slack bus supplies."""
    inner = len(circuit.shunt) - len(bus)
    ends, opened = _with_open_end_nodes(bus, circuit)
    nodes = [""] * len(bus) + [f"the source of xward {k}" for k in bus.table("xward").index]
    nodes += [f"the star point of trafo3w {k}" for k in bus.table("trafo3w").index] + opened
    in_service = np.r_[bus.in_service, np.ones(inner + len(opened), bool)]
    closed = circuit.closed & in_service[ends].all(axis=0)
    couplers, slacks = _coupled_buses(bus), _slacks(bus)
    links = np.c_[couplers, ends[:, closed]]
    island = components(links[0], links[1], len(in_service))
    supplied = np.isin(island, island[slacks])

    group = components(couplers[0], couplers[1], len(in_service))
    head = np.unique(group, return_index=True)[1][group]  # the first node stands for its group
    kept = supplied & (head == np.arange(len(in_service)))
    place = np.where(supplied, np.cumsum(kept)[head] - 1, -1)
    ids = np.r_[bus.index, bus.index.max() + 1 + np.arange(len(in_service) - len(bus))]
    shunt = np.zeros(len(in_service), complex)
    np.add.at(shunt, head[: len(circuit.shunt)], circuit.shunt)
    buses = Buses(
        id=ids,
        vmin=np.zeros(len(ids)),
        vmax=np.full(len(ids), np.inf),
        shunt_mw=shunt.real,
        shunt_mvar=shunt.imag,
        reference=np.isin(np.arange(len(in_service)), head[slacks]),
        internal=np.arange(len(in_service)) >= len(bus),
        labels={"name": np.r_[bus.labels()["name"], np.full(len(in_service) - len(bus), "")]},
    )
    branches, own = circuit.branches, np.array([*bus.index.tolist(), *[None] * inner])
    labels = {**branches.labels, "from_bus": own[branches.from_bus], "to_bus": own[branches.to_bus]}
    branches = branches.replace(from_bus=place[ends[0]], to_bus=place[ends[1]], labels=labels)
    closed &= supplied[ends[0]]
    merged = supplied & ~kept
    looped = closed & (branches.from_bus == branches.to_bus)
    buses, shorted_vmax = _as_shunts(buses[kept], branches[looped], bus.net.sn_mva)
    return Topology(
        buses=buses,
        branches=branches[closed & ~looped],
        idle_branches=tuple(branches.id[~closed | looped].tolist()),
        fused=tuple(zip(ids[merged].tolist(), ids[head[merged]].tolist(), strict=True)),
        place=place,
        nodes=np.array(nodes, object)[kept],
        shorted=branches[looped],
        shorted_vmax=shorted_vmax,
    )


def _with_open_end_nodes(bus: Elements, circuit: Circuit) -> tuple[Ints, list[str]]:
    """The nodes at both ends of each branch, and the names of the new ones.

    A branch behind an open switch, and a line to a bus out of service, is still charged from its
    other end, so the open end becomes a node of its own.
    """
    branches = circuit.branches
    ends = np.array([branches.from_bus, branches.to_bus])
    dead = np.isin(ends, np.flatnonzero(~bus.in_service)) & (branches.labels["element"] == "line")
    opened = dead | _open_ends(bus.table("switch"), branches)
    ends[opened] = len(circuit.shunt) + np.arange(np.count_nonzero(opened))
    rows = np.nonzero(opened)[1].tolist()
    return ends, [f"the open end of {describe(branches, k)}" for k in rows]


def _open_ends(switch: Elements, branches: Branches) -> Bools:
    opened = np.zeros((2, len(branches)), bool)
    kinds, at = switch.cells("et").to_numpy(), switch.rows_in("bus", "bus")
    switch.refuse(~switch.cells("et").isin(["b", *_SWITCHED]).to_numpy(), "its et is not known")
    for code, kind in _SWITCHED.items():
        if not (chosen := (kinds == code) & ~switch.flag("closed")).any():
            continue
        table, rows = switch.table(kind), switch.rows_in(kind, "element", chosen)
        touches = np.array([table.rows_in("bus", end)[rows] == at for end in BUS_COLUMNS[kind]])
        switch.refuse(chosen & ~touches.any(axis=0), f"its bus is at no end of its {kind}")
        side = touches.argmax(axis=0)[chosen]
        winding = side * len(table) if kind == "trafo3w" else 0  # all hv, then mv, then lv
        first = (branches.labels["element"] == kind).argmax()
        opened[np.minimum(side, 1), first + winding + rows[chosen]] = True
    return opened


def _coupled_buses(bus: Elements) -> Ints:
    """The pairs of buses in service that a closed switch without impedance joins."""
    switch = bus.table("switch")
    ideal = (switch.cells("et") == "b").to_numpy() & (switch.number("z_ohm", 0) <= 0)
    closed = ideal & switch.flag("closed")
    pairs = np.array([switch.rows_in("bus", end, closed)[closed] for end in ("bus", "element")])
    return pairs[:, bus.in_service[pairs].all(axis=0)]


def _slacks(bus: Elements) -> Ints:
    grid, gen = bus.table("ext_grid"), bus.table("gen")
    rows = np.r_[
        grid.rows_in("bus", "bus")[grid.in_service],
        gen.rows_in("bus", "bus")[gen.in_service & gen.flag("slack", default=False)],
    ]
    if not bus.in_service[rows].any():
        raise InputError(f"{bus.case_name}: no ext_grid, and no gen with slack=True, is in service")
    return np.asarray(rows[bus.in_service[rows]])


def _as_shunts(buses: Buses, loop: Branches, base_mva: float) -> tuple[Buses, Floats]:
    """A branch that switches short out is a shunt, and its current limit is a limit on voltage."""
    ratio = loop.ratio
    drop = 1 / ratio - 1  # across the series impedance, at 1 p.u.
    z, z_back = (np.where(drop == 0, 1, z) for z in (loop.z, loop.z_back))
    i_from = (drop / z + (loop.g_from + 1j * loop.b_from) / ratio) / ratio.conj()
    i_to = -drop / z_back + loop.g_to + 1j * loop.b_to
    shunt = buses.shunt_mw + 1j * buses.shunt_mvar
    np.add.at(shunt, loop.to_bus, base_mva * (i_from + i_to))
    vmax = loop.current_mva / base_mva / np.abs([i_from, i_to]).max(0)
    return buses.replace(shunt_mw=shunt.real, shunt_mvar=shunt.imag), vmax
