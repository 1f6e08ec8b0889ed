"""The tables about generators over time: availability, storage, and switchable units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.display import listed
from acopf_lib.grid.capability import cutting_sides
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.controls import FAR_MW
from acopf_lib.grid.elements import Generators
from acopf_lib.grid.fleet import Storage, Units
from acopf_lib.readers.profiles.numerals import read_numbers
from acopf_lib.readers.profiles.periods import Periods, read_periods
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

GENERATOR = "(?:generator|gen|unit)(?:row|id|no|number)?"
_SUSPECT = r"[kmg]w|eff|eta|cost|ramp|min|max|init|final|start|stop|shut|hour|soc|up|down|run"
AVAILABILITY = TableKind(
    "a table of availability",
    TIME_TITLES | {"generator": GENERATOR, "pmax_mw": "pmax(?:mw)?", "pmin_mw": "pmin(?:mw)?"},
    "a 'period' or 'time' column, with 'generator' and 'pmax_mw' and perhaps 'pmin_mw', or with "
    "one column for each generator's row",
    _SUSPECT,
)
STORAGE = TableKind(
    "a table of storage",
    {
        "bus": "bus(?:i|id|no|number)?",
        "power_mw": "power(?:mw)?",
        "energy_mwh": "energy(?:mwh)?",
        "initial_mwh": "initial(?:mwh)?",
        "final_mwh": "final(?:mwh)?",
        "charge_efficiency": "chargeefficiency",
        "discharge_efficiency": "dischargeefficiency",
    },
    "'bus', 'power_mw', 'energy_mwh' and 'initial_mwh', and perhaps 'final_mwh', "
    "'charge_efficiency' and 'discharge_efficiency'",
    _SUSPECT,
)
UNITS = TableKind(
    "a table of units",
    {
        "generator": GENERATOR,
        "min_up": "minup(?:time)?(?:h|hours)?",
        "min_down": "mindown(?:time)?(?:h|hours)?",
        "initial_hours": "initial(?:h|hours|hoursh)",
        "initial_mw": "initialmw",
        "start_cost": "start(?:up)?cost",
        "stop_cost": "(?:stop|shutdown)cost",
        "ramp_up": "rampup(?:mwh)?",
        "ramp_down": "rampdown(?:mwh)?",
        "start_mw": "startmw",
        "stop_mw": "stopmw",
        "must_run": "mustrun",
    },
    "'generator', 'min_up', 'min_down' and 'initial_hours', and perhaps 'initial_mw', "
    "'start_cost', 'stop_cost', 'ramp_up', 'ramp_down', 'start_mw', 'stop_mw' and 'must_run'",
    _SUSPECT,
)


class Availability(NamedTuple):
    """Limits by period and generator; NaN where the table gives none."""

    name: str
    pmin_mw: Floats
    pmax_mw: Floats
    hours: float | None  # None if the periods are only numbered
    times: Periods


def availability_sheet(source: Any, roster: Roster) -> tuple[Sheet, Ints]:
    """The table, and the rows of the generators that it names."""
    sheet = AVAILABILITY.read(source, roster.could_name)
    columns = AVAILABILITY.columns(sheet)
    if columns.keys() - TIMES:
        _require(sheet, AVAILABILITY, ["generator", "pmax_mw"])
        return sheet, roster.rows(sheet, columns["generator"])
    return sheet, roster.rows(sheet, None)


def read_availability(sheet: Sheet, case: Case) -> Availability:
    """A long table with a row for each period and generator, or a column for each generator."""
    columns, gen, roster = AVAILABILITY.columns(sheet), case.generators, Roster.of(case)
    times = read_periods(sheet, {role: k for role, k in columns.items() if role in TIMES})
    periods, g = times.of_row, roster.positions(sheet, columns.get("generator"))
    limits = np.full((2, periods.max() + 1, len(gen)), np.nan)
    if columns.keys() - TIMES:
        given = _numbers(sheet, AVAILABILITY, ["generator", "pmax_mw"], ["pmin_mw"])
        refuse_repeats(sheet, periods * len(gen) + g, "its period and generator")
        _refuse(sheet, given["pmin_mw"] > given["pmax_mw"], "pmin_mw is above pmax_mw")
        limits[:, periods, g], rows = (given["pmin_mw"], given["pmax_mw"]), np.arange(len(g))
    else:
        titles = [k for k, title in enumerate(sheet.header[1]) if roster.could_name(title)]
        AVAILABILITY.check_unused(sheet, {*columns.values(), *titles}, strict=True)
        refuse_repeats(sheet, periods, "its period")
        if len(set(g)) < len(g):
            raise sheet.fault(None, "a generator has two columns")
        limits[1][np.ix_(periods, g)] = read_numbers(sheet, dict.fromkeys(titles, "mw"))
        rows, g = np.repeat(np.arange(len(periods)), len(g)), np.tile(g, len(periods))
    low, high = limits[:, periods[rows], g]
    for k in np.flatnonzero(np.isnan(low) & (high < np.minimum(gen.pmin_mw[g], 0)))[:1]:
        raise sheet.fault(rows[k], f"a limit of {high[k]:g} MW is negative, and under Pmin")
    most = np.fmax.reduce(limits[1])
    for odd, size in [
        ((most > 0) & (most <= 1) & (gen.pmax_mw >= 5), "never over 1 MW"),
        ((most > 2 * gen.pmax_mw) & (gen.pmax_mw > 0) & gen.controllable, "over twice Pmax"),
        ((most > 200 * gen.pmax_mw) & (gen.pmax_mw > 0) & ~gen.controllable, "over 200 times p_mw"),
    ]:
        if odd.any():
            names = listed([describe(gen, k) for k in np.flatnonzero(odd).tolist()])
            sheet.warn(f"it is read in MW, not in kW or as shares, and is {size} for {names}")
    timed = bool(columns.keys() & {"time", "date"}) and periods.any()
    return Availability(sheet.name, limits[0], limits[1], times.hours if timed else None, times)


def units_sheet(source: Any, roster: Roster) -> tuple[Sheet, Ints]:
    """The table, and the rows of the generators that it names."""
    sheet = UNITS.read(source)
    return sheet, roster.rows(sheet, UNITS.columns(sheet)["generator"])


def read_storage(source: Any, case: Case) -> tuple[Generators, Storage]:
    """The units as generators with no cost and no reactive power, to follow the case's own."""
    sheet, efficiencies = STORAGE.read(source), ["charge_efficiency", "discharge_efficiency"]
    required = ["bus", "power_mw", "energy_mwh", "initial_mwh"]
    given = _numbers(sheet, STORAGE, required, ["final_mwh", *efficiencies])
    cells, positions = sheet.column(STORAGE.columns(sheet)["bus"]), bus_positions(case)
    buses = [positions.get(bus, -1) if bus is not None else -1 for bus in map(bus_number, cells)]
    for row in (row for row, bus in enumerate(buses) if bus < 0):
        raise sheet.fault(row, unknown_bus(cells[row], case))
    for name, values in given.items():
        _refuse(sheet, values < 0, f"{name} is negative")
    for name in ("initial_mwh", "final_mwh"):
        _refuse(sheet, given[name] > given["energy_mwh"], f"{name} is above energy_mwh")
    for name in efficiencies:
        wrong = (given[name] == 0) | (given[name] > 1)
        _refuse(sheet, wrong, f"{name} must be over 0 and at most 1; a percentage needs its %")
    power, number = given["power_mw"], np.arange(len(cells))
    _refuse(sheet, power >= FAR_MW, "power_mw is too large")
    generators = Generators(
        id=-1 - number,
        bus=np.array(buses, int),
        pmin_mw=-power,
        pmax_mw=power,
        qmin_mvar=0 * power,
        qmax_mvar=0 * power,
    )
    storage = Storage(
        generator=len(case.generators) + number,
        emax_mwh=given["energy_mwh"],
        initial_mwh=given["initial_mwh"],
        final_mwh=np.nan_to_num(given["final_mwh"]),
        **{name: np.nan_to_num(given[name], nan=1) for name in efficiencies},
    )
    return generators, storage


