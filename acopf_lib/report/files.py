"""CSV files: never half written, and with no live formula."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from acopf_lib.base.files import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(inf|[\d.]+(e[+-]?\d+)?%?)?", re.IGNORECASE)


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write `csv_text` as UTF-8."""
    with replacing(path) as draft:
        draft.write_bytes(csv_text(frame).encode(errors="backslashreplace"))


def csv_text(frame: pd.DataFrame) -> str:
    """The columns of `frame`, without its index, with every digit."""
    cells = frame.apply(lambda c: c.map(inert) if c.dtype.kind in "OU" else c)
    header = [inert(str(heading)) for heading in frame.columns]
    return str(cells.to_csv(header=header, index=False, lineterminator="\n"))


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run.

    >>> inert("=A1"), inert("-0.25"), inert("Main St")
    ("'=A1", '-0.25', 'Main St')
    """
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"\r\n?", "\n", cell)  # csv leaves a bare return unquoted, which ends the row
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
