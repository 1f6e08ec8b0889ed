"""A table as people see it: panels of text that each fit a page, without the runs still owed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import pandas as pd

from acopf_lib.study.cells import NOT_RUN, SKIPPED

MAX_COLUMNS = 16  # with the row heading
PAGE = 98  # in digits: under 16 cm at \footnotesize, and under 850 pixels in JupyterLab
PADDING = 1.5  # in digits, between two columns
PROSE = 18  # a longer cell is wrapped
NARROWEST_PROSE = 15
LONGEST_WORD = 34
OWED = "…"
_LEGEND = {
    OWED: f"A cell with {OWED} belongs to a run that has not been made.",
    SKIPPED.text: "A rival is skipped after it has run out of time or memory on two rows in turn.",
    "TLim": "TLim is a time limit.",
    "MemLim": "MemLim is the limit on memory.",
}


@dataclass(frozen=True)
class TextColumn:
    """One column as it is shown. `to_compare` has the cells with their tolerances, for nbval."""

    group: str
    heading: str
    cells: Sequence[str]
    to_compare: Sequence[str]
    is_time: bool = False

    @property
    def label(self) -> str:
        """The group and the heading in one line."""
        return ": ".join(filter(None, [self.group, self.heading]))

    @property
    def is_prose(self) -> bool:
        """Whether some cell is long enough to be wrapped."""
        return any(len(cell) > PROSE for cell in self.cells)

    @property
    def width(self) -> int:
        """The least width, in digits. Times get a fixed one, so that speed moves no column."""
        words = [word for text in [self.heading, *self.cells] for word in text.split()]
        longest = min(max(map(len, words), default=0), LONGEST_WORD)
        cells = [NARROWEST_PROSE] if self.is_prose else map(len, self.cells)
        return max(longest, 7 * self.is_time, *cells)

    def at(self, rows: Sequence[int]) -> TextColumn:
        """Only these rows."""
        cells, to_compare = ([texts[k] for k in rows] for texts in (self.cells, self.to_compare))
        return replace(self, cells=cells, to_compare=to_compare)


@dataclass(frozen=True)
class Panel:
    """Columns that are shown together. The first holds the rows' names."""

    title: str
    columns: Sequence[TextColumn]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, row by row."""
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def groups(self) -> list[tuple[str, list[TextColumn]]]:
        """Each run of neighbouring columns that share a group."""
        return [(group, [*run]) for group, run in groupby(self.columns, lambda c: c.group)]

    def numbers(self, column: TextColumn) -> pd.Series:
        """A column's cells by row, with NaN for each that is no finite number."""
        text = pd.Series(column.cells, self.columns[0].cells, str).str.rstrip("*†×")
        return pd.to_numeric(text.mask(text == "INF"), errors="coerce").astype(float)

    @property
    def room(self) -> float:
        """The width that is left on the page, in digits."""
        return PAGE - sum(column.width + PADDING for column in self.columns)


@dataclass(frozen=True)
class Sheet:
    """A titled list of panels. `remark` says what they leave out, and `note` how they were made."""

    title: str
    panels: Sequence[Panel]
    remark: str = ""
    note: str = ""

    @classmethod
    def of(cls, title: str, whole: Sequence[Panel], note: str = "") -> Sheet:
        """`whole` has panels of any width, all with the same rows."""
        # Leaving rows out may narrow a panel, and splitting it may leave rows with nothing.
        parts = [part for p in whole for kept in _computed(p) for part in _split(kept)]
        panels = [kept for part in parts for kept in _computed(part)]
        return cls(title, [*map(_marked, panels)], _remark(whole, panels), note)

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> Sheet:
        """The inverse of `dataclasses.asdict`."""
        panels = [
            Panel(panel["title"], [TextColumn(**column) for column in panel["columns"]])
            for panel in given["panels"]
        ]
        return cls(given["title"], panels, given["remark"], given["note"])


def is_papers(group: str) -> bool:
    """Whether a group of columns holds published figures, and not ours."""
    return group.startswith("Paper")


def _is_computed(panel: Panel, row: int) -> bool:
    """Where no run of ours is owed or made, the paper's figures are reason enough for a row."""
    ours = {c.cells[row] for c in panel.columns[1:] if not is_papers(c.group)} - {""}
    return ours != {NOT_RUN.text} if ours else any(c.cells[row] for c in panel.columns[1:])


def _computed(panel: Panel) -> list[Panel]:
    """The panel without the rows and columns in which nothing was run, if anything is left."""
    rows = [k for k in range(len(panel.rows)) if _is_computed(panel, k)]
    names, *columns = (column.at(rows) for column in panel.columns)
    columns = [column for column in columns if {*column.cells} - {"", NOT_RUN.text}]
    return [Panel(panel.title, [names, *columns])] if columns else []


def _split(panel: Panel) -> Iterator[Panel]:
    """Parts that fit the page. A group is broken only if it does not fit by itself."""
    names, *columns = panel.columns

    def fits(some: list[TextColumn]) -> bool:
        return len(some) < MAX_COLUMNS and Panel("", [names, *some]).room >= 0

    parts: list[list[TextColumn]] = [[]]
    for _, group in Panel("", columns).groups:
        for piece in [group] if fits(group) else [[column] for column in group]:
            if parts[-1] and not fits(parts[-1] + piece):
                parts.append([])
            parts[-1] += piece
    for k, part in enumerate(parts):
        continued = f"{panel.title}, continued" if panel.title else "Continued"
        yield Panel(continued if k else panel.title, [names, *part])


def _marked(panel: Panel) -> Panel:
    def marked(texts: Sequence[str]) -> list[str]:
        return [OWED if text == NOT_RUN.text else text for text in texts]

    columns = [
        replace(c, cells=marked(c.cells), to_compare=marked(c.to_compare)) for c in panel.columns
    ]
    return Panel(panel.title, columns)


def _remark(whole: Sequence[Panel], shown: Sequence[Panel]) -> str:
    ours = [c for panel in whole for c in panel.columns[1:] if not is_papers(c.group)]
    rows = [{*row} - {""} for row in zip(*(column.cells for column in ours), strict=True)]
    some = sum(bool(row - {NOT_RUN.text}) for row in rows)
    every = sum(bool(row) and NOT_RUN.text not in row for row in rows)
    sentences = []
    if any(NOT_RUN.text in row for row in rows):
        count = f"{some} of {len(rows)} rows {'has' if some == 1 else 'have'} been computed"
        count += f", {every} of them in every column" if every < some else ""
        sentences = [f"{count}; a panel leaves out the rows and columns that have no result yet."]
    cells = {cell for panel in shown for row in _marked(panel).rows for cell in row}
    return " ".join(sentences + [text for mark, text in _LEGEND.items() if mark in cells])
