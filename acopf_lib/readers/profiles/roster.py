"""The ways in which a table may name a generator."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from acopf_lib.base.arrays import Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Labels
from acopf_lib.readers.profiles.numerals import whole_number
from acopf_lib.readers.profiles.sheets import Cell, Sheet, shown


class Roster:
    """Generators by their row, by a net's table and index such as `sgen 0`, and by name."""

    def __init__(self, case_name: str, rows: Ints, labels: Labels) -> None:
        self.case_name, self.ids, self.names = case_name, rows, defaultdict(list)
        for k, name in enumerate(labels.get("name", [])):
            if name and whole_number(str(name)) is None:
                self.names[_plain(str(name))].append(k)
        self.places = {str(row): k for k, row in enumerate(rows.tolist())}
        if "element" in labels:
            pairs = zip(labels["element"], labels["index"], strict=True)
            self.places |= {_plain(f"{kind} {index}"): k for k, (kind, index) in enumerate(pairs)}
        else:  # in a net, `gen 1` is an index of the table gen, and so no row
            self.places |= {f"gen{row}": k for row, k in self.places.items()}

    @classmethod
    def of(cls, case: Case) -> Roster:
        """The generators that are in service."""
        return cls(case.name, case.generators.id, case.generators.labels)

    def named(self, cell: Cell) -> list[int]:
        """The positions of all that a cell may mean."""
        placed = [self.places[key]] if (key := _key(cell)) in self.places else []
        return sorted({*placed, *self.names.get(_plain(str(cell)), [])})

    def could_name(self, title: Cell) -> bool:
        """Whether a title is meant as a generator, though there may be none such."""
        return bool(
            self.named(title) or re.fullmatch(r"(?:s?gen|extgrid|storage)?\d+", _key(title))
        )

    def positions(self, sheet: Sheet, column: int | None) -> Ints:
        """The generator that each cell of a column names or, for None, each such title."""
        cells = (
            [*filter(self.could_name, sheet.header[1])] if column is None else sheet.column(column)
        )
        found = {cell: self.named(cell) for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, positions in found.items() if len(positions) != 1):
            cause = f"{shown(cell)} is no generator of {self.case_name}"
            if rows := " or ".join(map(str, self.ids[found[cell]])):
                cause = f"{shown(cell)} may mean generator row {rows}; give the row in digits alone"
            elif _key(cell).isdigit() and int(_key(cell)):
                cause = (
                    f"generator row {_key(cell)} is not in {self.case_name}, or is out of service"
                )
            elif _key(cell) == "0":
                cause += "; give its row in the case, from 1"
            else:
                cause += ", or is out of service; give its name, or its row in the case from 1"
            row = None if column is None else cells.index(cell)
            raise sheet.fault(row, "the generator is missing" if cell == "" else cause)
        return np.array([found[cell][0] for cell in cells], int)

    def rows(self, sheet: Sheet, column: int | None) -> Ints:
        """The same generators, by their rows in the case."""
        return self.ids[self.positions(sheet, column)]


def _key(cell: Cell) -> str:
    """A row as its digits, and anything else as plain text."""
    if isinstance(cell, str):
        cell = _plain(cell).removeprefix("generator").removeprefix("#")
    return str(cell if (number := whole_number(cell)) is None else number)


def _plain(text: str) -> str:
    return re.sub(r"[\s_]|[(\[]?mw[)\]]?$", "", text.lower())
