"""Load profiles: system-wide factors, a long table of buses, or one column for each bus.

The loads of a pandapower net can be named in place of its buses.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Loads
from acopf_lib.readers.profiles.named_loads import (
    element_title,
    load_number,
    look_like_loads,
    with_named_loads,
)
from acopf_lib.readers.profiles.numerals import read_numbers, small_number, whole_number
from acopf_lib.readers.profiles.periods import Periods, read_periods
from acopf_lib.readers.profiles.sheets import (
    Cell,
    Sheet,
    shown,
)
from acopf_lib.readers.profiles.tables import (
    MAX_PERIODS,
    TIME_TITLES,
    TIMES,
    TableKind,
    bus_number,
    bus_positions,
    refuse_repeats,
    too_many_periods,
    unknown_bus,
)

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_LOADS = 50_000_000  # periods × buses

_TITLES = TIME_TITLES | {
    "factor": "(?:load)?factor(?:pu)?",
    "p_factor": "pfactor(?:pu)?",
    "q_factor": "qfactor(?:pu)?",
    "bus": "bus(?:i|id|no|number)?",
    "pd_mw": "pd|pdmw|pmw|loadmw",
    "qd_mvar": "qd|qdmvar|qmvar|loadmvar",
}
_LOAD_TITLES = {"load", "loadid", "loadindex"}
_FORMS = [{"factor"}, {"p_factor"}, {"p_factor", "q_factor"}, {"bus", "pd_mw"}]
_FORMS += [{"bus", "pd_mw", "qd_mvar"}, {"load", "pd_mw"}, {"load", "pd_mw", "qd_mvar"}, set()]
_EXPECTED = (
    "a 'period' or 'time' column, with 'factor', or 'p_factor', or 'bus' and 'pd_mw', "
    "or one column for each bus number or, in a pandapower net, for each load, like 'load 0'"
)
_ABOUT_LOAD = r"^[pq]d?(?![a-z])|[kmg](?:w|var?)\b|load|demand|fact|scal|bus"
PROFILE = TableKind("a profile", _TITLES, _EXPECTED, _ABOUT_LOAD)


def read_profile(source: str | os.PathLike[str] | DataFrame, case: Case) -> Loads:
    """The loads that a CSV, TSV or XLSX file, or a DataFrame, gives to a case in each period."""
    return timed_profile(source, case)[0]


def timed_profile(source: str | os.PathLike[str] | DataFrame, case: Case) -> tuple[Loads, Periods]:
    """The loads, and what the table says of its periods' times."""
    sheet = PROFILE.read(source, _is_load, _check_length)
    columns = _columns(sheet)
    times = read_periods(sheet, {role: k for role, k in columns.items() if role in TIMES})
    periods, count = times.of_row, int(times.of_row.max()) + 1
    if count * len(case.buses) > MAX_LOADS:
        size = f"{count:,} periods of {len(case.buses):,} buses"
        raise InputError(f"{sheet.name}: {size} are over the limit of {MAX_LOADS:,} loads")
    form = _system_wide if columns.keys() - TIMES else _wide
    form = _long if "bus" in columns else _long_by_load if "load" in columns else form
    with np.errstate(over="ignore", invalid="ignore"):
        mw, mvar = form(sheet, columns, periods, case)
    for t in np.flatnonzero(~(np.isfinite(mw) & np.isfinite(mvar)).all(axis=1))[:1]:
        raise sheet.fault(int((periods == t).argmax()), "a load of this period is too large")
    if form is not _system_wide:
        _check_size(sheet, mw, case.buses.load_mw)
    return Loads(mw, mvar, times.hours), times


def _check_size(sheet: Sheet, mw: Floats, own: Floats) -> None:
    """Loads in kW, or as shares, would be read without any other sign of it."""
    changed = (mw != own).any(axis=0)
    peak, before = abs(mw[:, changed]).sum(axis=1).max(), abs(own[changed]).sum()
    shares = 0 < abs(mw[:, changed]).max(initial=0) <= 1.5 and peak < before / 10
    if shares or (before > 0 and peak > 200 * before):
        sizes = f"at most {peak:.6g} MW, where the case has {before:.6g} MW"
        sheet.warn(f"it gives its buses {sizes}; loads are read in MW, not in kW or as shares")


