"""A table of cells, from a CSV file, an Excel workbook or a DataFrame."""

from __future__ import annotations

import contextlib
import csv
import datetime
import io
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, tee
from pathlib import Path
from typing import Any, NamedTuple, cast

from acopf_lib.base.errors import InputError, InputWarning, require
from acopf_lib.readers import workbook
from acopf_lib.readers.text import count_words, decode, read_bytes

MAX_FILE_BYTES = 64_000_000
MAX_CELLS = 8_000_000
_TITLE_ROWS = 100  # the header is among this many first rows that hold something

Cell = str | float  # a float was stored as a number, so its spelling is not in doubt
Row = tuple[int, list[Cell]]

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad\x1a"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LOOKALIKES = {ord(a): b for a, b in zip("−–‑’\xa0\u202f\u2009", "---'   ", strict=True)}
_PLAIN = _INVISIBLE | _FULL_WIDTH | _LOOKALIKES


class Layout(NamedTuple):
    """How to know the header, and how to take the rows under it.

    The first of `header_tests` that any row passes decides. Taking the rows is slow, so
    `check_length` is first given their numbers, and may refuse them. `take` gets all the rows.
    """

    header_tests: Sequence[Callable[[list[Cell]], bool]]
    check_length: Callable[[Sheet, Iterable[int]], None]
    take: Callable[[Sheet, Iterator[Row]], Sheet]


@dataclass(frozen=True)
class Sheet:
    """A header and the rows under it, each with the number that its user sees."""

    name: str
    header: Row
    rows: list[Row]
    separator: str | None = None

    def column(self, index: int) -> list[Cell]:
        """One column's cells under the header, with '' where a row is too short."""
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def fault(self, position: int | None, cause: str) -> InputError:
        """The error for `rows[position]`, or for the header."""
        number = (self.header if position is None else self.rows[position])[0]
        return InputError(f"{self.name}{f', row {number}' if number >= 0 else ''}: {cause}")

    def warn(self, message: str) -> None:
        """Give an InputWarning that begins with the sheet's name."""
        warnings.warn(f"{self.name}: {message}", InputWarning, stacklevel=2)


def shown(cell: Cell) -> str:
    """A cell as a message quotes it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else cell
    return repr(text if len(text) <= 40 else text[:40] + "…")


def read_sheet(path: Path, layout: Layout) -> Sheet | None:
    """The table under the header, if there is one. The content tells CSV from XLSX."""
    content = read_bytes(path, limit=MAX_FILE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as plain XLSX or CSV")
    text = None if content.startswith(b"PK\x03\x04") else decode(content, str(path))
    for test in layout.header_tests:
        one = layout._replace(header_tests=[test])
        sheet = (
            _workbook_sheet(content, path, one) if text is None else _text_sheet(text, path, one)
        )
        if sheet is not None:
            return sheet
    return None


def frame_sheet(frame: Any, layout: Layout) -> Sheet | None:
    """A DataFrame's table, with rows from 0. Its index is a column, unless it only counts them."""
    if frame.size > MAX_CELLS:
        raise _too_many_cells("the DataFrame")
    counts = frame.index.dtype.kind in "iu" or not len(frame)
    if any(frame.index.names) or not (counts and layout.header_tests[0](_cells(frame.columns))):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = _cells(frame.columns)
    if not any(is_header(header) for is_header in layout.header_tests):
        return None
    sheet, given = Sheet("the DataFrame", (-1, header), []), frame.notna()
    layout.check_length(sheet, (given.to_numpy().sum(axis=1) > 1).nonzero()[0])
    values = frame.astype(object).where(given, None).to_numpy()
    return layout.take(sheet, _nonempty_rows(enumerate(values), sheet.name))


def _text_sheet(text: str, path: Path, layout: Layout) -> Sheet | None:
    """The separator is the declared one, or else the first under which there is a header."""
    declared = re.match(r'\s*"?sep=([^\r\n])', text, re.IGNORECASE)
    lines = text.count("\n")
    # A table of one column has no separator at all, and is tried last.
    for separator in declared[1] if declared else "\t;,| \x1f":
        if text.count(separator) + lines > MAX_CELLS and separator != " ":
            raise _too_many_cells(str(path))
        head = _nonempty_rows(_records(text, separator, path), str(path))
        if separator in text + "\x1f" and (header := _header(_until_fault(head), layout)):
            if separator == " " and count_words(text, " \n") > MAX_CELLS:
                raise _too_many_cells(str(path))
            sheet = Sheet(str(path), header, [], separator)
            layout.check_length(sheet, _rows_of_values(_records(text, separator, path), header))
            return layout.take(sheet, _nonempty_rows(_records(text, separator, path), str(path)))
    return None


