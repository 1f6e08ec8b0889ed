"""Opening an XLSX workbook, for a profile or a net, and sizing it before openpyxl parses it."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from zipfile import ZipFile

from acopf_lib.base.errors import InputError, optional

MAX_UNPACKED_BYTES = 128_000_000
EXCEL_ROWS = 1_048_576


@contextmanager
def reading_workbook(name: str) -> Iterator[None]:
    """Turn whatever a damaged workbook raises within this block into one InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which hold no values
            yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        raise InputError(f"{name}: not a readable XLSX workbook: {error!r:.200}") from None


def check_unpacked_size(archive: ZipFile, name: str) -> None:
    """Refuse a small file that would unpack to a huge one."""
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // 10**6
        raise InputError(f"{name}: the workbook unpacks to over the limit of {limit} MB")


def formulas_and_values(content: bytes, name: str) -> tuple[Any, Any]:
    """The workbook opened twice: with its formulas as written, and with their saved results."""
    load = optional("openpyxl", f"reading {name}").load_workbook
    formulas, values = (
        load(io.BytesIO(content), read_only=True, data_only=only, keep_links=False)
        for only in (False, True)
    )
    for tab in formulas.worksheets + values.worksheets:
        tab.reset_dimensions()  # the stated size is often wrong
    return formulas, values


def with_dimensions(content: bytes, worksheets: dict[str, bytes]) -> bytes:
    """The workbook with a size stated in each worksheet, or openpyxl parses it all to find one."""
    with ZipFile(file := io.BytesIO(content), "a") as archive:  # a name's last copy is the one read
        for part, xml in worksheets.items():
            prefix = _prefix(xml)
            start = xml.find(b"<%bsheetData" % prefix)
            if start > 0 and b"dimension" not in xml[:start]:
                size = b'<%bdimension ref="A1"/>' % prefix
                archive.writestr(part, b"".join([xml[:start], size, memoryview(xml)[start:]]))
    return file.getvalue()


def has_more_cells(xml: bytes, most: int) -> bool:
    """Count a worksheet's cells in its bytes, since parsing them would take a minute."""
    prefix = _prefix(xml)
    if xml.count(b"<%bc" % prefix) > most:
        return True
    # A row also counts the gaps before its last cell.
    last_cell = re.compile(rb'<%bc [^>]*?\br="([A-Z]{1,3})' % prefix)
    cells = (last_cell.match(row, max(row.rfind(b"<%bc " % prefix), 0)) for row in _rows(xml))
    columns = Counter(cell[1] for cell in cells if cell)
    width = {name: sum((c - 64) * 26**k for k, c in enumerate(name[::-1])) for name in columns}
    return sum(width[name] * count for name, count in columns.items()) > most


def rows_of_values(xml: bytes) -> Iterator[int]:
    """The numbers of a worksheet's rows that hold two values or more, also found in its bytes."""
    prefix, number = _prefix(xml), 0
    stated = re.compile(rb'<%brow [^<>]*?\br="(\d{1,7})"' % prefix)
    value = re.compile(rb"<%b[vt](?: [^<>]*)?>[^<]" % prefix)
    for row in _rows(xml):
        found = stated.match(row, max(row.rfind(b"<%brow " % prefix), 0))
        number = int(found[1]) if found else number + 1
        if (first := value.search(row)) and value.search(row, first.end()):
            yield number


def _rows(xml: bytes) -> list[bytes]:
    return xml.split(b"</%brow>" % _prefix(xml), EXCEL_ROWS)


def _prefix(xml: bytes) -> bytes:
    """The XML namespace that some programs put before each tag, such as `x:`."""
    return found[1] if (found := re.search(rb"<(\w{1,20}:|)sheetData", xml)) else b""
