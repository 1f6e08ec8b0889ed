"""Numbers that carry their own text: the paper's, and those that are missing for a reason."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import pandas as pd


class Printed(float):
    """A number that a table shows with its given digits and marks."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        """The number `value`, which is shown as `text`."""
        number = super().__new__(cls, value)
        number.text = text
        return number


class Missing(Printed):
    """A NaN with a reason. Whatever is computed from it has the same reason.

    >>> 1 - NOT_RUN / 3
    not run
    """

    __array_priority__ = 1000  # numpy's scalars then leave the arithmetic to this class

    def __repr__(self) -> str:
        return self.text

    def __format__(self, spec: str) -> str:
        return self.text

    def _itself(self, other: Any = 0.0) -> Any:
        if isinstance(other, pd.Series):
            return pd.Series([self] * len(other), other.index, object)
        return np.full(other.shape, np.nan) if isinstance(other, np.ndarray) else self

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _itself
    __truediv__ = __rtruediv__ = __neg__ = __abs__ = _itself


_TEXTS = ["INF", "LOC INF", "TLim", "MemLim", "-", "not run", "failed", "skipped"]
MARKS = {text: Missing(math.nan, text) for text in _TEXTS}
NOT_RUN, FAILED, NO_ANSWER = MARKS["not run"], MARKS["failed"], MARKS["-"]
SKIPPED = MARKS["skipped"]  # left out on purpose, where `not run` is still owed
LEFT_OUT = Missing(math.nan, "n/a")


def known(values: pd.Series | pd.DataFrame) -> Any:
    """The rows that have a number in every column, as floats."""
    return values.astype(float).dropna()


def gap(lower: pd.Series, upper: pd.Series) -> pd.Series:
    """(upper − lower) / |upper|, for the cases that both have. It is negative if lower is above."""
    rows = [row for row in lower.index if row in upper.index]
    low = {r: Missing(math.nan, x) if isinstance(x, str) else x for r, x in lower.items()}
    return pd.Series([(upper[r] - low[r]) / (abs(upper[r]) or 1.0) for r in rows], rows, object)
