"""Each bus's voltage limits and angle, and the table entry that they come from."""

from __future__ import annotations

from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.elements import Buses, VoltageSources
from acopf_lib.grid.voltage_limits import ASSUMED_VMAX
from acopf_lib.readers.pandapower.tables import Elements
from acopf_lib.readers.pandapower.topology import Topology


class _TightestLimit:
    """The tightest of the lower or upper limits that were given for each bus."""

    def __init__(self, count: int, upper: bool) -> None:
        self.sign = 1 if upper else -1
        self.value = np.full(count, np.inf if upper else 0.0)
        self.source = np.full(count, "", object)

    def tighten(self, at: Ints, values: Floats, sources: Any, used: Bools) -> None:
        rows = np.flatnonzero(used & (self.sign * values < self.sign * self.value[at]))
        rows = rows[np.argsort(self.sign * values[rows], kind="stable")]
        rows = rows[np.unique(at[rows], return_index=True)[1]]
        self.value[at[rows]], self.source[at[rows]] = values[rows], sources[rows]


def with_voltages(bus: Elements, topology: Topology) -> Buses:
    """Generators narrow their bus's limits. One that is not controllable replaces them."""
    buses, gen = topology.buses, bus.table("gen")
    own = topology.place[: len(bus)]
    low, high = _TightestLimit(len(buses), upper=False), _TightestLimit(len(buses), upper=True)
    for table, (at, used) in [(bus, (own, own >= 0)), (gen, topology.locate(gen))]:
        vmin, vmax = table.limits("vm_pu")
        vmax[vmax == ASSUMED_VMAX] = np.inf  # pandapower writes this where no limit was given
        low.tighten(at, vmin, _entries(table, "min_vm_pu"), used)
        high.tighten(at, vmax, _entries(table, "max_vm_pu"), used)
        if table is bus:
            differs = (np.maximum(vmin, 0) != low.value[at]) | (vmax != high.value[at])
            bus.warn(used & differs, "it shares the voltage limits of the buses switched to it")
    held, holder = _set_points(bus, topology)
    for limit in (low, high):
        limit.value = np.where(np.isnan(held), limit.value, held)
        limit.source = np.where(np.isnan(held), limit.source, holder)
    for k in np.flatnonzero(low.value > high.value)[:1]:
        cause = f"{low.source[k] or 0} is above {high.source[k]}"
        raise InputError(f"{bus.case_name}: bus {buses.id[k]}: {cause}")

    unset = np.isinf(high.value)
    high.value[unset] = ASSUMED_VMAX * np.where(low.value < ASSUMED_VMAX, 1, low.value)[unset]
    loops, most = topology.shorted, topology.shorted_vmax
    names = zip(loops.labels["element"], loops.labels["index"], strict=True)
    ratings = np.array([f"max_loading_percent of {kind} {index}" for kind, index in names], object)
    high.tighten(loops.to_bus, most, ratings, np.isfinite(most))
    bus.warn(
        (own >= 0) & (high.source[own] == ""),
        f"no max_vm_pu is set, so as in runopp a bound is for voltages up to {ASSUMED_VMAX:g} p.u.",
    )
    return buses.replace(
        vmin=low.value,
        vmax=high.value,
        vm=np.nan_to_num(held, nan=1.0),
        va_deg=_angles(bus, topology),
        sources=VoltageSources(
            vmin=low.value,
            vmax=high.value,
            vmin_from=low.source,
            vmax_from=high.source,
            node=topology.nodes,
        ),
    )


def _entries(table: Elements, column: str) -> Any:
    return np.array([f"{column} of {table.kind} {index}" for index in table.index.tolist()], object)


def _set_points(bus: Elements, topology: Topology) -> tuple[Floats, Any]:
    """The voltage at which each bus is held, or NaN, and the entry that holds it."""
    count = len(topology.buses)
    held, holder = np.full(count, np.nan), np.full(count, "", object)
    for table in map(bus.table, ("ext_grid", "gen")):
        at, used = topology.locate(table)
        used &= ~table.flag("controllable", default=table.kind == "gen")
        vm = table.number("vm_pu", np.nan)
        table.refuse(used & ~((vm > 0) & (vm < np.inf)), "vm_pu is not a positive number")
        first = used & np.isnan(held[at])
        held[at[first]], holder[at[first]] = vm[first], _entries(table, "vm_pu")[first]
        table.refuse(used & (abs(held[at] - vm) > 1e-9), "its bus is held at another voltage too")
    return held, holder


def _angles(bus: Elements, topology: Topology) -> Floats:
    """Each ext_grid's angle at its bus, and the angle of the island's first one at the others."""
    grid, branch = bus.table("ext_grid"), topology.branches
    at, used = topology.locate(grid)
    angle = grid.number("va_degree", 0)
    grid.refuse(used & np.isinf(angle), "va_degree is not a finite number")
    at, angle = at[used], angle[used]
    island = components(branch.from_bus, branch.to_bus, len(topology.buses))
    order = np.argsort(at, kind="stable")
    first = order[np.unique(island[at[order]], return_index=True)[1]]
    by_island = np.zeros(len(island))
    by_island[island[at[first]]] = angle[first]
    angles = by_island[island]
    angles[at] = angle
    return np.asarray(angles + 0.0)  # not −0, which would change the case's key