def _rows_of_values(records: Iterator[tuple[int, list[str]]], header: Row) -> Iterator[int]:
    """The numbers of the rows that are surely data, told without cleaning each cell."""
    for number, record in records:
        if number > header[0] and any(record[1:]):
            start = _cells(record[:2])
            if start != header[1][:2] and not str(start[0]).startswith(("#", "```")):
                yield number


def _until_fault(rows: Iterator[Row]) -> Iterator[Row]:
    with contextlib.suppress(InputError):  # a wrong separator makes faults of its own
        yield from rows


def _records(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    line = 1
    try:
        lines = (line[0] for line in re.finditer(r".*\n|.+", text))  # StringIO would copy it all
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        for record in reader:
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num > line and any(_holds_rows(c, separator) for c in record):
                raise csv.Error("a quotation mark is not closed")
            yield line, record
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, row {line}: not readable as CSV: {error}") from None


def _holds_rows(cell: str, separator: str) -> bool:
    return bool(re.search(rf"\n\d[\d:./T+-]*( [\d:+-]+)?{re.escape(separator)} ?-?\d", cell))


def _workbook_sheet(content: bytes, path: Path, layout: Layout) -> Sheet | None:
    require("openpyxl", f"reading {path}")
    with workbook.reading_workbook(str(path)):
        found = list(_workbook_tables(content, str(path), layout))
    if len(found) > 1:
        raise InputError(
            f"{found[0].name}: {found[1].name.removeprefix(f'{path}, ')} holds such a table too; "
            "hide or remove all but one"
        )
    return found[0] if found else None


def _workbook_tables(content: bytes, path: str, layout: Layout) -> Iterator[Sheet]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        workbook.check_unpacked_size(archive, path)
        parts = (part for part in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*", part))
        xml = {part: archive.read(part) for part in dict.fromkeys(parts)}
        if any(workbook.has_more_cells(part, MAX_CELLS) for part in xml.values()):
            raise _too_many_cells(path)
        # Programs that cannot calculate store 0 for a formula, and ask Excel to do it on opening.
        stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    formulas, values = workbook.formulas_and_values(workbook.with_dimensions(content, xml), path)
    for tab in formulas.worksheets:
        name = f"{path}, sheet {tab.title!r}"
        rows = _nonempty_rows(_with_saved_results(tab, values[tab.title], stale, name), name)
        head, rows = tee(rows)
        if tab.sheet_state == "visible" and (header := _header(head, layout)):
            del head  # or every row would be kept for it
            sheet = Sheet(name, header, [])
            filled = workbook.rows_of_values(xml.pop(tab._worksheet_path, b""))
            layout.check_length(sheet, (number for number in filled if number > header[0]))
            yield layout.take(sheet, rows)


def _with_saved_results(
    formulas: Any, values: Any, stale: bool, name: str
) -> Iterator[tuple[int, Any]]:
    """The rows of a worksheet, with each formula's saved result."""
    results = enumerate(values.iter_rows(), 1)  # parsed only as far as the last formula
    for number, row in enumerate(formulas.iter_rows(), 1):
        if number > workbook.EXCEL_ROWS:
            raise InputError(f"{name}: there are more rows than a worksheet can hold")
        if written := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            row = next(cells for at, cells in results if at == number)
            for cell in (row[k] for k in written):
                if cell.data_type == "n" and (cell.value is None or (stale and cell.value == 0)):
                    raise InputError(
                        f"{name}, row {number}: the formula in {cell.coordinate} has no saved "
                        "result; recalculate the workbook in a spreadsheet program and save it"
                    )
        yield number, [cell.value for cell in row]


def _header(rows: Iterator[Row], layout: Layout) -> Row | None:
    """A pair such as 'Hours, 24' is part of the title if another header comes before the data."""
    pair = None
    for row in islice(rows, _TITLE_ROWS):
        if layout.header_tests[0](row[1]):
            if len(row[1]) > 2:
                return row
            pair = row
        elif pair and not re.match(r"[^\W\d][^\d]*$", str(row[1][0])):
            break
    return pair


def _nonempty_rows(records: Iterable[tuple[int, Any]], name: str) -> Iterator[Row]:
    """The rows that hold something, as cells."""
    count = 0
    for number, record in records:
        count += len(record)
        if count > MAX_CELLS:
            raise _too_many_cells(name)
        cells = _cells(record)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _cells(values: Iterable[Any]) -> list[Cell]:
    return [_cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        text = (value if value.isascii() else value.translate(_PLAIN)).strip(" \t\r\n\x1a\u3000")
        # Both spellings keep a spreadsheet from reinterpreting text.
        return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text.strip("'")
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value) if abs(cast(float, value)) < 1e300 else "inf"
    if isinstance(value, datetime.datetime) and (value.year, value.month) == (1900, 1):
        value = value - datetime.datetime(1899, 12, 31, tzinfo=value.tzinfo)  # Excel's 24:00
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _too_many_cells(name: str) -> InputError:
    return InputError(f"{name}: the table is over the limit of {MAX_CELLS:,} cells")
