"""What the tables of loads, availability, storage and units have in common."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Ints
from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.readers.profiles.named_loads import element_title
from acopf_lib.readers.profiles.numerals import readings, whole_number
from acopf_lib.readers.profiles.periods import is_time_stamp
from acopf_lib.readers.profiles.sheets import (
    Cell,
    Layout,
    Row,
    Sheet,
    frame_sheet,
    read_sheet,
    shown,
)

MAX_PERIODS = 40_000  # room for a year of quarter hours
TIME_TITLES = {
    "period": "period|periods|step|timestep|interval",
    "hour": "hour|hours|hourending",
    "date": "date|day",
    "time": "(?:time|timestamp|datetime|snapshots?)(?:utc|gmt|local|cet)?|t|timeh",
    "month": "month",
    "year": "year",
}
TIMES = set(TIME_TITLES)

_COMMENT = re.compile(r"#(?![A-Z/]{3})|```")  # but not a spreadsheet's #N/A or #REF!
_UNIT = re.compile(r"[(\[]?(|-|%|h|utc|mw|mvar|mwh|mw/h|\$|[ymdhs:./ -]{4,})[)\]]?")
_UNIT_OF_TIME = re.compile(r"h|utc|[ymdhs:./ -]*")
_OTHER_UNIT = re.compile(r"(?i)\b[kg](?:wh?|var?)\b|\bp\.u\.|%")
_AMOUNT = re.compile(r"[^\w\s]{0,2} ?-?\d[\d.,' ]*\D{0,8}")
_SUMMARY = re.compile(r"(?:grand )?(?:total|sum|mean|average)\b", re.IGNORECASE)
_INDEX_TITLE = re.compile(r"|#|index|unnamed: 0")
_STATUS_TITLE = re.compile(r"service|status|^active$|enabled|online")
_FLAGS = dict.fromkeys(["true", "yes", "on", "wahr", "vrai", "1"], True)
_FLAGS |= dict.fromkeys(["false", "no", "off", "falsch", "faux", "0"], False)


@dataclass(frozen=True)
class TableKind:
    """`titles` gives each column's role and its titles, without case, spaces and punctuation.

    `expected` lists the columns for a message. Every row and column is used, or named in a message.
    An unknown column of amounts is refused if its title matches `suspect`.
    """

    noun: str
    titles: Mapping[str, str]
    expected: str
    suspect: str
    needs: tuple[str, ...] = ()  # any one of these roles makes a header, even as its only column

    def role(self, title: Cell) -> str | None:
        """The role of the column with this title, if it has one."""
        if not isinstance(title, str) or title.endswith(":"):
            return None
        key = re.sub(r"[\W_]", "", title.lower())
        return next((role for role, names in self.titles.items() if re.fullmatch(names, key)), None)

    def read(
        self,
        source: Any,
        is_element: Callable[[Cell], bool] | None = None,
        check_length: Callable[[Sheet, Iterable[int]], None] = lambda *_: None,
    ) -> Sheet:
        """The table in a file or a DataFrame, without a row of units, closing notes and totals.

        A table by period has `is_element`, which knows the title of a bus's or generator's column.
        """
        layout = Layout(self._header_tests(is_element), check_length, self._data_rows)
        if isinstance(source, str | os.PathLike):
            name, sheet = os.fspath(source), read_sheet(Path(source), layout)
        elif hasattr(source, "reset_index"):
            frame = source.to_frame() if source.ndim == 1 else source
            name, sheet = "the DataFrame", frame_sheet(frame, layout)
        else:
            raise InputError(f"{self.noun} is a path or a DataFrame, not a {type(source).__name__}")
        rows = [] if sheet is None else list(sheet.rows)
        if sheet and rows and all(_UNIT.fullmatch(str(cell).lower()) for cell in rows[0][1]):
            sheet = self._with_units(sheet, rows.pop(0), is_element)
        while sheet and len(rows) > 1 and _is_note(rows[-1][1], rows[0][1]):
            sheet.warn(f"row {rows.pop()[0]} is taken for a note or a total, and left out")
        sheet = sheet and dataclasses.replace(sheet, rows=rows)
        if sheet and is_element:
            sheet = self._with_times(sheet, is_element)
        if sheet is None:
            raise InputError(f"{name}: no header was found; {self.noun} has {self.expected}")
        if not rows and is_element:
            raise sheet.fault(None, "there are no periods under the header")
        if not rows:
            sheet.warn("there are no rows under the header, so it adds nothing")
        return sheet

    def columns(self, sheet: Sheet) -> dict[str, int]:
        """The position of each role's column."""
        columns: dict[str, int] = {}
        for index, title in enumerate(sheet.header[1]):
            if (role := self.role(title)) and columns.setdefault(role, index) != index:
                raise sheet.fault(None, f"two columns give the {role}")
            if role and "%" in str(title) and unit_of(role) != "%":
                raise sheet.fault(None, f"{role} cannot be in %")
        if not columns.keys() >= {"year", "month", "date"}:  # only all three make a date
            return {role: k for role, k in columns.items() if role not in ("year", "month")}
        return columns

    def check_unused(self, sheet: Sheet, used: set[int], strict: bool = False) -> None:
        """Name each other column, and refuse one that seems meant to change the problem."""
        titles, width = sheet.header[1], max((len(cells) for _, cells in sheet.rows), default=0)
        for index in sorted(set(range(width)) - used):
            title, cells = str(titles[index]) if index < len(titles) else "", sheet.column(index)
            filled = set(cells) - {""}
            counts = all(whole_number(cell) is not None for cell in filled) and index < min(used)
            if not filled or (counts and _INDEX_TITLE.fullmatch(title.lower())):
                continue
            amounts = {cell for cell in filled if readings(cell) or _AMOUNT.fullmatch(str(cell))}
            if not title and (numbers := {cell for cell in amounts if readings(cell, "%")}):
                row = min(map(cells.index, numbers))
                hint = "; decimal commas need quotes or semicolons" * (sheet.separator == ",")
                raise sheet.fault(row, f"{shown(cells[row])} is under no title{hint}")
            column = f"column {shown(titles[index])}" if title else f"untitled column {index + 1}"
            if _STATUS_TITLE.search(title.lower()) and False in map(flag, filled):
                cause = "is not used, and it switches this row off; remove the row or the column"
                raise sheet.fault([*map(flag, cells)].index(False), f"{column} {cause}")
            meant = re.search(self.suspect, title.lower()) or (
                strict and any(map(readings, filled))
            )
            if amounts and meant:
                cause = f"{column} is not understood; {self.noun} has {self.expected}"
                raise sheet.fault(None, cause)
            sheet.warn(f"{column} is not used")

    def _header_tests(
        self, is_element: Callable[[Cell], bool] | None
    ) -> list[Callable[[list[Cell]], bool]]:
        """Failing a header with a known title for its times, one with any title there will do."""

        def roles(cells: list[Cell]) -> set[str]:
            return set(filter(None, map(self.role, cells)))

        if self.needs:
            return [lambda cells: not roles(cells).isdisjoint(self.needs)]
        if is_element is None:
            return [
                lambda cells: len(found := roles(cells)) > 1 and next(iter(self.titles)) in found
            ]

        def has_values(cells: list[Cell]) -> bool:
            return bool(roles(cells) - TIMES) or any(map(is_element, cells))

        return [
            lambda cells: bool(roles(cells) & TIMES) and has_values(cells),
            lambda cells: (
                not is_time_stamp(cells[0]) and not has_values(cells[:1]) and has_values(cells)
            ),
        ]

    def _data_rows(self, sheet: Sheet, every: Iterator[Row]) -> Sheet:
        """The rows but for titles, comments and repeats of the header, while they are not too many.

        `#3` may also be a row's own number, as it must be if no row is written in another way.
        """
        header, rows, above, marked, times = sheet.header[1], [], [], [], set()
        timing = [index for index, title in enumerate(header) if self.role(title) in TIMES]
        for number, cells in every:
            if number < sheet.header[0]:
                above += [(number, cells)] * _may_be_data(cells)
            elif _COMMENT.match(str(cells[0])) and cells != header:
                marked += [(number, cells)] * _may_be_data(cells)
            elif cells != header:
                rows.append((number, cells))
                times.add(tuple(cells[index] for index in timing if index < len(cells)))
            if len(times) > MAX_PERIODS:
                raise too_many_periods(sheet, number)
        _name_rows(sheet, above, "left out, since it is above the header")
        if all(_UNIT.fullmatch(str(cell).lower()) for _, cells in rows for cell in cells):
            numbered = [row for row in marked if re.match(r"#\S", str(row[1][0]))]
            _name_rows(
                sheet, numbered, "read as data and not as a comment, since there is no other"
            )
            rows, marked = rows + numbered, [row for row in marked if row not in numbered]
        _name_rows(sheet, marked, "left out as a comment, since it begins with #")
        return dataclasses.replace(sheet, rows=rows)

    def _with_units(
        self, sheet: Sheet, units: Row, is_element: Callable[[Cell], bool] | None
    ) -> Sheet:
        """A row of units must give each column its own unit. % and MVAr go into the titles."""
        titles = list(sheet.header[1])
        for k, (title, cell) in enumerate(zip(titles, units[1], strict=False)):
            unit, role = str(cell).lower().strip("()[]"), self.role(title)
            if unit in ("", "-") or not (role or (is_element and is_element(title))):
                continue
            if unit == "%" == unit_of(role or "") or (unit == "mvar" and element_title(title)):
                titles[k] = title if unit in str(title).lower() else f"{title} {unit}"
            elif not (
                _UNIT_OF_TIME.fullmatch(unit) if role in TIMES else unit == _unit(role, title)
            ):
                raise InputError(
                    f"{sheet.name}, row {units[0]}: {shown(title)} cannot be in {cell}"
                )
        return dataclasses.replace(sheet, header=(sheet.header[0], titles))

    def _with_times(self, sheet: Sheet, is_element: Callable[[Cell], bool]) -> Sheet | None:
        """Time stamps are the time under any title, and pandas's index is the period."""
        titles, roles = list(sheet.header[1]), self.columns(sheet).keys()
        others = (
            k for k, title in enumerate(titles) if not (self.role(title) or is_element(title))
        )
        timed = roles & {"time", "date"} or not sheet.rows
        stamps = (k for k in others if not timed and all(map(is_time_stamp, set(sheet.column(k)))))
        if (k := next(stamps, None)) is not None:
            zone = re.search(r"utc|gmt|cet|$", str(titles[k]).lower())
            titles[k] = f"time {zone[0] if zone else ''}"
        elif not roles & TIMES and _INDEX_TITLE.fullmatch(str(titles[0]).lower()):
            titles[0] = "period"
        elif not roles & TIMES:
            return None
        return dataclasses.replace(sheet, header=(sheet.header[0], titles))


