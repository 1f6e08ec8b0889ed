"""Output files: never half written, never in an input's place, and with no live formula."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acopf_lib.grid.errors import InputError
from acopf_lib.grid.files import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(inf|[\d.]+(e[+-]?\d+)?%?)?", re.IGNORECASE)


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[object]) -> None:
    """Refuse an output that is one of the inputs, under any name. Inputs need not be paths."""
    paths = [given for given in inputs if isinstance(given, str | os.PathLike)]
    for output, given in product(filter(None, outputs), paths):
        if _same_file(output, given):
            raise InputError(f"{output}: cannot write: that would overwrite the input {given}")


def _same_file(output: PathLike, given: PathLike) -> bool:
    try:
        return Path(output).resolve().samefile(Path(given).expanduser())
    except (OSError, RuntimeError, ValueError):  # one of them is not there
        return False


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `frame`, without its index, as UTF-8 with every digit."""
    write_csvs({path: frame})


def write_csvs(frames: Mapping[PathLike, pd.DataFrame]) -> None:
    """Write tables that belong together. None replaces its file until all are written."""
    with ExitStack() as drafts:
        for path, frame in frames.items():
            cells = frame.apply(lambda c: c.map(inert) if c.dtype.kind in "OU" else c)
            cells.to_csv(
                drafts.enter_context(replacing(path)),
                header=[inert(str(heading)) for heading in frame.columns],
                index=False,
                lineterminator="\n",
                errors="backslashreplace",
                compression=None,
            )


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run.

    >>> inert("=A1"), inert("-0.25"), inert("Main St")
    ("'=A1", '-0.25', 'Main St')
    """
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"\r\n?", "\n", cell)  # csv leaves a bare return unquoted, which ends the row
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
