"""Profiles that name the loads of a pandapower net, as its own time series do."""

from __future__ import annotations

import re

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.readers.pandapower.saved import SavedNet
from acopf_lib.readers.profiles.numerals import whole_number
from acopf_lib.readers.profiles.sheets import Cell, Sheet

_TITLE = re.compile(r"(load|s?gen|storage)(p|pmw|q|qmvar)?(\d{1,15})(p|p?mw|q|q?mvar)?")


def element_title(title: Cell) -> tuple[str, int, str] | None:
    """The table, the index and the unit that a column's title names.

    >>> element_title("Load 3"), element_title("load_3 (MVAr)"), element_title("load 1.2")
    (('load', 3, 'mw'), ('load', 3, 'mvar'), None)
    """
    words = re.findall(r"[^\W_]+|%|(?<=\s)-(?=\d)", str(title).lower())
    if len(re.findall(r"\d+", str(title))) != 1 or not (found := _TITLE.fullmatch("".join(words))):
        return None
    reactive = re.search("q|var", f"{found[2]}{found[4]}")
    return found[1], int(found[3]), "mvar" if reactive else "mw"


def load_number(cell: Cell) -> int | None:
    """The index in a cell like `3` or `load 3`."""
    named = element_title(cell)
    return named[1] if named and named[0] == "load" else whole_number(cell)


def look_like_loads(case: Case, numbers: list[int]) -> bool:
    """Whether bare numbers are all loads, and as buses would mean something less likely."""
    if not numbers or not isinstance(saved := case.origin.tables, SavedNet):
        return False
    loads, joined = saved.loads, dict(case.fused)
    bus_of = dict(zip(loads.index.tolist(), loads.bus.tolist(), strict=True))
    if not set(numbers) <= bus_of.keys():
        return False
    buses = [joined.get(number, number) for number in numbers]
    every_load = set(numbers) >= set(loads.index[loads.fixed].tolist())
    unloaded = not set(buses) <= set(loads.bus[loads.fixed].tolist())
    return buses != [bus_of[number] for number in numbers] and (every_load or unloaded)


def with_named_loads(
    sheet: Sheet, case: Case, periods: Ints, indices: Ints, reactive: Bools, values: Floats
) -> tuple[Floats, Floats]:
    """The MW and MVAr at each bus, with `values` as the `p_mw` or `q_mvar` of the named loads.

    The arrays broadcast to the shape of `values`. A load's `scaling` applies, as in pandapower.
    """
    if not isinstance(saved := case.origin.tables, SavedNet):
        raise sheet.fault(
            None, f"only a pandapower net has loads to name; name {case.name}'s buses"
        )
    loads, bus = saved.loads, case.buses
    row_of = dict(zip(loads.index.tolist(), range(len(loads)), strict=True))
    position = dict(zip(bus.id.tolist(), range(len(bus)), strict=True))
    place = np.array([position.get(number, -1) for number in loads.bus.tolist()])
    named = np.unique(indices).tolist()
    for index in named:
        if index not in row_of:
            raise sheet.fault(None, f"load {index} is not in {case.name}")
        if loads.controllable[row_of[index]]:
            raise sheet.fault(None, f"load {index} is controllable, so the dispatch sets its power")
    taking_part = loads.fixed & (place >= 0)
    if idle := [f"load {index}" for index in named if not taking_part[row_of[index]]]:
        sheet.warn(f"left out, as out of service or not supplied: {', '.join(idle)}")

    rows = np.array([row_of[index] for index in named])[np.searchsorted(named, indices)]
    periods, rows, reactive = np.broadcast_arrays(periods, rows, reactive)
    tables = []
    for part, own, chosen in [
        (np.real, bus.load_mw, ~reactive),
        (np.imag, bus.load_mvar, reactive),
    ]:
        used = chosen & taking_part[rows]
        k, table = rows[used], np.tile(own, (periods.max() + 1, 1))
        # If the case's loads were scaled since the net was read, so was each load's part in them.
        total = part(loads.bus_total)[k]
        since = np.where(total == 0, 1, own[place[k]] / np.where(total == 0, 1, total))
        np.subtract.at(table, (periods[used], place[k]), part(loads.drawn)[k] * since)
        np.add.at(table, (periods[used], place[k]), values[used] * loads.scaling[k])
        tables.append(table)
    return tables[0], tables[1]