def unit_of(role: str) -> str:
    """The unit of a role's column, which may also follow the number in a cell."""
    if role.startswith(("ramp", "min_")):
        return "mw/h" if role.startswith("ramp") else "h"
    ending = role.rpartition("_")[2]
    units = {"efficiency": "%", "factor": "%", "cost": "$", "hours": "h"}
    return ending if ending in ("mw", "mvar", "mwh") else units.get(ending, "")


def _unit(role: str | None, title: Cell) -> str:
    named = element_title(title)
    return unit_of(role) if role else named[2] if named else "mw"


def flag(cell: Cell) -> bool | None:
    """What a cell such as `yes`, `False` or `0` says, or None."""
    return _FLAGS.get(str(cell if (number := whole_number(cell)) is None else number).lower())


def _may_be_data(cells: list[Cell]) -> bool:
    """Whether a title or a comment has a number in a cell of its own, or speaks of other units."""
    numbers = len(cells) > 1 and any(readings(cell, "%") for cell in cells)
    return numbers or any(_OTHER_UNIT.search(str(cell)) for cell in cells)


def _name_rows(sheet: Sheet, rows: list[Row], fate: str) -> None:
    if rows:
        sheet.warn(f"{listed([f'row {number}' for number, _ in rows], 10)}: {fate}")


