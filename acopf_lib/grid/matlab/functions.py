"""MATLAB's operators, and the functions that a case file may call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from acopf_lib.grid.arrays import Bools, Floats
from acopf_lib.grid.matlab.errors import MatlabError
from acopf_lib.grid.matlab.matrices import Budget, Matrix, matrix, numbers, scalar

_CONSTANTS = {
    **dict.fromkeys(["Inf", "inf"], np.inf),
    **dict.fromkeys(["NaN", "nan"], np.nan),
    **{"pi": np.pi, "eps": 2.0**-52, "true": True, "false": False},
}
_OPERATORS: dict[str, Callable[[Floats, Floats], Matrix]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal},
    **{">": np.greater, ">=": np.greater_equal, "min": np.fmin, "max": np.fmax},
    "&": lambda a, b: logical(a) & logical(b),
    "|": lambda a, b: logical(a) | logical(b),
}
_OF_EACH_ENTRY: dict[str, Callable[[Floats], Matrix]] = {
    **{"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "deg2rad": np.deg2rad, "rad2deg": np.rad2deg},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "sign": np.sign},
    **{"isinf": np.isinf, "isnan": np.isnan, "isfinite": np.isfinite},
    "round": lambda x: np.trunc(x) + np.sign(x) * (np.abs(x - np.trunc(x)) >= 0.5),
}
_OF_SHAPE: dict[str, Callable[[int, int], Any]] = {
    "size": lambda rows, columns: [float(rows), float(columns)],
    "numel": lambda rows, columns: float(rows * columns),
    "length": lambda rows, columns: float(max(rows, columns) if rows * columns else 0),
    "isempty": lambda rows, columns: rows * columns == 0,
}


def logical(value: Any) -> Bools:
    if np.isnan(numbers(value)).any():
        raise MatlabError("NaN is neither true nor false")
    return np.asarray(value != 0)


def unary(symbol: str, value: Any, budget: Budget) -> Matrix:
    budget.charge(*matrix(value).shape)
    if symbol == "'":
        return matrix(value).T
    if symbol == "~":
        return ~logical(value)
    return -numbers(value) if symbol == "-" else numbers(value)


def binary(symbol: str, left: Any, right: Any, budget: Budget) -> Matrix:
    a, b = numbers(left), numbers(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise MatlabError("the sizes on the two sides of * do not agree")
        budget.charge(*a.shape, b.shape[1])
        return a @ b
    if (symbol in ("/", "^") and b.size != 1) or (symbol == "^" and a.size != 1):
        raise MatlabError(f"{symbol} of matrices is not read; did you mean .{symbol}?")
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise MatlabError(f"the sizes on the two sides of {symbol} do not agree")
    budget.charge(*np.broadcast_shapes(a.shape, b.shape))
    result = _OPERATORS[symbol.removeprefix(".")](a, b)
    return _real(result, np.isfinite(a) & np.isfinite(b), symbol) if "^" in symbol else result


def span(first: float, step: float, last: float, budget: Budget) -> Matrix:
    """first:step:last, which reaches `last` in spite of rounding, as 0:0.1:0.3 does."""
    if not np.isfinite([first, step, last]).all():
        raise MatlabError("a range needs finite numbers")
    slack = 2.0**-51 * max(abs(first), abs(last))
    count = max(np.floor((last - first) / step + slack / abs(step)) + 1, 0) if step else 0
    budget.charge(count)
    values = first + step * np.arange(count)
    return np.where(np.abs(values - last) <= slack, last, values)[None]


def call(name: str, arguments: list[Any], budget: Budget) -> Any:
    budget.charge(sum(value.size for value in arguments if isinstance(value, np.ndarray)))
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        case _, [x] if name in _OF_EACH_ENTRY:
            return _real(_OF_EACH_ENTRY[name](numbers(x)), ~np.isnan(x), name)
        case _, [x] if name in _OF_SHAPE:
            return np.atleast_2d(_OF_SHAPE[name](*matrix(x).shape))
        case "size", [x, axis] if scalar(axis) in (1, 2):
            return np.array([[float(matrix(x).shape[int(scalar(axis)) - 1])]])
        case "min" | "max", [a, b]:
            return binary(name, a, b, budget)
        case "sum", [x] if matrix(x).size:
            return np.atleast_2d(numbers(x).sum(axis=int(len(x) == 1)))
        case "find", [x]:
            found = np.flatnonzero(numbers(x).ravel("F")) + 1.0
            return found[None] if len(x) == 1 else found[:, None]
        case "zeros" | "ones", [_] | [_, _]:
            return np.full(_shape(arguments, budget), float(name == "ones"))
        case "repmat", [x, *counts] if counts:
            rows, columns = _shape(counts, budget)
            budget.charge(rows, columns, *matrix(x).shape)
            return np.tile(x, (rows, columns))
        case "struct", []:
            return {}
    if arguments:
        raise MatlabError(f"{name[:40]}(...) is not a variable or a call that can be evaluated")
    raise MatlabError(f"{name[:40]} is not defined")


def _shape(arguments: list[Any], budget: Budget) -> tuple[int, int]:
    sizes = np.concatenate([numbers(argument).ravel() for argument in arguments])
    if len(sizes) not in (1, 2) or not (np.isfinite(sizes) & (sizes == np.round(sizes))).all():
        raise MatlabError("a size must be one or two whole numbers")
    budget.charge(sizes[0], sizes[-1])
    return max(int(sizes[0]), 0), max(int(sizes[-1]), 0)


def _real(result: Matrix, defined: Bools, name: str) -> Matrix:
    """NumPy gives NaN where MATLAB gives a complex number."""
    if (np.isnan(result) & defined).any():
        raise MatlabError(f"the result of {name} is not a real number")
    return result
