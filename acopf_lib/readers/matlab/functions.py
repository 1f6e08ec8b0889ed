"""The functions of numbers that a case file may call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.readers.matlab import containers
from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.matrices import Matrix, joined, matrix, numbers, scalar, shape_of
from acopf_lib.readers.matlab.operators import binary, logical, real

_CONSTANTS = {"pi": np.pi, "eps": 2.0**-52, "realmax": np.finfo(float).max}
_FILLINGS = {
    **dict.fromkeys(["Inf", "inf"], np.inf),
    **dict.fromkeys(["NaN", "nan"], np.nan),
    **{"zeros": 0.0, "ones": 1.0, "true": True, "false": False},
}
_OF_EACH_ENTRY: dict[str, Callable[[Floats], Matrix]] = {
    **{"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "deg2rad": np.deg2rad, "rad2deg": np.rad2deg},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "log2": np.log2},
    **{"floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "sign": np.sign},
    **{"isinf": np.isinf, "isnan": np.isnan, "isfinite": np.isfinite, "logical": logical},
    **{"double": np.array, "real": np.array, "full": np.array, "transpose": np.transpose},
    **{"fliplr": np.fliplr, "flipud": np.flipud, "not": lambda x: ~logical(x)},
    "round": lambda x: np.trunc(x) + np.sign(x) * (np.abs(x - np.trunc(x)) >= 0.5),
    "sind": lambda x: np.where(x % 180 == 0, 0.0, np.sin(np.radians(x))),
    "cosd": lambda x: np.where(x % 180 == 90, 0.0, np.cos(np.radians(x))),
    "tand": lambda x: _OF_EACH_ENTRY["sind"](x) / _OF_EACH_ENTRY["cosd"](x),
    "asind": lambda x: np.degrees(np.arcsin(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
    "atand": lambda x: np.degrees(np.arctan(x)),
}
_OF_TWO = {name: name for name in ["min", "max", "mod", "rem", "hypot", "atan2", "xor"]}
_OF_TWO |= {"power": ".^", "and": "&", "or": "|"}
_OF_SHAPE: dict[str, Callable[[int, int], float]] = {
    "numel": lambda rows, columns: float(rows * columns),
    "length": lambda rows, columns: float(max(rows, columns) if rows * columns else 0),
    "isempty": lambda rows, columns: rows * columns == 0,
    "isscalar": lambda rows, columns: rows * columns == 1,
    **dict.fromkeys(["rows", "height"], lambda rows, columns: float(rows)),
    **dict.fromkeys(["columns", "width"], lambda rows, columns: float(columns)),
}
_REDUCTIONS: dict[str, Callable[[Floats, int], Any]] = {
    **{"sum": np.sum, "prod": np.prod, "all": np.all},
    "any": lambda x, axis: (abs(x) > 0).any(axis),
    "mean": lambda x, axis: x.sum(axis) / x.shape[axis],
}
_SORTING = 40  # additions for each entry
_OF_SETS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "union": np.union1d,
    "intersect": np.intersect1d,
    "setdiff": np.setdiff1d,
}


def call(name: str, arguments: list[Any], count: int, budget: Budget) -> list[Any]:
    """The results of a function, of which `count` are wanted."""
    for family in _of_shapes, _of_entries, _along_an_axis, _searching, _building, containers.call:
        if (found := family(name, arguments, count, budget)) is not None:
            results = found if isinstance(found, tuple) else [found]
            return [r if isinstance(r, str | dict) else np.atleast_2d(r) for r in results]
    if arguments:
        cause = "is not a variable or a call that can be evaluated"
        raise UnsupportedError(f"{name[:40]}(...) {cause}")
    raise UnsupportedError(f"{name[:40]} is not defined")


def _of_shapes(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    budget.step(3)
    match name, arguments:
        case _, [] if name in _CONSTANTS or name in _FILLINGS:
            return _CONSTANTS.get(name) or _FILLINGS[name]
        case _, [x] if name in _OF_SHAPE:
            return _OF_SHAPE[name](*shape_of(x))
        case "size", [x]:
            return tuple(map(float, shape_of(x))) if count == 2 else np.array(shape_of(x), float)
        case "size", [x, axis]:
            return float(shape_of(x)[_axis(axis)])
    return None


def _of_entries(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    match name, arguments:
        case _, [x] if name in _OF_EACH_ENTRY:
            budget.charge(*matrix(x).shape, effort=5)
            budget.step(8)
            moved = name in ("fliplr", "flipud", "transpose", "full")  # a mask stays a mask
            result = _OF_EACH_ENTRY[name](x if moved else numbers(x))
            return result if moved else real(result, ~np.isnan(x), name)
        case _, [a, b] if name in _OF_TWO:
            return binary(_OF_TWO[name], a, b, budget)
        case "round", [x, digits]:
            scale = np.power(10.0, scalar(digits))
            return _of_entries(name, [numbers(x) * scale], count, budget) / scale
    budget.charge(sum(value.size for value in arguments if isinstance(value, np.ndarray)), effort=2)
    budget.step(8)
    return None


def _along_an_axis(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    match name, arguments:
        case _, [x, str("all")] if name in _REDUCTIONS:
            return _REDUCTIONS[name](numbers(x).ravel(), 0)
        case _, [x] if name in _REDUCTIONS and shape_of(x) == (0, 0):
            return _REDUCTIONS[name](np.empty(0), 0)
        case _, [x, *given] if name in _REDUCTIONS and len(given) < 2:
            axis = _axis_of(x, given)
            return np.expand_dims(_REDUCTIONS[name](numbers(x), axis), axis)
        case "cumsum", [x, *given] if len(given) < 2:
            return np.cumsum(numbers(x), _axis_of(x, given))
        case "diff", [x] if matrix(x).size > 1:
            return np.diff(numbers(x), axis=_axis_of(x, []))
        case "min" | "max", [x] if not matrix(x).size:
            return np.empty((0, 0)), np.empty((0, 0))
        case "min" | "max", [x] | [x, _, _] if matrix(x).size:
            axis = _axis_of(x, arguments[2:])
            best = (np.fmin if name == "min" else np.fmax).reduce(numbers(x), axis, keepdims=True)
            return best, (x == best).argmax(axis, keepdims=True) + 1.0
        case "sort", [x] | [x, str("ascend" | "descend")]:
            budget.charge(matrix(x).size, effort=_SORTING)
            keys, axis = numbers(x), _axis_of(x, [])
            if arguments[1:] == ["descend"]:  # NaN then comes first
                keys = np.where(np.isnan(keys), -np.inf, -keys)
            order = np.argsort(keys, axis, kind="stable")
            return np.take_along_axis(x, order, axis), order + 1.0
    return None


def _searching(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    if name in (*_OF_SETS, "unique", "ismember", "sortrows"):
        budget.charge(sum(np.size(value) for value in arguments), effort=_SORTING)
        budget.step(30)
    match name, arguments:
        case "nnz", [x]:
            return float(np.count_nonzero(numbers(x)))
        case "norm", [x] if 1 in matrix(x).shape:
            return np.linalg.norm(numbers(x))
        case "find", [x] | [x, _] | [x, _, str("first" | "last")]:
            found = np.flatnonzero(numbers(x).ravel("F"))
            if len(arguments) > 1:
                most = int(np.clip(scalar(arguments[1]), 1, x.size + 1))
                found = found[-most:] if arguments[2:] == ["last"] else found[:most]
            places = np.divmod(found, max(len(x), 1))[::-1] if count == 2 else [found]
            return tuple(_vector(place + 1.0, row=len(x) == 1) for place in places)
        case "unique", [x]:
            return _vector(np.unique(numbers(x), equal_nan=False), row=len(x) == 1)
        case _, [a, b] if name in _OF_SETS:
            values = _OF_SETS[name](numbers(a), numbers(b))
            deciding = [a] if name == "setdiff" else [a, b]
            return _vector(values, all(len(x) == 1 or x.shape == (0, 0) for x in deciding))
        case "ismember", [a, b] if matrix(a).dtype != object:
            values, first = np.unique(np.append(numbers(b).ravel("F"), np.nan), return_index=True)
            at = np.searchsorted(values, a)
            return values[at] == a, np.where(values[at] == a, first[at] + 1.0, 0.0)
        case "sortrows", [x, *given] if len(given) < 2 and matrix(x).size:
            columns = numbers(given[0]).ravel() if given else np.arange(x.shape[1]) + 1.0
            if not (columns.size and np.isin(abs(columns), np.arange(x.shape[1]) + 1).all()):
                raise MatlabError("sortrows needs columns that the matrix has")
            budget.charge(len(x), columns.size, effort=_SORTING)
            keys = numbers(x)[:, abs(columns).astype(int) - 1] * np.sign(columns)
            order = np.lexsort(keys.T[::-1])
            return x[order], order[:, None] + 1.0
    return None


def _building(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    match name, arguments:
        case _, [_] | [_, _] if name in _FILLINGS:
            return np.full(_shape(arguments, budget), _FILLINGS[name])
        case "eye", [_] | [_, _]:
            return np.eye(*_shape(arguments, budget))
        case "cell", [_] | [_, _]:
            budget.charge(*(shape := _shape(arguments, budget)), effort=10)
            return np.full(shape, "", object)
        case "repmat", [x, *counts] if counts:
            rows, columns = _shape(counts, budget)
            budget.charge(rows, columns, *matrix(x).shape, effort=2)
            return np.tile(x, (rows, columns))
        case "reshape", [x, *sizes] if sizes:
            given = np.concatenate([numbers(s).ravel() if np.size(s) else [-1] for s in sizes])
            try:
                rows, columns = map(int, given)
                return matrix(x).reshape((rows, columns), order="F")
            except (ValueError, OverflowError):
                raise MatlabError("reshape needs two sizes that hold all the entries") from None
        case "linspace", [first, last, size]:
            points = _shape([size, np.ones((1, 1))], budget)[0]
            return np.linspace(scalar(first if points > 1 else last), scalar(last), points)
        case "horzcat" | "vertcat", parts:
            return joined([matrix(part) for part in parts], int(name == "horzcat"), budget)
    return None


def _vector(values: Floats, row: bool) -> Matrix:
    return values[None] if row else values[:, None]


def _axis(given: Any) -> int:
    if scalar(given) not in (1, 2):
        raise UnsupportedError("a matrix has two dimensions here")
    return int(scalar(given)) - 1


def _axis_of(x: Any, given: list[Any]) -> int:
    """The axis that is given, or else the first whose length is not 1."""
    return _axis(given[0]) if given else int(len(matrix(x)) == 1)


def _shape(arguments: list[Any], budget: Budget) -> tuple[int, int]:
    sizes = np.concatenate([numbers(argument).ravel() for argument in arguments])
    if len(sizes) not in (1, 2) or not (np.isfinite(sizes) & (sizes == np.round(sizes))).all():
        raise MatlabError("a size must be one or two whole numbers")
    budget.charge(sizes[0], sizes[-1])
    return max(int(sizes[0]), 0), max(int(sizes[-1]), 0)
