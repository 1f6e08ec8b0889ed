"""MATPOWER's case struct, wherever it was read from, as tables with named columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.grid.elements import Labels
from acopf_lib.readers.matpower.format import (
    COLUMNS,
    CONSTANTS,
    FEWEST_COLUMNS,
    NOUNS,
    VERSION_2_WIDTHS,
)

LineOf = Callable[[str, int], int | None]


@dataclass(frozen=True)
class Struct:
    """The fields of a case. `line_of` finds a row of a table, counted from 0, in the file.

    `pypower` says whose rules apply where PYPOWER and MATPOWER differ. `files` are the other files
    that this one read.
    """

    name: str
    fields: Mapping[str, Any]
    line_of: LineOf = lambda table, row: None
    pypower: bool = True
    files: tuple[Path, ...] = ()

    def error(self, cause: str) -> InputError:
        """An InputError that begins with the case's name."""
        return InputError(f"{self.name}: {cause}")

    def row_error(self, table: str, row: int, cause: str) -> InputError:
        """An InputError for a table's row, counted from 0, with its line where that is known."""
        line = self.line_of(table, row)
        return self.error(
            f"{f'line {line}: ' if line else ''}{NOUNS[table]} row {row + 1}: {cause}"
        )


@dataclass(frozen=True)
class Rows:
    """Some rows of one table, whose columns go by MATPOWER's names."""

    struct: Struct
    table: str
    values: Floats
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Floats:
        """One column; zeros if the table is too narrow to have it."""
        index = COLUMNS[self.table].index(column)
        return self.values[self.rows, index] if index < self.width else np.zeros(len(self))

    @property
    def width(self) -> int:
        """The number of columns that the file gave this table."""
        return int(self.values.shape[1])

    def at(self, rows: Ints) -> Rows:
        """Other rows of the same table, counted from 0 in the whole of it."""
        return Rows(self.struct, self.table, self.values, rows)

    def where(self, chosen: Bools) -> Rows:
        """Those of these rows for which `chosen` is true."""
        return self.at(self.rows[chosen])

    def refuse(self, bad: Bools, cause: str, shown: Floats | None = None) -> None:
        """Raise for the first bad row, with its entry of `shown` in place of {} in the cause."""
        if bad.any():
            first = int(bad.argmax())
            cause = cause if shown is None else cause.format(f"{shown[first]:.15g}")
            raise self.struct.row_error(self.table, int(self.rows[first]), cause)


def table_of(struct: Struct, table: str) -> Rows:
    """All the rows of a table, once it is known to have the columns that it needs."""
    values, fewest = numbers(struct, table), FEWEST_COLUMNS[table]
    if not values.size:
        values = np.empty((0, fewest))
    if values.ndim != 2:
        raise struct.error(f"{table} must be a matrix, but it has {values.ndim} dimensions")
    if values.shape[1] < fewest:
        cause = f"it has {values.shape[1]} columns, and at least {fewest} are needed"
        raise struct.row_error(table, 0, cause)
    if table in ("gen", "branch") and is_version_1(struct):
        values = values[:, :fewest]  # any further columns hold results
    return Rows(struct, table, values, np.arange(len(values)))


def numbers(struct: Struct, field: str) -> Floats:
    """A field as a matrix of floats, which is empty if the field is missing."""
    value = struct.fields.get(field)
    value = [] if value is None else value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" or (array.dtype.kind == "c" and not array.imag.any()):
            return np.atleast_2d(np.asarray(array.real, float))
    except (TypeError, ValueError, OverflowError):
        pass
    raise struct.error(f"{field} must hold real numbers, in rows of one length")


def is_empty(value: Any) -> bool:
    """Whether a field is missing, or is an array, list, dict or text with nothing in it."""
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)


def is_version_1(struct: Struct) -> bool:
    """MATPOWER goes by the generator table's width if no version is stated, and PYPOWER always."""
    stated = stated_version(struct)
    if struct.pypower or not stated:
        return bool(numbers(struct, "gen").shape[1] < VERSION_2_WIDTHS["gen"])
    return stated == "1"


