"""Tables of plain numbers or names, read in bulk. Whatever is not plain is left to the parser."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.readers.matlab.budget import MAX_ENTRIES
from acopf_lib.readers.matlab.errors import MatlabError
from acopf_lib.readers.text import count_words

# The point in `1./x` belongs to the operator.
NUMBER = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"

_NUMBERS = re.compile(r"\[((?:[-+0-9.eE \t\n;,]++|%.*+|Inf|inf)*+)\]")
_NAMES = re.compile(r"\{((?:\s*+'[^'\n]*+'[ \t]*+[;\n])++)\s*+\}")
_ENTRY = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|[Ii]nf)"
ROW = re.compile(rf"{_ENTRY}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_ENTRY})++(?=[ \t]*+[;\n%\]])", re.ASCII)
_STRAY_COMMA = re.compile(r"[,\n][ \t]*+,")
_COMMENT = re.compile(r"%.*")


@dataclass(frozen=True)
class Literal:
    """A table as it stands in the file, where `body` begins on `line`."""

    values: NDArray[Any]
    body: str
    line: int

    def row_lines(self) -> list[int]:
        """The line of the file on which each row stands, for messages."""
        lines = enumerate(self.body.split("\n"), self.line)
        return [number for number, line in lines for row in line.split(";") if row.strip()]


def plain_table(text: str, start: int, line: int) -> tuple[int, Literal] | None:
    """The table that opens at `start` and its end, if it has only numbers, or one name a row."""
    if found := _NAMES.match(text, start):
        names = np.array(found[1].split("'")[1::2], object)
        return found.end(), Literal(names[:, None], "", line)
    if found := _NUMBERS.match(text, start):
        body = _COMMENT.sub("", found[1]) if "%" in found[1] else found[1]
        if len(body) > 2 * MAX_ENTRIES and count_words(body, " \t\n;,") > MAX_ENTRIES:
            raise MatlabError(f"a matrix would have more than {MAX_ENTRIES:,} entries", line)
        if (values := _numbers(body)) is not None:
            return found.end(), Literal(values, body, line)
    return None


def plain_row(text: str, start: int, line: int) -> tuple[int, Literal] | None:
    """One plain row, so that a stray expression does not slow the whole of a large table."""
    if found := ROW.match(text, start):
        values = np.array([found[0].replace(",", " ").split()], float)
        return found.end(), Literal(values, found[0], line)
    return None


def _numbers(body: str) -> NDArray[np.float64] | None:
    rows = body.replace(";", "\n")
    if "," in rows and _STRAY_COMMA.search("\n" + rows):
        return None
    if not rows or rows.isspace():
        return np.empty((0, 0))
    try:
        return np.loadtxt(rows.replace(",", " ").split("\n"), ndmin=2, comments=None)
    except ValueError:
        return None
