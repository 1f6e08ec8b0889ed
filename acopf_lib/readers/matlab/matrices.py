"""MATLAB's indexing and concatenation. Values may share memory, so by default none is changed.

A value is a 2-D array (of floats, booleans, or objects for a cell array), a str or a dict.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.readers.matlab.budget import MAX_ENTRIES, Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError

Matrix = NDArray[Any]
Subscripts = Sequence[Matrix | None]  # None is a lone colon


def matrix(value: Any) -> Matrix:
    """The value itself, once it is known to be an array and not text or a struct."""
    if not isinstance(value, np.ndarray):
        raise UnsupportedError("a matrix is needed here, not text or a struct")
    return value


def numbers(value: Any) -> Floats:
    """The value as floats, so that a mask counts as 0 and 1. A cell array is refused."""
    if matrix(value).dtype == object:
        raise UnsupportedError("numbers are needed here, not a cell array")
    return np.asarray(value, float)


def is_number(value: Any) -> bool:
    """Whether the value is a single float, which has quicker paths than a matrix."""
    return type(value) is np.ndarray and value.size == 1 and value.dtype.kind == "f"


def is_cell(value: Any) -> bool:
    """Whether the value is a cell array, which is held as an array of objects."""
    return isinstance(value, np.ndarray) and value.dtype == object


def shape_of(value: Any) -> tuple[int, ...]:
    """MATLAB's `size`, in which text is one row and a struct is 1 by 1."""
    if isinstance(value, str):
        return min(len(value), 1), len(value)
    return (1, 1) if isinstance(value, dict) else matrix(value).shape


def struct_of(value: Any) -> dict[str, Any]:
    """The fields of a struct. An empty matrix may become one, so it has none."""
    if isinstance(value, dict):
        return value
    if isinstance(value, np.ndarray) and not value.size:
        return {}
    raise MatlabError("only a struct has fields")


def cell(value: Any) -> Matrix:
    """MATLAB's `{value}`: a cell array that holds this one value."""
    if not isinstance(value, str | np.ndarray) or is_cell(value):
        raise UnsupportedError("a cell array may hold only text and numbers")
    cells = np.empty((1, 1), object)
    cells[0, 0] = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return cells


def content(cells: Matrix) -> Any:
    """MATLAB's `cells{1}`: the value in a cell array of one cell."""
    if not is_cell(cells) or cells.size != 1:
        raise UnsupportedError("an index in braces must pick one cell of a cell array")
    value = cells[0, 0]
    return np.array([[value]]) if isinstance(value, float | bool) else value


def joined_text(texts: Sequence[str], budget: Budget) -> str:
    """The texts end to end, once the budget has allowed their length."""
    budget.charge(sum(map(len, texts)))
    return "".join(texts)


def scalar(value: Any) -> float:
    """The value as a Python float, if it is one number and not NaN."""
    if not (is_number(value) or numbers(value).size == 1) or math.isnan(value.item()):
        raise MatlabError("one number is needed here")
    return float(value.item())


def joined(parts: Sequence[Matrix], axis: int, budget: Budget) -> Matrix:
    """Concatenate, passing over empty parts."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise MatlabError("the parts of this matrix do not fit together")
    budget.charge(sum(part.size for part in parts), effort=10 if any(map(is_cell, parts)) else 1)
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))


def extents(array: Matrix, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise UnsupportedError("a matrix takes one or two subscripts")
    return array.shape if count == 2 else (array.size,)


def entry(array: Matrix, subscripts: Subscripts) -> tuple[int, int] | None:
    """The row and column of the one number that the subscripts pick, which is quick to find."""
    place = []
    for subscript, extent in zip(subscripts, extents(array, len(subscripts)), strict=True):
        if subscript is None or not is_number(subscript):
            return None
        if not (1 <= (index := subscript.item()) <= extent and index.is_integer()):
            return None
        place.append(int(index) - 1)
    if array.dtype.kind != "f":
        return None
    return (place[0], place[1]) if len(place) == 2 else divmod(place[0], len(array))[::-1]


def selected(array: Matrix, subscripts: Subscripts, budget: Budget) -> Matrix:
    """MATLAB's `array(subscripts)`, in the shape that MATLAB gives it."""
    if at := entry(array, subscripts):
        return np.array(array[at], ndmin=2)
    places = _places(array, subscripts, budget, within=True)
    if len(places) == 2:
        return array[places[0][:, None], places[1]]
    values, (subscript,) = array.T.flat[places[0]], subscripts
    if subscript is None:
        return values[:, None]
    if 1 in subscript.shape and 1 in array.shape and array.size != 1:
        return values[None] if len(array) == 1 else values[:, None]
    if subscript.dtype == bool:
        return values[None] if len(subscript) == 1 else values[:, None]
    return values.reshape(subscript.shape, order="F")


