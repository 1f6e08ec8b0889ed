"""The period of each row of a sheet, from period numbers or time stamps.

Only the order and the spacing of stamps matter, so 01/02/2024 is in doubt only where its two
meanings both make an even series, in different orders.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.readers.profiles.numerals import small_number, whole_number
from acopf_lib.readers.profiles.sheets import Cell, Sheet, shown

_HOUR, _DAY = 3600, 86_400

_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
_ZONES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_,]))(?P<hour>\d{1,4})"
    r"(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)? ?(?P<zone>[a-z]{1,5})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?:\[[\w/]+\])?(?P<year> \d{4})?$"
)
_NOISE = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t$)|\bat\b")


class _TimeStamp(NamedTuple):
    days: tuple[int | None, int | None] | None  # read day first and month first; None if no date
    seconds: float
    offset: float | None  # seconds ahead of UTC


class Periods(NamedTuple):
    """Each row's period from 0, and a period's length in hours: NaN if its unit is in doubt.

    `start` is the first period's time as it was written, and `stamp` what that means.
    """

    of_row: Ints
    hours: float
    start: Cell = ""
    stamp: _TimeStamp | None = None

    def begins_with(self, other: Periods) -> bool:
        """Whether the two start at the same time, as far as both say when."""
        a, b = self.stamp, other.stamp
        if a is None or b is None:
            return True
        lead = a.seconds - b.seconds
        lead -= 0 if a.offset is None or b.offset is None else a.offset - b.offset
        if a.days is None or b.days is None:
            return lead % _DAY == 0
        return any(i and j and (i - j) * _DAY + lead == 0 for i in a.days for j in b.days)


def read_periods(sheet: Sheet, columns: Mapping[str, int]) -> Periods:
    """Numbered periods are hours. `columns` places some of the roles in `TIME_TITLES`."""
    cells = {role: sheet.column(index) for role, index in columns.items()}
    for role in _idle_roles(cells):
        sheet.warn(f"column {shown(sheet.header[1][columns[role]])} is not used")
    if "year" in cells:
        parts = zip(*(cells.pop(role) for role in ("year", "month", "date")), strict=True)
        cells["date"] = ["-".join(str(whole_number(p) or p) for p in date) for date in parts]
    if "date" in cells and "period" in cells and not cells.keys() & {"time", "hour"}:
        cells |= _periods_of_days(cells.pop("period"), cells["date"])
    counter = next((role for role in ("period", "hour") if role in cells), None)
    stamps = [cells[role] for role in ("date", "time") if role in cells]
    title = str(sheet.header[1][columns["time"]]).lower() if "time" in columns else ""
    if "hour" in cells and "date" in cells and "time" not in cells:
        stamps.append([_as_clock(cell) for cell in cells["hour"]])
    times: list[Cell] = [_joined(*both) for both in zip(*stamps, strict=True) if len(both) == 2]
    times = times or (stamps[0] if stamps else [])
    if counter == "period" or (counter and not stamps):
        periods = _from_period_numbers(sheet, cells[counter], from_start=counter == "period")
        beside = [c for r, c in cells.items() if r != counter]
        _require_one_time_each(sheet, periods.of_row, beside)
        if (
            "time" in cells
            or "hour" in cells.keys() - {counter}
            or (times and len(set(times)) > periods.of_row.max() > 0)
        ):
            periods = periods._replace(hours=_hours_beside(sheet, times, periods.of_row))
        times = times if "time" in cells else cells[counter]
    else:
        periods = _from_time_stamps(sheet, times)
        if "hour" in cells and "time" in cells:
            _require_one_time_each(sheet, periods.of_row, [cells["hour"]])
    if np.isnan(periods.hours) and re.search(r"h\W*$", title):  # as in `time (h)`
        numbers = np.array([small_number(cell) for cell in cells["time"]], float)
        periods = periods._replace(hours=_step(numbers))
    start = times[int(periods.of_row.argmin())]
    stamp, zone = _stamp(start), re.search("utc|gmt|cet", title)
    if counter == "hour" and not stamps and (hour := _period_number(start)) is not None:
        stamp = _TimeStamp(None, hour * _HOUR * (hour > 1), None)
    if stamp and zone and stamp.offset is None:
        stamp = stamp._replace(offset=_ZONES[zone[0]] * _HOUR)
    return periods._replace(start=start, stamp=stamp)


def _idle_roles(cells: Mapping[str, list[Cell]]) -> list[str]:
    """A column of hours or dates that stands beside the periods or times, and says nothing."""
    if "year" in cells or not cells.keys() & {"period", "time"}:
        return []
    stamped = {"date", "hour"} if "date" in cells and "time" not in cells else {"date"}
    return [
        role
        for role in ("date", "hour")
        if role in cells
        and not any(
            _period_number(c) is not None or (role in stamped and _stamp(c)) for c in cells[role]
        )
    ]


def is_time_stamp(cell: Cell) -> bool:
    """Whether a cell is a date or a time of day, and no plain number."""
    return small_number(cell) is None and _stamp(cell) is not None


def _periods_of_days(periods: list[Cell], dates: list[Cell]) -> dict[str, list[Cell]]:
    """Periods that begin again each day, or fill one day more finely than hours, are times."""
    numbers = [_period_number(cell) for cell in periods]
    count, days = len(set(numbers)), len(set(dates))
    repeated = len(set(zip(numbers, dates, strict=True))) > count
    if None in numbers or not (repeated or (days == 1 and count in (48, 96, 144, 288))):
        return {"period": periods}
    first = min(number or 0 for number in numbers)
    seconds = [round(((number or 0) - first) * _DAY / count) for number in numbers]
    return {"time": [f"{s // _HOUR}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds]}


def _hours_beside(sheet: Sheet, times: list[Cell], periods: Ints) -> float:
    """The length of numbered periods, from times beside them that need not be readable."""
    with warnings.catch_warnings(action="ignore", category=InputWarning), suppress(InputError):
        timed = _from_time_stamps(sheet, times) if times else Periods(periods, np.nan)
        if np.array_equal(timed.of_row, periods):
            return timed.hours
    if times:
        sheet.warn("its times do not rise evenly with its periods, so only the periods are used")
    return np.nan


def _as_clock(hour: Cell) -> Cell:
    return hour if (whole := whole_number(hour)) is None else f"{whole}:00"


def _joined(date: Cell, time: Cell) -> str:
    return f"{str(date).removesuffix(' 00:00:00')} {_as_clock(time)}" if date and time != "" else ""


def _require_one_time_each(sheet: Sheet, periods: Ints, columns: list[list[Cell]]) -> None:
    seen: dict[int, tuple[Cell, ...]] = {}
    for row, time in enumerate(zip(*columns, strict=True)):
        if seen.setdefault(int(periods[row]), time) != time:
            raise sheet.fault(row, "its period is repeated, with another date or time")


def _from_period_numbers(sheet: Sheet, cells: list[Cell], from_start: bool) -> Periods:
    number = {cell: _period_number(cell) for cell in dict.fromkeys(cells)}
    if number[cells[0]] is None and _stamp(cells[0]):
        return _from_time_stamps(sheet, cells)
    for cell in (cell for cell, value in number.items() if value is None):
        raise _unreadable(sheet, cells, cell, "a whole period number")
    values = np.array([number[cell] for cell in cells], float)
    if from_start and values.min() not in (0, 1):
        first = int(values.argmin())
        raise sheet.fault(first, f"periods start from 0 or 1, not from {shown(cells[first])}")
    return Periods(_ranks(sheet, cells, values, step=1), 1.0)


def _period_number(cell: Cell) -> int | None:
    if isinstance(cell, str):
        cell = re.sub(r"^(?:period|hour|he|[thp])[ _]?", "", cell.lower())
    return whole_number(cell)


def _from_time_stamps(sheet: Sheet, cells: list[Cell]) -> Periods:
    distinct = list(dict.fromkeys(cells))
    stamps = {cell: _stamp(cell) for cell in distinct}
    if not all(stamps.values()) and small_number(cells[0]) is not None:
        return _from_numeric_times(sheet, cells, distinct)
    known = {cell: stamp for cell, stamp in stamps.items() if stamp}
    for cell in distinct:
        if cell not in known:
            raise _unreadable(sheet, cells, cell, "a time; write it like 2024-01-31 18:00")
        this, first = known[cell], known[cells[0]]
        if (this.days is None, this.offset is None) != (first.days is None, first.offset is None):
            raise _unreadable(sheet, cells, cell, f"like {shown(cells[0])} in its date or zone")
    if known[cells[0]].days is None:
        seconds = _clock_seconds(known)
        return _unambiguous_order(sheet, cells, [np.array([seconds[cell] for cell in cells])])
    return _unambiguous_order(sheet, cells, _instants(sheet, cells, known))


def _from_numeric_times(sheet: Sheet, cells: list[Cell], distinct: list[Cell]) -> Periods:
    """Times as plain numbers in any unit: hours, Unix seconds, a spreadsheet's day counts."""
    number = {cell: small_number(cell) for cell in distinct}
    for cell in (cell for cell, value in number.items() if value is None):
        raise _unreadable(sheet, cells, cell, f"a number, as {shown(cells[0])} is")
    values = np.array([number[cell] for cell in cells], float)
    return Periods(_ranks(sheet, cells, values, _step(values)), _numeric_hours(values))


