"""MATLAB's operators."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.matrices import Matrix, is_number, matrix, numbers


def _remainder(a: Floats, b: Floats, rounded: Callable[[Floats], Floats]) -> Floats:
    """MATLAB forgives rounding in a divisor that is not whole, so that mod(0.3, 0.1) is 0."""
    ratio = a / b
    divides = (b != np.round(b)) & (abs(ratio - np.round(ratio)) < 2.0**-52 * abs(ratio))
    return np.where(divides, 0.0, a - rounded(ratio) * b)


_PLAIN: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"==": operator.eq, "~=": operator.ne, "<": operator.lt, "<=": operator.le},
    **{">": operator.gt, ">=": operator.ge, ".*": operator.mul, "./": operator.truediv},
}
_COSTLY: dict[str, Callable[[Floats, Floats], Matrix]] = {
    **{"^": np.power, ".^": np.power, "min": np.fmin, "max": np.fmax},
    **{"hypot": np.hypot, "atan2": np.arctan2},
    "&": lambda a, b: logical(a) & logical(b),
    "|": lambda a, b: logical(a) | logical(b),
    "xor": lambda a, b: logical(a) ^ logical(b),
    "mod": lambda a, b: np.where(b == 0, a, _remainder(a, b, np.floor)),
    "rem": lambda a, b: _remainder(a, b, np.trunc),
}


def logical(value: Any) -> Bools:
    """The value as a mask, true where it is not 0. NaN is refused, as in MATLAB."""
    if matrix(value).dtype != bool and np.isnan(numbers(value)).any():
        raise MatlabError("NaN is neither true nor false")
    return np.asarray(value, bool)


def unary(symbol: str, value: Any, budget: Budget) -> Matrix:
    """A transpose, a logical not or a sign, applied to a matrix."""
    budget.charge(*matrix(value).shape)
    if symbol == "'":
        return matrix(value).T
    if symbol == "~":
        return ~logical(value)
    return -numbers(value) if symbol == "-" else numbers(value)


def binary(symbol: str, left: Any, right: Any, budget: Budget) -> Matrix:
    """An operator or a function of two matrices, with MATLAB's rules for their sizes."""
    if symbol in _PLAIN and is_number(left) and is_number(right):  # most of what a loop does
        return np.array(_PLAIN[symbol](left[0, 0], right[0, 0]), ndmin=2)
    if symbol in ("==", "~=") and isinstance(left, str) and isinstance(right, str):
        return np.array([[_PLAIN[symbol](left, right)]])
    a, b = numbers(left), numbers(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise MatlabError("the sizes on the two sides of * do not agree")
        budget.charge(*a.shape, b.shape[1])
        return a @ b
    if (symbol in ("/", "^") and b.size != 1) or (symbol == "^" and a.size != 1):
        raise UnsupportedError(f"{symbol} of matrices is not read; did you mean .{symbol}?")
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise MatlabError(f"the sizes on the two sides of {symbol} do not agree")
    budget.charge(*map(max, a.shape, b.shape), effort=1 if symbol in _PLAIN else 5)
    if symbol in _PLAIN:
        return np.asarray(_PLAIN[symbol](a, b))
    budget.step(15)
    result = _COSTLY[symbol](a, b)
    return real(result, np.isfinite(a) & np.isfinite(b), symbol) if "^" in symbol else result


def colon(first: float, step: float, last: float, budget: Budget) -> Matrix:
    """first:step:last, which reaches `last` in spite of rounding, as 0:0.1:0.3 does."""
    if not np.isfinite([first, step, last]).all():
        raise MatlabError("a range needs finite numbers")
    slack = 2.0**-51 * max(abs(first), abs(last))
    count = max(np.floor((last - first) / step + slack / abs(step)) + 1, 0) if step else 0
    budget.charge(count, effort=3)
    budget.step(10)
    values = first + step * np.arange(count)
    if count and abs(values[-1] - last) <= slack:
        values[-1] = last
    return values[None]


def real(result: Matrix, defined: Bools, name: str) -> Matrix:
    """Refuse a result that MATLAB would make complex, for which NumPy gives NaN."""
    if (np.isnan(result) & defined).any():
        raise UnsupportedError(f"the result of {name} is not a real number")
    return result