def _is_note(cells: list[Cell], data: list[Cell]) -> bool:
    """Words with no numbers beside them, unless they are shaped like the start of a data row."""
    first, *rest = (cell for cell in cells if cell != "")
    if _SUMMARY.match(str(first)):
        return True
    shapes = {re.sub(r"\w+", "", str(cell)) for cell in (first, data[0])}
    damaged = len(shapes) == 1 and re.search(r"\d", str(first))
    words = re.match(r"\W*[^\W\d]{3}", str(first))
    return bool(words) and not damaged and not any(map(readings, rest))


def too_many_periods(sheet: Sheet, number: int) -> InputError:
    """The error for the first row that is over the limit."""
    limit = f"the limit of {MAX_PERIODS:,} periods"
    return InputError(f"{sheet.name}, row {number}: this is over {limit}")


def refuse_repeats(sheet: Sheet, keys: Ints, what: str) -> None:
    """Refuse the first row whose key an earlier row has."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[which] != np.arange(len(keys)))[:1]:
        earlier, cells = sheet.rows[first[which[row]]]
        clocked = any(":" in str(cell) for cell in cells)
        hint = " (if the clocks changed, add UTC offsets, or number the periods)" * clocked
        raise sheet.fault(row, f"{what} came before, in row {earlier}{hint}")


def bus_positions(case: Case) -> dict[int, int]:
    """The position in `case.buses` of each bus that the user can name."""
    own = np.flatnonzero(~case.buses.internal)
    positions = dict(zip(case.buses.id[own].tolist(), own.tolist(), strict=True))
    return positions | {bus: positions[kept] for bus, kept in case.fused}


def bus_number(cell: Cell) -> int | None:
    """The number in a cell such as `7`, `bus 7` or `7 (MW)`."""
    if isinstance(cell, str):
        cell = re.sub(r"^bus[ _#-]?|[ _]?[(\[]?mw[)\]]?$", "", cell.lower())
    return whole_number(cell)


def unknown_bus(cell: Cell, case: Case) -> str:
    """Why a cell names no bus of the case."""
    if cell == "":
        return "the bus is missing"
    if (bus := bus_number(cell)) is None:
        return f"{shown(cell)} is not a bus number; write it in digits alone"
    return f"bus {bus} is not in {case.name}, or is out of service"
