"""Arrays that carry their first and second derivatives: forward-mode automatic differentiation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Jet:
    """`first[i]` is the derivative by variable i, and `second[i, j]` that by i and j, for i ≤ j.

    A derivative that is zero for any input has no entry. The class has `sin` and `cos`, so it can
    stand in for numpy in a formula.

    >>> x, y = Jet.variables([2.0, 3.0])
    >>> f = x**2 * y
    >>> f.value, f.first, f.second
    (12.0, {0: 12.0, 1: 4.0}, {(0, 0): 6.0, (0, 1): 4.0})
    """

    value: Any
    first: dict[int, Any]
    second: dict[tuple[int, int], Any]

    __array_ufunc__ = None  # makes `array * jet` call __rmul__

    @classmethod
    def variables(cls, values: Iterable[Any]) -> list[Jet]:
        """Independent variables with these values."""
        return [cls(value, {i: value**0}, {}) for i, value in enumerate(values)]

    def __add__(self, other: Jet) -> Jet:
        first, second = _sum(self.first, other.first), _sum(self.second, other.second)
        return Jet(self.value + other.value, first, second)

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet) -> Jet:
        return self + -other

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, _times(self.first, other), _times(self.second, other))
        first = _sum(_times(self.first, other.value), _times(other.first, self.value))
        crossed = (
            {(min(i, j), max(i, j)): 2 * a * b if i == j else a * b}
            for i, a in self.first.items()
            for j, b in other.first.items()
        )
        second = _sum(_times(self.second, other.value), _times(other.second, self.value), *crossed)
        return Jet(self.value * other.value, first, second)

    __rmul__ = __mul__

    def __pow__(self, n: int) -> Jet:
        x = self.value
        return self._chained(x**n, n * x ** (n - 1), n * (n - 1) * x ** (n - 2))

    def sin(self) -> Jet:
        """The sine of each entry."""
        return self._chained(sine := np.sin(self.value), np.cos(self.value), -sine)

    def cos(self) -> Jet:
        """The cosine of each entry."""
        return self._chained(cosine := np.cos(self.value), -np.sin(self.value), -cosine)

    def _chained(self, value: Any, slope: Any, curvature: Any) -> Jet:
        """The chain rule, for a function with this value, slope and curvature."""
        bent = _times(self.first, curvature)
        outer = {(i, j): a * b for i, a in bent.items() for j, b in self.first.items() if i <= j}
        return Jet(value, _times(self.first, slope), _sum(_times(self.second, slope), outer))


def _times(entries: dict[Key, Any], factor: Any) -> dict[Key, Any]:
    return {key: entry * factor for key, entry in entries.items()}


def _sum(*parts: dict[Key, Any]) -> dict[Key, Any]:
    total: dict[Key, Any] = {}
    for part in parts:
        for key, entry in part.items():
            total[key] = total[key] + entry if key in total else entry
    return total