def _numeric_hours(times: Floats) -> float:
    """Only the size of the numbers tells their unit. Small ones are hours if they count by one."""
    first, count = times.min(), len(np.unique(times))
    step = np.ptp(times) / max(count - 1, 1)
    if 3e8 < first < 4e9 and step:
        return float(step / _HOUR)
    if 3e4 < first < 8e4 and 0 < step <= 1:
        return round(step * 24 * 60) / 60 or np.nan
    return 1.0 if step in (0, 1) else np.nan


def _clock_seconds(stamps: dict[Cell, _TimeStamp]) -> dict[Cell, float]:
    """Times of day. Rows that run evenly through midnight keep their order."""
    seconds = np.array([stamp.seconds - (stamp.offset or 0) for stamp in stamps.values()])
    steps = np.diff(seconds) % _DAY
    if len(steps) and steps[0] < _DAY / 2 and (steps == steps[0]).all():
        seconds = np.arange(len(seconds)) * steps[0]
    return dict(zip(stamps, seconds, strict=True))


def _instants(sheet: Sheet, cells: list[Cell], stamps: dict[Cell, _TimeStamp]) -> list[Floats]:
    """Each row's time in seconds, for each order of day and month that fits every row."""
    dates, clocks, _ = map(set, zip(*stamps.values(), strict=True))
    daily = len(clocks) == 1 < len(dates)  # a day stays one step when the clocks change
    found, misfits = [], []
    for order in (0, 1):
        time = {
            cell: day * _DAY + stamp.seconds - (0 if daily else stamp.offset or 0)
            for cell, stamp in stamps.items()
            if stamp.days and (day := stamp.days[order]) is not None
        }
        if len(time) == len(stamps):
            found.append(np.array([time[cell] for cell in cells]))
        else:
            misfits.append(next(row for row, cell in enumerate(cells) if cell not in time))
    if not found:
        cause = "has day and month in another order than the rows above"
        raise sheet.fault(max(misfits), f"{shown(cells[max(misfits)])} {cause}")
    return found


