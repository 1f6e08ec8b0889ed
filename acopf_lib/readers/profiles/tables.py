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
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.readers.profiles.numerals import readings, whole_number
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
    "time": "(?:time|timestamp|datetime|snapshot)(?:utc|gmt|local|cet)?|t|timeh",
}
TIMES = set(TIME_TITLES)

_COMMENT = re.compile(r"#(?![A-Z/]{3})|```")  # but not a spreadsheet's #N/A or #REF!
_UNIT = re.compile(
    r"[(\[]?(?:|-|%|h|utc|mw|mvar|mwh|mw/h|\$|[ymdhs:./ -]{4,})[)\]]?", re.IGNORECASE
)
_SUMMARY = re.compile(r"(?:grand )?(?:total|sum|mean|average)\b", re.IGNORECASE)


@dataclass(frozen=True)
class TableKind:
    """`titles` gives each column's role and its titles, without case, spaces and punctuation.

    `expected` lists the columns for a message. An unknown column of numbers is refused if its title
    matches `suspect`, and otherwise gets a warning.
    """

    noun: str
    titles: Mapping[str, str]
    expected: str
    suspect: str

    def role(self, title: Cell) -> str | None:
        """The role of the column with this title, if it has one."""
        if not isinstance(title, str) or title.endswith(":"):
            return None
        key = re.sub(r"[\W_]", "", title.lower())
        return next((role for role, names in self.titles.items() if re.fullmatch(names, key)), None)

    def read(
        self,
        source: Any,
        is_header: Callable[[list[Cell]], bool],
        check_length: Callable[[Sheet, Iterable[int]], None],
        with_units: Callable[[Sheet, Row], Sheet],
    ) -> Sheet:
        """The table in a file or a DataFrame, without a row of units, closing notes and totals."""
        layout = Layout(is_header, check_length, self._data_rows)
        if isinstance(source, str | os.PathLike):
            name, sheet = os.fspath(source), read_sheet(Path(source), layout)
        elif hasattr(source, "reset_index"):
            frame = source.to_frame() if source.ndim == 1 else source
            name, sheet = "the DataFrame", frame_sheet(frame, layout)
        else:
            raise InputError(f"{self.noun} is a path or a DataFrame, not a {type(source).__name__}")
        if sheet is None:
            raise InputError(f"{name}: no header was found; {self.noun} has {self.expected}")
        rows = list(sheet.rows)
        if rows and all(_UNIT.fullmatch(str(cell)) for cell in rows[0][1]):
            sheet = with_units(sheet, rows.pop(0))
        while len(rows) > 1 and _is_note(rows[-1][1], rows[0][1]):
            sheet.warn(f"row {rows.pop()[0]} is taken for a note or a total, and left out")
        if not rows and self.titles.keys() & TIMES:
            raise sheet.fault(None, "there are no periods under the header")
        return dataclasses.replace(sheet, rows=rows)

    def columns(self, sheet: Sheet) -> dict[str, int]:
        """The position of each role's column."""
        columns: dict[str, int] = {}
        for index, title in enumerate(sheet.header[1]):
            if (role := self.role(title)) and columns.setdefault(role, index) != index:
                raise sheet.fault(None, f"two columns give the {role}")
        return columns

    def check_unused(self, sheet: Sheet, used: set[int], strict: bool = False) -> None:
        """Other columns may hold notes, but no number that could be meant as data."""
        titles = sheet.header[1]
        numbered: dict[int, int] = {}  # the first row with a number, for each other column
        for row, (_, cells) in enumerate(sheet.rows):
            for index, cell in enumerate(cells):
                if index not in used and index not in numbered and readings(cell, "%"):
                    numbered[index] = row
        for index, row in numbered.items():
            title = str(titles[index]) if index < len(titles) else ""
            if re.fullmatch(r"|#|index|unnamed: 0", title.lower()) and index < min(used):
                continue  # row numbers
            if not title:
                hint = (
                    "; decimal commas need quotes or semicolons" if sheet.separator == "," else ""
                )
                raise sheet.fault(
                    row, f"{shown(sheet.rows[row][1][index])} is under no title{hint}"
                )
            if strict or re.search(self.suspect, title.lower()):
                cause = f"column {shown(titles[index])} is not understood"
                raise sheet.fault(None, f"{cause}; {self.noun} has {self.expected}")
            sheet.warn(f"column {shown(titles[index])} is not used")

    def _data_rows(self, sheet: Sheet, body: Iterator[Row]) -> Sheet:
        """The rows but for comments and repeats of the header. Stops when there are too many."""
        header, rows, times = sheet.header[1], [], set()
        timing = [index for index, title in enumerate(header) if self.role(title) in TIMES]
        for number, cells in body:
            if cells != header and not _COMMENT.match(str(cells[0])):
                rows.append((number, cells))
                times.add(tuple(cells[index] for index in timing if index < len(cells)))
            if len(times) > MAX_PERIODS:
                raise too_many_periods(sheet, number)
        return dataclasses.replace(sheet, rows=rows)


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
