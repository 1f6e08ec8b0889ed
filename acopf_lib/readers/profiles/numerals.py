"""Numbers as people and locales spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.readers.profiles.sheets import Cell, Sheet, shown

Readings = dict[str, float]  # a value for each decimal mark under which the text is a number


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[ '{thousands}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    fraction = rf"[{decimal}]\d"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{fraction}*)?|{fraction}+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", " ',"), ",": str.maketrans(",", ".", " '.")}


def readings(cell: Cell, unit: str = "") -> Readings:
    """What a cell can mean: 1,250 is 1250 beside decimal points, and 1.25 beside decimal commas."""
    if isinstance(cell, float):
        return dict.fromkeys(".,", cell)
    text = cell.lower()
    text = (text.replace("$", "", 1) if unit == "$" else text.removesuffix(unit)).strip()
    if text[:1] + text[-1:] == "()" or text.endswith("-"):  # accountants' negatives
        text = "-" + text[text[0] == "(" : -1].strip()
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if len(text) < 100 and spelling.fullmatch(text):
            plain = text.translate(_TO_PYTHON[mark])
            if plain.count(".") < 2 and math.isfinite(value := float(plain)):
                found[mark] = value
    return found


def small_number(cell: Cell, unit: str = "") -> float | None:
    """A number too small for thousands marks, so that a point or a comma is its decimal mark."""
    return min(readings(cell, unit).values(), key=abs, default=None)


def whole_number(cell: Cell) -> int | None:
    """An identifier. 1,000 and 1.000 may be a thousand or one, so they are neither."""
    values = {value for value in readings(cell).values() if value.is_integer()}
    return int(values.pop()) if len(values) == 1 else None


def read_numbers(sheet: Sheet, units: Mapping[int, str], optional: Collection[int] = ()) -> Floats:
    """The columns in `units`, side by side. Cells that show their decimal mark settle the rest.

    An empty cell in one of the `optional` columns is NaN.
    """
    columns = [sheet.column(index) for index in units]
    meanings = [
        {cell: readings(cell, unit) for cell in set(cells)}
        for cells, unit in zip(columns, units.values(), strict=True)
    ]
    mark = _decimal_mark([r for column in meanings for r in column.values()], sheet.separator)
    table = np.empty((len(sheet.rows), len(units)))
    for k, (cells, meaning) in enumerate(zip(columns, meanings, strict=True)):
        value = {cell: _value_under(found, mark) for cell, found in meaning.items()}
        table[:, k] = [value[cell] for cell in cells]
    wrong = np.isnan(table)
    for k, index in enumerate(units):
        if index in optional:
            wrong[:, k] &= np.array([cell != "" for cell in columns[k]], bool)
    for row, k in np.argwhere(wrong)[:1]:
        cell, title = columns[k][row], shown(sheet.header[1][list(units)[k]])
        raise sheet.fault(row, f"under {title}, {_why_unreadable(cell, meanings[k][cell])}")
    return table


def _decimal_mark(cells: list[Readings], separator: str | None) -> str | None:
    marks = {mark for found in cells if len(found) == 1 for mark in found}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Only spellings like 1.250 are left. Their mark is decimal if the separator says so too.
    doubtful = [found for found in cells if len(set(found.values())) > 1]
    marks = {"." if abs(found["."]) < abs(found[","]) else "," for found in doubtful}
    if separator == ";":
        return "," if marks == {","} else None
    three_places_throughout = len(doubtful) == len(cells)
    return "." if marks == {"."} and (separator == "," or three_places_throughout) else None


def _value_under(found: Readings, mark: str | None) -> float:
    values = set(found.values())
    return values.pop() if len(values) == 1 else found.get(mark or "", math.nan)


def _why_unreadable(cell: Cell, found: Readings) -> str:
    if cell == "":
        return "the cell is empty"
    if not found:
        return f"{shown(cell)} is not a number"
    small, large = sorted(found.values(), key=abs)
    return f"{shown(cell)} may mean {small:g} or {large:g}; write {small:.4f} or {large:.0f}"
