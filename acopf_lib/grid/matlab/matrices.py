"""MATLAB's indexing and concatenation. No array is changed in place, so values never alias.

A value is a 2-D array (of floats, booleans, or objects for a cell array), a str or a dict.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.grid.arrays import Floats, Ints
from acopf_lib.grid.matlab.errors import MatlabError

Matrix = NDArray[Any]
Subscripts = Sequence[Matrix | None]  # None is a lone colon

MAX_ENTRIES = 20_000_000
MAX_TOTAL_ENTRIES = 100_000_000


class Budget:
    """Bounds a file's memory and time. It is charged before each array is made."""

    def __init__(self) -> None:
        self.spent = 0.0

    def charge(self, *shape: float) -> None:
        entries = math.prod(max(float(extent), 1.0) for extent in shape)
        self.spent += entries
        if not entries <= MAX_ENTRIES:
            raise MatlabError(f"a matrix would have more than {MAX_ENTRIES:,} entries")
        if self.spent > MAX_TOTAL_ENTRIES:
            raise MatlabError(f"the file computes more than {MAX_TOTAL_ENTRIES:,} entries")


def matrix(value: Any) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise MatlabError("a matrix is needed here, not text or a struct")
    return value


def numbers(value: Any) -> Floats:
    if matrix(value).dtype == object:
        raise MatlabError("numbers are needed here, not a cell array")
    return np.asarray(value, float)


def scalar(value: Any) -> float:
    if numbers(value).size != 1 or np.isnan(value.item()):
        raise MatlabError("one number is needed here")
    return float(value.item())


def joined(parts: Sequence[Matrix], axis: int, budget: Budget) -> Matrix:
    """Concatenate, passing over empty parts."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise MatlabError("the parts of this matrix do not fit together")
    budget.charge(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))


def extents(array: Matrix, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise MatlabError("a matrix takes one or two subscripts")
    return array.shape if count == 2 else (array.size,)


def selected(array: Matrix, subscripts: Subscripts, budget: Budget) -> Matrix:
    """array(subscripts)"""
    places = _places(array, subscripts, budget, within=True)
    if len(places) == 2:
        return array[np.ix_(*places)]
    values, (subscript,) = array.T.flat[places[0]], subscripts
    if subscript is None:
        return values[:, None]
    if 1 in subscript.shape and 1 in array.shape and array.size != 1:
        return values[None] if len(array) == 1 else values[:, None]
    if subscript.dtype == bool:
        return values[None] if len(subscript) == 1 else values[:, None]
    return values.reshape(subscript.shape, order="F")


def assigned(array: Matrix, subscripts: Subscripts, value: Matrix, budget: Budget) -> Matrix:
    """The array after array(subscripts) = value. It grows with zeros as needed."""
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
    budget.charge(*shape)
    result = np.zeros(shape, np.result_type(array, value), order="F")
    result[: array.shape[0], : array.shape[1]] = array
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
        budget.charge(extent if subscript is None else subscript.size)
        place = np.arange(extent) if subscript is None else _positions(subscript)
        if within and place.max(initial=-1) >= extent:
            raise MatlabError(f"index {place.max() + 1} is beyond the last, {extent}")
        places.append(place)
    budget.charge(*map(len, places))
    return places


def _positions(subscript: Matrix) -> Ints:
    if matrix(subscript).dtype == bool:
        return np.flatnonzero(subscript.ravel("F"))
    index = numbers(subscript).ravel("F")
    if not ((index >= 1) & (index <= MAX_ENTRIES) & (index == np.round(index))).all():
        raise MatlabError(f"an index must be a whole number from 1 to {MAX_ENTRIES:,}")
    return index.astype(np.int64) - 1
