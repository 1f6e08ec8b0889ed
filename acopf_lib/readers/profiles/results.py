"""A dispatch as tables, with the columns of a result's own."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.point import Point
from acopf_lib.readers.profiles.generators import GENERATOR
from acopf_lib.readers.profiles.numerals import read_numbers, whole_number
from acopf_lib.readers.profiles.periods import read_periods
from acopf_lib.readers.profiles.roster import Roster
from acopf_lib.readers.profiles.sheets import Sheet, shown
from acopf_lib.readers.profiles.tables import (
    TIME_TITLES,
    TIMES,
    TableKind,
    bus_number,
    bus_positions,
    flag,
    refuse_repeats,
    unit_of,
    unknown_bus,
)

# The first column names the element, and the second must be there.
TABLES = {
    "buses": {"bus": "bus(?:i|id|no|number)?", "vm_pu": "vm(?:pu)?", "va_deg": "va(?:deg|degree)?"},
    "generators": {
        "generator": GENERATOR,
        "pg_mw": "pg(?:mw)?|pmw",
        "qg_mvar": "qg(?:mvar)?|qmvar",
        "vm_pu": "v[mg](?:pu)?",
        "on": "on|status|inservice",
    },
    "dc_lines": {
        "dc_line": "dcline",
        "p_from_mw": "pfrommw",
        "q_from_mvar": "qfrommvar",
        "q_to_mvar": "qtomvar",
    },
    "storage": {"storage": "storage", "power_mw": "power(?:mw)?"},
}
# What a result's tables say besides, which follows from the point or only names an element.
_DERIVED = """name element index type fuel bus from_bus to_bus load_mw load_mvar price
    reactive_price ac_price ac_reactive_price cost p_to_mw loss_mw energy_mwh binding
    source ac_energy_price ac_loss_price ac_congestion_price note""".split()  # noqa: SIM905
_SUSPECT = r"^[pqv](?:g|m|a|_|\b)|[kmg]w|var\b|angle|volt|rad"


def table_name(source: Any) -> str | None:
    """Which of `TABLES` a DataFrame or a CSV file is meant as; None for anything else."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        is_table = path.suffix.lower() in (".csv", ".tsv")
        return (path.stem if path.stem in TABLES else "generators") if is_table else None
    if not hasattr(source, "reset_index"):
        return None
    titles = [*getattr(source, "columns", []), *source.index.names]
    names = (n for n in reversed(TABLES) if [*TABLES[n]][1] in map(_kind(n).role, titles))
    return next(names, "generators")


def point_of_tables(tables: Mapping[str, Any], horizon: Horizon) -> Point:
    """Every generator, DC line and storage unit needs a row in each period. A bus need not."""
    case, gen, stored = horizon.case, horizon.case.generators, horizon.storage.generator
    positions, dc = bus_positions(case), case.dc_lines

    def buses(sheet: Sheet, column: int) -> Ints:
        found = [
            positions.get(bus, -1) if bus is not None else -1
            for bus in map(bus_number, sheet.column(column))
        ]
        for row in (row for row, k in enumerate(found) if k < 0):
            raise sheet.fault(row, unknown_bus(sheet.column(column)[row], case))
        return np.array(found, int)

    of_bus = _read(tables, "buses", horizon, len(case.buses), buses, {})
    names = {k: describe(gen, k) for k in np.flatnonzero(gen.id > 0).tolist()}
    of_gen = _read(
        tables, "generators", horizon, len(gen), Roster.of(horizon.own_case).positions, names
    )
    names = {k: describe(dc, k) for k in range(len(dc))}
    of_dc = _read(tables, "dc_lines", horizon, len(dc), _numbered(dc.id), names)
    names = {k: describe(gen, g) for k, g in enumerate(stored.tolist()) if gen.id[g] < 0}
    of_unit = _read(
        tables, "storage", horizon, len(stored), _numbered(1 + np.arange(len(stored))), names
    )

    p, q, added = of_gen["pg_mw"], of_gen["qg_mvar"], gen.id < 0
    p[:, added], q[:, added] = of_unit["power_mw"][:, added[stored]], 0
    on = np.where(np.isnan(of_gen["on"]), abs(p) + np.nan_to_num(abs(q)) > 0, of_gen["on"] > 0.5)
    on |= np.isnan(of_gen["on"]) & (True if horizon.fleet is None else ~horizon.fleet.switchable)
    vm, (t, g) = of_bus["vm_pu"], np.nonzero(np.isfinite(of_gen["vm_pu"]) & on)
    vm[t, gen.bus[g]] = np.where(
        np.isnan(vm[t, gen.bus[g]]), of_gen["vm_pu"][t, g], vm[t, gen.bus[g]]
    )
    flows = np.array([of_dc["p_from_mw"], -of_dc["q_from_mvar"], -of_dc["q_to_mvar"]])
    return Point.of(case, vm, of_bus["va_deg"], p, q, flows, on)