def stated_version(struct: Struct) -> str | None:
    """The version of the format that the case states, '1' or '2', or None if it states none."""
    version = struct.fields.get("version")
    if is_empty(version):
        return None
    version = version.flat[0] if isinstance(version, np.ndarray) else version
    readable = isinstance(version, str | int | float | np.number)
    stated = str(version).strip(" \t'\"").removesuffix(".0") if readable else "?"
    if stated not in ("1", "2"):
        raise struct.error(f"version {stated[:20]!r} of the case format is not known; 1 and 2 are")
    return stated


def version_2_table(struct: Struct, table: str) -> Floats:
    """A copy of a table, with the columns that version 2 added set to no limit."""
    values = table_of(struct, table).values
    missing = max(VERSION_2_WIDTHS.get(table, 0) - values.shape[1], 0)
    padding = [-360.0, 360.0][2 - missing :] if table == "branch" else np.zeros(missing)
    return np.hstack([values, np.tile(padding, (len(values), 1))])


class BusNumbering:
    """Finds buses by their numbers."""

    def __init__(self, bus: Rows) -> None:
        number, kind = bus["BUS_I"], bus["BUS_TYPE"]
        if not len(bus):
            raise bus.struct.error("the bus table is empty")
        whole = (number == np.round(number)) & (number >= 0) & (number < 2**53)
        bus.refuse(~whole, "{} is not a bus number", number)
        bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "its type is {}, not 1, 2, 3 or 4", kind)
        self._numbers, self._rows = np.unique(number, return_index=True)
        bus.refuse(~np.isin(bus.rows, self._rows), "bus number {} is repeated", number)
        self.not_isolated: Bools = kind != CONSTANTS["NONE"]

    def in_service(self, rows: Rows, status: str, *ends: str) -> Rows:
        """The rows that are switched on and touch no isolated bus."""
        rows.refuse(np.isnan(rows[status]), "its status is not a number")
        if rows.table == "branch" and rows.struct.pypower:
            cause = "its status is {}, which PYPOWER does not read as on or off; write 1 or 0"
            rows.refuse(~np.isin(rows[status], (0, 1)), cause, rows[status])
        # MATPOWER takes a branch of negative status as on, but not a generator or a DC line.
        rows = rows.where(rows[status] != 0 if rows.table == "branch" else rows[status] > 0)
        return rows.where(np.all([self.not_isolated[self._row(rows, end)] for end in ends], axis=0))

    def position(self, rows: Rows, column: str) -> Ints:
        """Where the buses that a column names stand among the buses in service."""
        return np.asarray(np.cumsum(self.not_isolated)[self._row(rows, column)] - 1)

    def _row(self, rows: Rows, column: str) -> Ints:
        number = rows[column]
        found = np.searchsorted(self._numbers[:-1], number)
        rows.refuse(self._numbers[found] != number, "bus {} is not in the bus table", number)
        return np.asarray(self._rows[found])


def labels_of(rows: Rows, **fields: str) -> Labels:
    """The fields that hold one text for each row of a table, under the given keys."""
    labels = {}
    for key, field in fields.items():
        texts = _texts(rows.struct.fields.get(field), len(rows.values))
        if texts and len(texts) == len(rows.values):
            labels[key] = np.array([text.strip() for text in texts], object)[rows.rows]
    return labels


def _texts(cells: Any, count: int) -> list[str]:
    if not isinstance(cells, list | tuple | np.ndarray) or is_empty(cells):
        return []
    if isinstance(cells, np.ndarray):  # a row of names, or a table whose first column has them
        cells = cells[:, 0] if cells.ndim == 2 and len(cells) == count else cells.ravel()
    texts = ["" if not isinstance(cell, str) and is_empty(cell) else cell for cell in cells]
    return texts if all(isinstance(text, str) for text in texts) else []
