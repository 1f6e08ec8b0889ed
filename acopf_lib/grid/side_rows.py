"""Side rows: extra variables with finite limits and linear costs, and linear rows across periods.

They are data of the problem. The relaxations, the AC model, the export and the verifier all read
them from here, and know nothing of what they stand for. `fleet_rows.py` writes them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints

ABSENT = -1  # a column that stands for zero, such as one before the first period
RUNNING_TOTALS = ("starts", "stops")


class SideVariables(NamedTuple):
    """The same variables in every period. Each array but `generator` has a row for each period."""

    name: str
    generator: Ints
    column: Ints
    lower: Floats
    upper: Floats
    cost: Floats  # $/h for each of its own units
    integer: bool
    in_mw: bool  # or in MWh, so that models put it in per unit


class RowFamily(NamedTuple):
    """Rows Σ value · x[column] + constant ≥ 0, or = 0. A generator has at most one in a period."""

    name: str
    equality: bool
    generator: Ints
    period: Ints
    constant: Floats
    row: Ints
    column: Ints
    value: Floats


@dataclass(eq=False)
class SideRows:
    """Each period's quantities are its controls, in MW and MVAr, and then its side variables.

    Quantity j of period t has the column j · `periods` + t. Every number is exact but for a few
    roundings of its own size, which the verifier allows for.
    """

    periods: int
    controls: int
    variables: list[SideVariables] = field(default_factory=list)
    families: list[RowFamily] = field(default_factory=list)
    fixed_cost: float = 0.0

    @property
    def width(self) -> int:
        """The number of quantities in one period."""
        return self.controls + sum(len(v.generator) for v in self.variables)

    def columns(self, quantities: Ints) -> Ints:
        """The columns of these quantities, with a row for each period."""
        return quantities * self.periods + np.arange(self.periods)[:, None]

    def each(self, attribute: str) -> Any:
        """The `name`, say, of each of one period's side variables."""
        values = [getattr(v, attribute) for v in self.variables]
        return np.repeat(values, np.array([len(v.generator) for v in self.variables], int))

    def values_of(self, name: str, quantities: Floats) -> Floats:
        """The variables of one name, out of all the side variables' values by period."""
        names = self.each("name").astype(str)
        return quantities.reshape(self.periods, -1)[:, np.flatnonzero(names == name)]

    def add(
        self,
        name: str,
        generator: Ints,
        lower: Any = 0.0,
        upper: Any = 1.0,
        cost: Any = 0.0,
        integer: bool = False,
        in_mw: bool = False,
    ) -> Ints:
        """A new variable for each of these generators in each period. Returns their columns."""
        column = self.columns(self.width + np.arange(len(generator)))
        low, high, price = (np.broadcast_to(v, column.shape) * 1.0 for v in (lower, upper, cost))
        if len(generator):
            added = SideVariables(name, generator, column, low, high, price, integer, in_mw)
            self.variables.append(added)
        return column

    def running_total(self, name: str, generator: Ints, of: Ints, most: Floats) -> Ints:
        """Variables that add up the columns `of` over the periods so far, and stay under `most`.

        Their rows take the same name. The verifier derives those rows' multipliers itself.
        """
        total = self.add(name, generator, -1, most)
        self.require(name, generator, [(1, earlier(total)), (1, of), (-1, total)], equality=True)
        return total

    def require(
        self,
        name: str,
        generator: Ints,
        terms: list[tuple[Any, Ints]],
        constant: Any = 0.0,
        where: Bools | bool = True,
        equality: bool = False,
    ) -> None:
        """Rows Σ gain · x[columns] + constant ≥ 0, or = 0, by period and generator.

        Columns with a third axis are summed along it. A row with a number that is not finite sets
        no limit, and is left out.
        """
        shape = self.periods, len(generator)
        column = np.dstack([columns for _, columns in terms])
        value = np.dstack([np.broadcast_to(gain, columns.shape) for gain, columns in terms])
        value, constant = np.where(column == ABSENT, 0.0, value), np.broadcast_to(constant, shape)
        kept = where & np.isfinite(value).all(axis=2) & np.isfinite(constant)
        if kept.any():
            (period, k), (row, entry) = np.nonzero(kept), np.nonzero(value[kept])
            entries = row, column[kept][row, entry], value[kept][row, entry]
            rows = generator[k], period, constant[kept] * 1.0, *entries
            self.families.append(RowFamily(name, equality, *rows))


def earlier(columns: Ints, periods: Any = 1) -> Ints:
    """The columns of the same quantities, so many periods before."""
    t = np.arange(len(columns)).reshape(-1, *[1] * (columns.ndim - 1))
    return np.where(t >= periods, columns - periods, ABSENT)
