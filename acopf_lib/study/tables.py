"""What a notebook shows and writes: tables of results, and sentences with computed numbers."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from acopf_lib.report.files import write_csv
from acopf_lib.study.markup import NO_MATH, as_html, as_latex, as_markdown, as_text, folded
from acopf_lib.study.panels import Panel, Sheet, TextColumn
from acopf_lib.study.places import write_text
from acopf_lib.study.show import Column, without_tolerances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Layout = Mapping[str, Mapping[str, Column | pd.Series]]  # group, then heading
Panels = Sequence[tuple[str, Sequence[tuple[str, str]]]]  # a title, and its columns' keys


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`columns` are keyed by group and heading. `note` says how the table was made.

    Without `panels`, the columns are shown in order. A notebook shows one panel: the first of the
    `stored` full results, or else of the table. The rest, and `after`, are folded below it.
    """

    title: str
    rows: Sequence[Any]
    columns: Mapping[tuple[str, str], Column]
    note: str = ""
    row_heading: str = "Case"
    panels: Panels = ()
    after: Sequence[Sheet] = ()
    stored: Sheet | None = None

    @classmethod
    def of(cls, title: str, rows: Iterable[Any], layout: Layout, **more: Any) -> Table:
        """Columns that have none of the rows are left out, such as the paper's for other cases."""
        rows = list(rows)
        columns = {
            (group, heading): column if isinstance(column, Column) else Column(column)
            for group, members in layout.items()
            for heading, column in members.items()
        }
        filled = {key: c for key, c in columns.items() if c.values.index.isin(rows).any()}
        return cls(title, rows, filled, **more)

    @property
    def headings(self) -> list[str]:
        """The heading of every column, as in the CSV file."""
        return [self.row_heading, *(": ".join(filter(None, key)) for key in self.columns)]

    @property
    def cells(self) -> list[list[str]]:
        """Every cell, row by row, as in the CSV file."""
        return [[str(row), *(c.cell(row) for c in self.columns.values())] for row in self.rows]

    @property
    def sheet(self) -> Sheet:
        """The table as it is shown."""
        names = [*map(str, self.rows)]
        first = TextColumn("", self.row_heading, names, names)
        texts = {
            key: TextColumn(
                *key, [*map(c.cell, self.rows)], [*map(c.cell_to_compare, self.rows)], c.is_time
            )
            for key, c in self.columns.items()
        }
        whole = [
            Panel(title, [first, *(texts[key] for key in keys if key in texts)])
            for title, keys in self.panels or [("", [*texts])]
        ]
        return Sheet.of(self.title, whole, self.note)

    def numbers(self, label: str) -> pd.Series:
        """The numbers that are shown under `Group: Heading`, for the rows that have one."""
        panels = (self.stored or self.sheet).panels
        found = (p.numbers(c) for p in panels for c in p.columns[1:] if c.label == label)
        return next(found, pd.Series(dtype=float)).dropna()

    def plot(self, *headings: str) -> Figure:
        """For each heading, ours against the paper's, from the first panel that has it."""
        from acopf_lib.study.figures import dot_plot

        return dot_plot(self.stored or self.sheet, headings)

    def head(self, count: int) -> Table:
        """Only the first `count` declared panels, here and in the stored full results."""
        titles = {title for title, _ in self.panels[:count]}

        def shortened(sheet: Sheet) -> Sheet:
            kept = [p for p in sheet.panels if p.title.removesuffix(", continued") in titles]
            return replace(sheet, panels=kept)

        stored = self.stored and shortened(self.stored)
        return replace(self, panels=self.panels[:count], stored=stored)

    def write(self, stem: Path) -> None:
        """Write .csv, .md and .tex. The CSV has the note in the first row of its last column."""
        frame = pd.DataFrame(self.cells, columns=self.headings)
        made = pd.Series([self.note]).reindex(frame.index, fill_value="")
        write_csv(frame.assign(Made=made), stem.with_name(f"{stem.name}.csv"))
        write_text(stem.with_name(f"{stem.name}.md"), self.markdown())
        write_text(stem.with_name(f"{stem.name}.tex"), self.latex())

    def markdown(self) -> str:
        """The panels as Markdown."""
        return as_markdown(self.sheet)

    def latex(self) -> str:
        """The panels as floats, which need the package booktabs."""
        return as_latex(self.sheet)

    def _repr_html_(self) -> str:
        others = [folded(sheet.title, as_html(sheet)) for sheet in self.after]
        if self.stored is not None and self.columns:
            others.insert(0, folded("The same, as computed now at this tier", as_html(self.sheet)))
        return "\n".join([as_html(self.stored or self.sheet, brief=True), *others])

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, filter(None, [self.sheet, self.stored, *self.after])))


@dataclass(frozen=True, repr=False)
class Sentence:
    """A paragraph. Its plain text keeps the tolerances, which only nbval reads."""

    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<p {NO_MATH}>{html.escape(without_tolerances(self.text))}</p>"


def say(text: str) -> None:
    """Show a paragraph of prose that holds computed numbers."""
    from IPython.display import display

    display(Sentence(" ".join(text.split())))
