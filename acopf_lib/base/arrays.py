"""Array types, and the immutable table that every part of a case is made of."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_DTYPES = {"Floats": np.float64, "Complexes": np.complex128, "Ints": np.int64, "Bools": np.bool_}


def frozen(values: Any, dtype: Any = None) -> NDArray[Any]:
    """A read-only array that shares no writable memory with `values`."""
    array = np.asarray(values, dtype)
    if array.flags.writeable or not array.flags.owndata:
        array = array.copy()
        array.flags.writeable = False
    return array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Read-only columns of one length. A scalar stands for a constant column."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            column = getattr(self, field.name)
            if field.type in _DTYPES:
                column = np.full(len(self), column) if np.ndim(column) == 0 else column
                column = frozen(column, _DTYPES[str(field.type)])
                if len(column) != len(self):
                    raise ValueError(f"{field.name} has {len(column)} rows, not {len(self)}")
            elif isinstance(column, Mapping):
                column = MappingProxyType({name: frozen(v) for name, v in column.items()})
            object.__setattr__(self, field.name, column)

    def __len__(self) -> int:
        return len(getattr(self, dataclasses.fields(self)[0].name))

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        def select(column: Any) -> Any:
            if isinstance(column, Mapping):
                return {name: values[rows] for name, values in column.items()}
            return column if column is None else column[rows]

        return self.replace(**{name: select(column) for name, column in self._columns().items()})

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in self._columns().items()}

    def __setstate__(self, columns: dict[str, Any]) -> None:
        self.__dict__.update(columns)
        self.__post_init__()

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of several tables, one table after another."""

        def join(columns: list[Any]) -> Any:
            if any(column is None for column in columns):
                return None
            if isinstance(columns[0], Mapping):
                return {name: join([labels[name] for labels in columns]) for name in columns[0]}
            nested = isinstance(columns[0], Table)
            return type(columns[0]).joined(columns) if nested else np.concatenate(columns)

        names = parts[0]._columns()
        return cls(**{name: join([getattr(part, name) for part in parts]) for name in names})

    def __add__(self, later: Self) -> Self:
        return self.joined([self, later])

    def replace(self, **columns: Any) -> Self:
        """A copy with some columns changed."""
        return dataclasses.replace(self, **columns)

    def _columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


def default(value: float, compare: bool = True) -> Any:
    """The default of a column that is constant unless given. `compare` puts it in digests."""
    return dataclasses.field(default=value, compare=compare)
