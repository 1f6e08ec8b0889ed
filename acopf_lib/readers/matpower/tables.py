"""A case's own copy of the MATPOWER data that it was read from."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.readers.matpower.format import COLUMNS, RESULT_FIELDS
from acopf_lib.readers.matpower.struct import Struct, is_empty, version_2_table

_MAX_NESTING = 8


@dataclass(frozen=True, eq=False)
class MatpowerTables:
    """The struct in version 2, as matrices, text, arrays of text and dicts of those."""

    fields: dict[str, Any]

    @classmethod
    def of(cls, struct: Struct) -> MatpowerTables:
        """Every table, and those other fields that are plain data and no solver's results."""
        apart = {"version", "baseMVA", "userfcn", *COLUMNS, *RESULT_FIELDS}
        others = {name: value for name, value in struct.fields.items() if name not in apart}
        # Without DC lines their costs are never read, so they need not be a table.
        names = [*COLUMNS][: -1 if is_empty(struct.fields.get("dcline")) else None]
        tables = {name: version_2_table(struct, name) for name in names}
        return cls(tables | (_plain(others, _MAX_NESTING) or {}))


def _plain(value: Any, depth: int) -> Any:
    """A copy that a case file can hold, or else None."""
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        names = [n for n in value if depth and re.fullmatch(r"[A-Za-z]\w*", str(n), re.ASCII)]
        fields = {name: _plain(value[name], depth - 1) for name in names}
        return {name: field for name, field in fields.items() if field is not None} or None
    if not isinstance(value, np.ndarray | np.number | list | tuple | int | float):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        return None
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim > 2 or array.dtype.kind not in "biufUO":
        return None
    if array.dtype.kind in "biuf":
        return array.astype(float)
    cells = array.astype(object)
    if set(map(type, cells.flat)) != {str}:
        for place, cell in np.ndenumerate(cells):
            cell = cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell
            cells[place] = cell if isinstance(cell, str | int | float) else ""
    return cells