def assigned(
    array: Matrix, subscripts: Subscripts, value: Matrix, budget: Budget, *, in_place: bool
) -> Matrix:
    """The array after array(subscripts) = value. It grows with zeros as needed.

    `in_place` allows the change to be made in `array`, if that came from an earlier call.
    """
    places = _places(array, subscripts, budget, within=False)
    if array.shape == (0, 0) and len(places) == 2:  # a colon then takes its extent from the value
        places = _places(value, subscripts, budget, within=False)
    counts = [len(place) for place in places]
    given = [value.size] if len(places) == 1 else value.shape
    if value.size != 1 and [n for n in counts if n != 1] != [n for n in given if n != 1]:
        raise MatlabError("the two sides of this assignment differ in size")
    if array.dtype == bool and array.size:  # a mask stays a mask
        value = numbers(value) != 0
    shape = _grown(array, [int(place.max(initial=-1)) + 1 for place in places])
    result, dtype = array, np.result_type(array, value)
    if not (in_place and shape == array.shape and dtype == array.dtype):
        budget.charge(*shape, effort=10 if dtype.kind == "O" else 1)
        result = np.full(shape, "" if dtype.kind == "O" else 0, dtype, order="F")
        result[: array.shape[0], : array.shape[1]] = array
    budget.step(8)
    filling = value.reshape([1] * len(counts) if value.size == 1 else counts, order="F")
    target = result if len(places) == 2 else result.reshape(-1, order="F")
    target[np.ix_(*places)] = filling
    return result


def deleted(array: Matrix, subscripts: Subscripts, budget: Budget) -> Matrix:
    """The array after array(subscripts) = []."""
    places = _places(array, subscripts, budget, within=True)
    budget.charge(*array.shape)
    if len(places) == 1 and 1 in array.shape:
        return np.delete(array, places[0], axis=int(len(array) == 1))
    if len(places) == 2 and subscripts[1] is None:
        return np.delete(array, places[0], axis=0)
    if len(places) == 2 and subscripts[0] is None:
        return np.delete(array, places[1], axis=1)
    raise MatlabError("only whole rows or columns can be deleted")


def _grown(array: Matrix, reach: list[int]) -> tuple[int, int]:
    rows, columns = array.shape
    if len(reach) == 2:
        return max(rows, reach[0]), max(columns, reach[1])
    if reach[0] <= array.size:
        return rows, columns
    if rows == 1 or array.shape == (0, 0):
        return 1, reach[0]
    if columns == 1:
        return reach[0], 1
    raise MatlabError("a matrix cannot grow by one subscript")


def _places(array: Matrix, subscripts: Subscripts, budget: Budget, *, within: bool) -> list[Ints]:
    places = []
    for subscript, extent in zip(subscripts, extents(array, len(subscripts)), strict=True):
        budget.charge(extent if subscript is None else subscript.size, effort=2)
        place = np.arange(extent) if subscript is None else _positions(subscript)
        if within and place.max(initial=-1) >= extent:
            raise MatlabError(f"index {place.max() + 1} is beyond the last, {extent}")
        places.append(place)
    budget.charge(*map(len, places), effort=10 if is_cell(array) else 2)
    return places


def _positions(subscript: Matrix) -> Ints:
    if matrix(subscript).dtype == bool:
        return np.flatnonzero(subscript.ravel("F"))
    index = numbers(subscript).ravel("F")
    if len(index) == 1 and 1 <= index[0] <= MAX_ENTRIES and index[0].is_integer():
        return np.array([int(index[0]) - 1])
    if not ((index >= 1) & (index <= MAX_ENTRIES) & (index == np.round(index))).all():
        raise MatlabError(f"an index must be a whole number from 1 to {MAX_ENTRIES:,}")
    return index.astype(np.int64) - 1