def _system_wide(
    sheet: Sheet, columns: dict[str, int], periods: Ints, case: Case
) -> tuple[Floats, Floats]:
    PROFILE.check_unused(sheet, set(columns.values()))
    refuse_repeats(sheet, periods, "its period")
    p, q = (
        _factors(sheet, columns.get("factor", columns.get(role)))[np.argsort(periods)]
        for role in ("p_factor", "q_factor")
    )
    gen = case.generators
    dispatchable = np.flatnonzero((gen.pmin_mw < gen.pmax_mw) & (gen.pmax_mw <= 0)).tolist()
    if dispatchable and (p != 1).any():
        names = listed([describe(gen, k) for k in dispatchable])
        sheet.warn(f"a factor scales only fixed loads, and not the dispatchable load of {names}")
    elif (p != 1).any() and not case.buses.load_mw.any():
        sheet.warn(f"its factors scale nothing, since {case.name} has no fixed load")
    return np.outer(p, case.buses.load_mw), np.outer(q, case.buses.load_mvar)


def _long(
    sheet: Sheet, columns: dict[str, int], periods: Ints, case: Case
) -> tuple[Floats, Floats]:
    PROFILE.check_unused(sheet, set(columns.values()))
    cells, positions = sheet.column(columns["bus"]), bus_positions(case)
    number = {cell: bus_number(cell) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, bus in number.items() if bus not in positions):
        raise sheet.fault(cells.index(cell), unknown_bus(cell, case))
    buses = np.array([number[cell] for cell in cells])
    values = _long_values(sheet, columns, periods, buses, "bus")
    return _with_bus_loads(sheet, case, np.arange(len(buses)), periods, buses, values)


def _wide(
    sheet: Sheet, columns: dict[str, int], periods: Ints, case: Case
) -> tuple[Floats, Floats]:
    if any(map(element_title, sheet.header[1])):
        return _wide_by_load(sheet, columns, periods, case)
    positions, bare = bus_positions(case), [whole_number(title) for title in sheet.header[1]]
    mistaken = look_like_loads(case, [number for number in bare if number is not None])
    hint = "; to set the net's loads, name the columns like 'load 0'" * mistaken
    column_of: dict[int, int] = {}
    for index, title in enumerate(sheet.header[1]):
        if (bus := bus_number(title)) is not None:
            if bus not in positions:
                raise sheet.fault(None, unknown_bus(title, case) + hint)
            if column_of.setdefault(bus, index) != index:
                raise sheet.fault(None, f"bus {bus} has two columns")
    PROFILE.check_unused(sheet, {*columns.values(), *column_of.values()}, strict=True)
    if not column_of:
        raise sheet.fault(None, f"no column holds loads; a profile has {_EXPECTED}")
    refuse_repeats(sheet, periods, "its period")
    if mistaken:
        sheet.warn(f"its columns are read as buses, but they look like loads{hint}")
    values = read_numbers(sheet, dict.fromkeys(column_of.values(), "mw"))
    rows, which = np.indices(values.shape).reshape(2, -1)
    buses = np.array(list(column_of))[which]
    return _with_bus_loads(sheet, case, rows, periods[rows], buses, values.reshape(-1, 1))


def _wide_by_load(
    sheet: Sheet, columns: dict[str, int], periods: Ints, case: Case
) -> tuple[Floats, Floats]:
    column_of: dict[tuple[int, str], int] = {}
    for index, title in enumerate(sheet.header[1]):
        if bus_number(title) is not None:
            raise sheet.fault(None, f"{shown(title)} is a bus; name buses or loads, but not both")
        if named := element_title(title):
            kind, load, unit = named
            if kind != "load":
                raise sheet.fault(None, f"{shown(title)} is no load; a profile sets only loads")
            if column_of.setdefault((load, unit), index) != index:
                raise sheet.fault(None, f"load {load} has two columns")
    PROFILE.check_unused(sheet, {*columns.values(), *column_of.values()}, strict=True)
    refuse_repeats(sheet, periods, "its period")
    values = read_numbers(sheet, {index: unit for (_, unit), index in column_of.items()})
    loads, units = map(np.array, zip(*column_of, strict=True))
    return with_named_loads(sheet, case, periods[:, None], loads, units == "mvar", values)