def read_units(sheet: Sheet, case: Case, pmin_mw: Floats, pmax_mw: Floats) -> Units:
    """`pmin_mw` and `pmax_mw` are the generators' widest limits over the periods."""
    limits = ["ramp_up", "ramp_down", "start_mw", "stop_mw"]
    required = ["generator", "min_up", "min_down", "initial_hours"]
    given = _numbers(sheet, UNITS, required, ["initial_mw", "start_cost", "stop_cost", *limits])
    columns = UNITS.columns(sheet)
    g = Roster.of(case).positions(sheet, columns["generator"])
    refuse_repeats(sheet, g, "its generator")
    gen, low, high, initial = case.generators[g], pmin_mw[g], pmax_mw[g], given["initial_mw"]
    was_on = given["initial_hours"] > 0
    for name in ("min_up", "min_down", "ramp_up", "ramp_down"):
        _refuse(sheet, given[name] < 0, f"{name} is negative")
    for name in ("start_mw", "stop_mw"):
        _refuse(sheet, given[name] < low, f"{name} is under the generator's Pmin")
    for name in ("start_cost", "stop_cost"):
        given[name] = np.where(np.isnan(given[name]), getattr(gen, name), given[name])
        _refuse(sheet, ~np.isfinite(given[name]), f"the case's {name} is not a finite number")
    outside = (initial < np.minimum(low, gen.pmin_mw)) | (initial > np.maximum(high, gen.pmax_mw))
    for wrong, cause in [
        (np.maximum(-low, high) >= FAR_MW, "a generator that is switched needs limits on its P"),
        (np.isfinite(gen.emax_mwh), "storage cannot be switched"),
        (
            _curve_excludes_zero(gen, low, high),
            "its capability curve does not let it give no P and no Q",
        ),
        (
            given["initial_hours"] == 0,
            "initial_hours is 0; make it positive for on, negative for off",
        ),
        (was_on & outside, "initial_mw is outside the generator's limits"),
        (
            ~was_on & (abs(initial) > 0),
            "initial_mw is not 0, but initial_hours says that it is off",
        ),
    ]:
        _refuse(sheet, wrong, cause)
    given |= {name: np.nan_to_num(given[name], nan=np.inf) for name in limits}
    must_run = _flags(sheet, columns.get("must_run"))
    cause = "it sets a limit on its bus's voltage, which would stay while it is off"
    remedy = "make it controllable, and put any voltage limits on the bus"
    _refuse(sheet, _sets_voltage(case, gen) & ~must_run, f"{cause}; {remedy}")
    return Units(generator=g, must_run=must_run, **given)


