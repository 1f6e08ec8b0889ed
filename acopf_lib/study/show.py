"""How a column of results is written, and how closely another run should repeat it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from acopf_lib.base.display import rounded_down, rounded_up
from acopf_lib.study.cells import NO_ANSWER, Printed


@dataclass(frozen=True, eq=False)
class Column:
    """Another CPU should give each value to within `absolute` + `relative` times its size."""

    values: pd.Series
    write: Callable[[Any], str] = str
    relative: float = 0.0
    absolute: float = 0.0
    is_time: bool = False

    def cell(self, row: Any) -> str:
        """The cell as people read it, which is empty if the column has no such row."""
        if row not in self.values.index:
            return ""
        value = self.values[row]
        if isinstance(value, Printed):
            return value.text
        if pd.isna(value):
            return NO_ANSWER.text
        finite = isinstance(value, Real) and math.isfinite(value)
        return self.write(value) if finite else without_tolerances(str(value))

    def cell_to_compare(self, row: Any) -> str:
        """The cell as nbval reads it: a time has its unit, and a number its tolerance."""
        cell, value = self.cell(row), self.values.get(row)
        if isinstance(value, str):
            return value
        if not isinstance(value, Real) or isinstance(value, Printed) or not math.isfinite(value):
            return cell
        if self.is_time:
            return f"{cell} s"
        tolerance = self.absolute + self.relative * abs(float(value))
        return f"{cell}±{tolerance:.2g}" if tolerance else cell


def bound(values: pd.Series, relative: float = 2e-5) -> Column:
    """Lower bounds, rounded down so that what is printed is still a bound."""
    return Column(values, lambda value: rounded_down(value, 3), relative)


def cost(values: pd.Series, relative: float = 2e-5) -> Column:
    """Costs of dispatches, rounded up."""
    return Column(values, lambda value: rounded_up(value, 3), relative)


def seconds(values: pd.Series) -> Column:
    """Times, which no other run has to repeat."""
    return Column(values, "{:.2f}".format, is_time=True)


def count(values: pd.Series, relative: float = 0.0, absolute: float = 0.0) -> Column:
    """Whole numbers. Those that depend on a solver's path, such as rounds, need a tolerance."""
    return number(values, ".0f", relative, absolute)


def percent(shares: pd.Series, digits: int = 2, points: float = 0.005) -> Column:
    """Shares as percentages, which another run repeats to within `points`."""
    return number(100 * shares, f".{digits}f", absolute=points)


def number(
    values: pd.Series, spec: str = ".2f", relative: float = 0.0, absolute: float = 0.0
) -> Column:
    """Numbers in the format `spec`, as for `format`."""
    return Column(values, lambda value: _written(value, spec), relative, absolute)


def about(value: float, spec: str, within: float) -> str:
    """A number for a sentence, which another run repeats to `within`. Only nbval sees that.

    >>> about(17.6, ".0f", within=6), without_tolerances("it took 18±6 rounds")
    ('18±6', 'it took 18 rounds')
    """
    if not math.isfinite(value + within):
        return f"{value}"
    return f"{_written(value, spec)}±{abs(within):.2g}"


def without_tolerances(text: str) -> str:
    """The text as people read it."""
    return re.sub(r"(?<=\d)±\d+(\.\d+)?(e[-+]\d+)?", "", text)


def _written(value: float, spec: str) -> str:
    """With no minus sign on a zero."""
    return format(float(value), f"+z{spec[1:]}" if spec.startswith("+") else f"z{spec}")