def _long_by_load(
    sheet: Sheet, columns: dict[str, int], periods: Ints, case: Case
) -> tuple[Floats, Floats]:
    PROFILE.check_unused(sheet, set(columns.values()))
    cells = sheet.column(columns["load"])
    number = {cell: load_number(cell) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, load in number.items() if load is None):
        raise sheet.fault(cells.index(cell), f"{shown(cell)} is not the index of a load")
    loads = np.array([number[cell] for cell in cells])
    values = _long_values(sheet, columns, periods, loads, "load")
    reactive = np.arange(values.shape[1]) == 1
    return with_named_loads(sheet, case, periods[:, None], loads[:, None], reactive, values)


def _long_values(
    sheet: Sheet, columns: dict[str, int], periods: Ints, elements: Ints, noun: str
) -> Floats:
    """The MW, and any MVAr, of a table that has one row for each period and bus or load."""
    rank = np.unique(elements, return_inverse=True)[1]
    refuse_repeats(sheet, periods * len(rank) + rank, f"its period and {noun}")
    units = {columns[role]: role[3:] for role in ("pd_mw", "qd_mvar") if role in columns}
    return read_numbers(sheet, units)


def _with_bus_loads(
    sheet: Sheet, case: Case, rows: Ints, periods: Ints, buses: Ints, values: Floats
) -> tuple[Floats, Floats]:
    """The case's loads, with MW, and MVAr if `values` has two columns, set at the named buses."""
    positions = bus_positions(case)
    at = np.array([positions[bus] for bus in buses.tolist()])
    own = [case.buses.load_mw, case.buses.load_mvar]
    mw, mvar = (np.tile(load, (periods.max() + 1, 1)) for load in own)
    for table, load, given in zip((mw, mvar), own, values.T, strict=False):
        # The case knows only the sum of the loads of fused buses, so a part cannot be replaced.
        slot = np.unique(periods * len(load) + at, return_inverse=True)[1]
        partial = np.bincount(slot)[slot] < np.bincount(list(positions.values()))[at]
        for k in np.flatnonzero(partial & (load[at] != 0))[:1]:
            group = ", ".join(str(bus) for bus in sorted(positions) if positions[bus] == at[k])
            cause = f"closed switches join buses {group}; give a load for each of them, or for none"
            raise sheet.fault(rows[k], cause)
        table[periods, at] = 0
        np.add.at(table, (periods, at), given)
    return mw, mvar


def _factors(sheet: Sheet, index: int | None) -> Floats:
    if index is None:
        return np.ones(len(sheet.rows))
    factors, title = [], str(sheet.header[1][index])
    for row, cell in enumerate(sheet.column(index)):
        value = small_number(cell, "%")
        if value is None or value < 0:
            cause = (
                "the cell is empty" if cell == "" else f"{shown(cell)} is not a number from 0 up"
            )
            raise sheet.fault(row, f"under {shown(title)}, {cause}")
        # A spreadsheet stores 95% as 0.95, and 95 as 95, under the same title.
        if "%" in title and isinstance(cell, float) and 0 < value < 2:
            raise sheet.fault(row, f"{value:g} may be a share or a percentage; drop the title's %")
        factors.append(value / (100 if "%" in f"{title}{cell}" else 1))
    if max(factors) > 10:
        sheet.warn(f"a factor of {max(factors):g} multiplies the loads; a percentage needs its %")
    return np.array(factors)


def _is_load(title: Cell) -> bool:
    return bus_number(title) is not None or element_title(title) is not None


def _columns(sheet: Sheet) -> dict[str, int]:
    columns = PROFILE.columns(sheet)
    if "pd_mw" in columns and "bus" not in columns:  # beside a bus, a load's name is only a note
        titles = [re.sub(r"[\W_]", "", str(title).lower()) for title in sheet.header[1]]
        for index in [k for k, title in enumerate(titles) if title in _LOAD_TITLES][:1]:
            columns["load"] = index
    if (given := columns.keys() - TIMES) not in _FORMS:
        found = " with ".join(map(repr, sorted(given)))
        raise sheet.fault(None, f"{found} is no form of profile; a profile has {_EXPECTED}")
    return columns


def _check_length(sheet: Sheet, row_numbers: Iterable[int]) -> None:
    """In every form but the long ones, each row is a period."""
    if not {"bus", "pd_mw", "qd_mvar"} & set(map(PROFILE.role, sheet.header[1])):
        for number in islice(row_numbers, MAX_PERIODS, None):
            raise too_many_periods(sheet, number)
