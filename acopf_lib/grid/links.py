"""Links: linear rows over the blocks' outputs, their voltages, and side variables with a cost.

They are data of the problem. The relaxations, the AC model, the export and the verifier all read
them from here, and know nothing of what they stand for. `ramps.py` and `fleet_rows.py` write them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case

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

    def at(self, x: Floats) -> Floats:
        """Each row's value, for quantities with a row for each period."""
        terms = self.value * x.T.ravel()[self.column]
        return self.constant + np.bincount(self.row, terms, len(self.constant))


@dataclass(eq=False)
class Links:
    """A block's quantities are its controls in MW and MVAr, its `voltages`, and its side variables.

    `voltages` lists the generators at whose buses v = |V|² is a quantity. A row may only compare
    two of those, so that it holds for |V| too. Blocks are numbered as periods are.

    Quantity j of period t has the column j · `periods` + t. Every number is exact but for a few
    roundings of its own size, which the verifier allows for.
    """

    periods: int
    generators: int
    controls: int
    voltages: Ints
    variables: list[SideVariables] = field(default_factory=list)
    families: list[RowFamily] = field(default_factory=list)
    fixed_cost: float = 0.0

    @classmethod
    def between(cls, blocks: int, case: Case, voltages: ArrayLike = ()) -> Links:
        """No rows yet, for so many blocks of this case."""
        return cls(blocks, len(case.generators), len(case.controls), np.array(voltages, int))

    def __bool__(self) -> bool:
        return bool(self.families or self.variables)

    def __add__(self, more: Links) -> Links:
        """These links, with the rows of others that have only the controls."""
        return replace(self, families=[*more.families, *self.families])

    @property
    def width(self) -> int:
        """The number of quantities in one period."""
        return self.controls + len(self.voltages) + sum(len(v.generator) for v in self.variables)

    def columns(self, quantities: Ints) -> Ints:
        """The columns of these quantities, with a row for each period."""
        return quantities * self.periods + np.arange(self.periods)[:, None]

    @property
    def voltage_columns(self) -> Ints:
        """The columns of v at the buses of `voltages`, with a row for each period."""
        return self.columns(self.controls + np.arange(len(self.voltages)))

    def excess(self, x: Floats) -> Floats:
        """By period and generator, the most by which these quantities break one of its rows."""
        excess = np.zeros((self.periods, self.generators))
        for rows in self.families:
            broken = abs(rows.at(x)) if rows.equality else -rows.at(x)
            np.maximum.at(excess, (rows.period, rows.generator), broken)
        return excess

    def room(
        self, x: Floats, share: float = 1.0, without: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """The lowest and highest value of each quantity, if it may use a share of its rows' slack.

        `without[t, g]` leaves out generator g's rows in block t.
        """
        low, high = np.full((2, x.size), [[-np.inf], [np.inf]])
        for rows in self.families:
            edge = x.T.ravel()[rows.column] - share * rows.at(x)[rows.row] / rows.value
            kept = True if without is None else ~without[rows.period, rows.generator][rows.row]
            floor, ceiling = (kept & (rows.equality | (sign * rows.value > 0)) for sign in (1, -1))
            np.maximum.at(low, rows.column[floor], edge[floor])
            np.minimum.at(high, rows.column[ceiling], edge[ceiling])
        return low.reshape(-1, self.periods).T, high.reshape(-1, self.periods).T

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