def _unambiguous_order(sheet: Sheet, cells: list[Cell], candidates: list[Floats]) -> Periods:
    """The periods under the most compact reading of the dates, which must be an even series."""
    times, *others = sorted(candidates, key=np.ptp)
    hint = " (if the clocks changed, add UTC offsets such as +01:00, or number the periods)"
    periods = _ranks(sheet, cells, times, _step(times), hint)
    for other in others:
        differs = np.unique(other, return_inverse=True)[1] != periods
        if differs.any() and np.ptp(np.diff(np.unique(other))) == 0:
            row = int(differs.argmax())
            cause = "may have its day or its month first; write dates like 2024-01-31"
            raise sheet.fault(row, f"{shown(cells[row])} {cause}")
    if (hours := _step(times) / _HOUR if periods.any() else 1.0) != 1:
        sheet.warn(f"its periods are {hours:g} h apart, and each is costed as one hour")
    return Periods(periods, hours)


def _step(times: Floats) -> float:
    """The usual distance between neighbours, so that a stray time is blamed and not the rest."""
    steps = np.sort(np.diff(np.unique(times)))
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


def _ranks(sheet: Sheet, cells: list[Cell], times: Floats, step: float, hint: str = "") -> Ints:
    values, first, ranks = np.unique(times, return_index=True, return_inverse=True)
    steps = np.diff(values)
    for k in np.flatnonzero(abs(steps - step) > 0.02 * step)[:1]:  # day counts come rounded
        before, after = shown(cells[first[k]]), shown(cells[first[k + 1]])
        kind = "a gap" if steps[k] > step else "a shorter step than elsewhere"
        raise sheet.fault(first[k + 1], f"there is {kind} between {before} and {after}{hint}")
    return ranks