def _curve_excludes_zero(gen: Generators, low: Floats, high: Floats) -> Bools:
    """A curve's rows hold in every state, so also for a unit that is off."""
    box = np.minimum([low, gen.qmin_mvar], 0), np.maximum([high, gen.qmax_mvar], 0)
    sides = cutting_sides(gen.capability, box[0][0], box[1][0], box[0][1], box[1][1])
    excluded = [side.generator[side.sign * side.limit(0.0) < 0] for side in sides]
    return np.isin(np.arange(len(gen)), np.concatenate(excluded))


def _sets_voltage(case: Case, gen: Generators) -> Bools:
    """In a pandapower net, a generator's own set point or limits become those of its bus."""
    if (sources := case.buses.sources) is None:
        return np.zeros(len(gen), bool)
    own = np.array([f" of {describe(gen, k)}" for k in range(len(gen))], str)
    limits = (entries[gen.bus].astype(str) for entries in (sources.vmin_from, sources.vmax_from))
    return np.asarray(np.logical_or(*(np.char.endswith(entries, own) for entries in limits)))


def _require(sheet: Sheet, kind: TableKind, roles: list[str]) -> None:
    for role in (role for role in roles if role not in kind.columns(sheet)):
        raise sheet.fault(None, f"there is no column {role!r}; {kind.noun} has {kind.expected}")


def _numbers(
    sheet: Sheet, kind: TableKind, required: list[str], optional: list[str]
) -> dict[str, Floats]:
    """The columns by role, NaN where none is given. The first that is required names elements."""
    columns = kind.columns(sheet)
    _require(sheet, kind, required)
    kind.check_unused(sheet, set(columns.values()))
    roles = [role for role in [*required[1:], *optional] if role in columns]
    units = {columns[role]: unit_of(role) for role in roles}
    table = read_numbers(sheet, units, [columns[role] for role in roles if role in optional])
    given = {role: np.full(len(table), np.nan) for role in optional}
    for role, values in zip(roles, table.T, strict=True):
        title, cells = str(sheet.header[1][columns[role]]), sheet.column(columns[role])
        # Under a title with %, a spreadsheet may hold 95% as 95 or as 0.95.
        percent = np.array(["%" in str(cell) for cell in cells], bool) | ("%" in title) & (
            values > 1
        )
        given[role] = np.where(percent, values / 100, values)
    return given


def _flags(sheet: Sheet, index: int | None) -> Bools:
    cells = [""] * len(sheet.rows) if index is None else sheet.column(index)
    flags = [cell != "" and flag(cell) for cell in cells]
    for row in (row for row, value in enumerate(flags) if value is None):
        raise sheet.fault(row, f"must_run is 1 or 0, not {shown(cells[row])}")
    return np.array(flags, bool)


def _refuse(sheet: Sheet, wrong: Bools, cause: str) -> None:
    if wrong.any():
        raise sheet.fault(int(wrong.argmax()), cause)