def _kind(name: str) -> TableKind:
    element, needed, *optional = map(repr, TABLES[name])
    expected = f"{element} and {needed}, and perhaps {', '.join([repr('period'), *optional])}"
    return TableKind(f"a table of {name}", TABLES[name] | TIME_TITLES, expected, _SUSPECT)


def _read(
    tables: Mapping[str, Any],
    name: str,
    horizon: Horizon,
    size: int,
    locate: Callable[[Sheet, int], Ints],
    needed: Mapping[int, str],
) -> dict[str, Floats]:
    """Each column by period and element, with NaN where it is not given."""
    kind, (element, first, *others) = _kind(name), TABLES[name]
    values = {role: np.full((len(horizon), size), np.nan) for role in [first, *others]}
    source = tables.get(name)
    if source is None or getattr(source, "empty", False):
        if needed:
            raise InputError(
                f"the dispatch has no table of {name}, for {next(iter(needed.values()))}"
            )
        return values
    columns = kind.columns(sheet := kind.read(source))
    if not sheet.rows or (needed and first not in columns):
        raise sheet.fault(None, f"it gives no {first}; {kind.noun} has {kind.expected}")
    derived = {k for k, title in enumerate(sheet.header[1]) if title in _DERIVED}
    kind.check_unused(sheet, {*columns.values(), *derived})
    times = {role: k for role, k in columns.items() if role in TIMES}
    t = read_periods(sheet, times).of_row if times else np.zeros(len(sheet.rows), int)
    if t.max() + 1 != len(horizon):
        raise sheet.fault(None, f"it has {t.max() + 1} periods, and the problem {len(horizon)}")
    k, cells = locate(sheet, columns[element]), sheet.column(columns[element])
    # Buses that a switch joins share a position, and each may have a row.
    named = np.unique(np.array(cells, str), return_inverse=True)[1] if name == "buses" else k
    refuse_repeats(sheet, t * (named.max() + 1) + named, f"its period and {element}")
    roles = [role for role in values if role in columns and role != "on"]
    optional = [columns[role] for role in roles if role != first or not needed]
    numbers = read_numbers(sheet, {columns[role]: unit_of(role) for role in roles}, optional)
    for role, column in zip(roles, numbers.T, strict=True):
        values[role][t, k] = column
    if "on" in columns:
        values["on"][t, k] = _states(sheet, sheet.column(columns["on"]))
    for period, j in np.argwhere(np.isnan(values[first][:, [*needed]]))[:1]:
        when = f" in period {period}" * (len(horizon) > 1)
        raise InputError(f"{sheet.name}: there is no row for {[*needed.values()][j]}{when}")
    return values


def _states(sheet: Sheet, cells: Sequence[Any]) -> list[float]:
    for row in (row for row, cell in enumerate(cells) if cell != "" and flag(cell) is None):
        raise sheet.fault(row, f"a generator is on or off, 1 or 0, and not {shown(cells[row])}")
    return [np.nan if cell == "" else float(bool(flag(cell))) for cell in cells]


def _numbered(ids: Ints) -> Callable[[Sheet, int], Ints]:
    position: dict[int | None, int] = {number: k for k, number in enumerate(ids.tolist())}

    def locate(sheet: Sheet, column: int) -> Ints:
        found = [position.get(whole_number(cell), -1) for cell in sheet.column(column)]
        for row in (row for row, k in enumerate(found) if k < 0):
            what = f"{sheet.header[1][column]} {shown(sheet.column(column)[row])}"
            raise sheet.fault(row, f"the problem has no {what}")
        return np.array(found, int)

    return locate