def _unreadable(sheet: Sheet, cells: list[Cell], cell: Cell, wanted: str) -> InputError:
    cause = "the period or time is missing" if cell == "" else f"{shown(cell)} is not {wanted}"
    return sheet.fault(cells.index(cell), cause)


def _stamp(cell: Cell) -> _TimeStamp | None:
    text = " ".join(f"{cell:.15g}".split() if isinstance(cell, float) else cell.lower().split())
    if not text or len(text) > 80:
        return None
    if packed := re.fullmatch(r"((?:19|20)\d{6})(?:[t _]?(\d\d)(\d\d)(\d\d)?(\D.*)?)?", text):
        date, hour, minute, second, zone = packed.groups()
        text = f"{date} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    text = re.sub(
        r"( \d\d?)\.(\d\d)(?:\.(\d\d))?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text
    )
    clock = _CLOCK.search(text)
    date = text[: clock.start()] + (clock["year"] or "") if clock else text
    days = _days(date) if date else None
    if days == (None, None):
        return None
    return _with_clock(days, clock) if clock else _TimeStamp(days, 0, None)


def _with_clock(
    days: tuple[int | None, int | None] | None, clock: re.Match[str]
) -> _TimeStamp | None:
    hour, zone = int(clock["hour"]), clock["zone"]
    if hour > (12 if clock["half"] else 24 if days else 9999):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    second = round(float((clock["second"] or "0").replace(",", ".")))
    offset = _ZONES[zone] * _HOUR if zone in _ZONES else None
    if clock["sign"]:
        ahead = int(clock["hours"]) * _HOUR + int(clock["minutes"] or 0) * 60
        offset = ahead if clock["sign"] == "+" else -ahead
    return _TimeStamp(days, hour * _HOUR + int(clock["minute"] or 0) * 60 + second, offset)


@lru_cache(maxsize=1024)
def _days(date: str) -> tuple[int | None, int | None]:
    """The day's number, with the day read before the month and after it."""
    parts = re.findall(r"\d+|[a-z]+", _NOISE.sub(" ", date))
    if len(parts) != 3 and not re.fullmatch(r"\d{8}", " ".join(parts)):
        return None, None
    in_doubt = (parts[0] + parts[-2 % len(parts)]).isdigit() and len(parts[0]) <= 2
    days: list[int | None] = [None, None]
    for k, dayfirst in enumerate([in_doubt, False]):
        with suppress(ValueError, OverflowError):
            day = parser.parse(" ".join(parts), dayfirst=dayfirst)
            # dateutil swaps a day and a month that cannot stand in the order that was asked for.
            days[k] = day.toordinal() if not in_doubt or day.day == int(parts[k]) else None
    return days[0], days[1]
