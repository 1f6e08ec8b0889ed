"""Checked, read-only access to the tables of a pandapower net."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError, warn

NO_LIMIT = 1e9  # pandapower's stand-in for an infinite limit
NOT_MODELLED = ["svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"]
NOT_MODELLED += ["line_dc", "load_dc", "source_dc"]


@dataclass(frozen=True)
class Elements:
    """One table of a net, such as `net.load`. A table that the net lacks is empty."""

    net: Any
    case_name: str
    kind: str

    def __post_init__(self) -> None:
        if not isinstance(self.frame, pd.DataFrame):
            raise InputError(f"{self.case_name}: {self.kind} is not a table")
        if len(self) and self.frame.index.dtype.kind not in "iu":
            raise InputError(f"{self.case_name}: the index of {self.kind} is not whole numbers")
        self.refuse(self.frame.index.duplicated(), "its index is repeated")

    @property
    def frame(self) -> Any:
        """The net's own DataFrame, which must not be changed."""
        return self.net[self.kind] if self.kind in self.net else pd.DataFrame()

    def __len__(self) -> int:
        return len(self.frame)

    def table(self, kind: str) -> Elements:
        """Another table of the same net."""
        return Elements(self.net, self.case_name, kind)

    @property
    def index(self) -> Ints:
        """The number by which the user knows each element."""
        return np.asarray(self.frame.index, np.int64)

    @property
    def in_service(self) -> Bools:
        """Each element's own flag, whatever the state of its buses."""
        return self.flag("in_service")

    def cells(self, column: str, required: bool = True) -> Any:
        """A column as it stands, unchecked. One that is absent and not `required` is all NaN."""
        if column in self.frame:
            return self.frame[column]
        if required and len(self):
            raise InputError(f"{self.case_name}: the table {self.kind} has no column {column}")
        return pd.Series(np.nan, self.frame.index)

    def number(self, column: str, default: float | None = None) -> Floats:
        """A column of numbers. Without a default, each element in service must have one."""
        if not len(self):
            return np.empty(0)
        cells = self.cells(column, required=default is None)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        self.refuse(np.isnan(values) & cells.notna().to_numpy(), f"{column} is not a number")
        if default is not None:
            return np.where(np.isnan(values), default, values)
        needed = self.flag("in_service", default=True)
        self.refuse(needed & ~np.isfinite(values), f"{column} is not a finite number")
        return np.asarray(values)

    def limits(self, quantity: str) -> tuple[Floats, Floats]:
        """The columns min_`quantity` and max_`quantity`, infinite where they set no limit."""
        low, high = self.number(f"min_{quantity}", -np.inf), self.number(f"max_{quantity}", np.inf)
        return np.where(low <= -NO_LIMIT, -np.inf, low), np.where(high >= NO_LIMIT, np.inf, high)

    def flag(self, column: str, default: bool | None = None) -> Bools:
        """A column of true and false. Without a default, each element must have a value."""
        cells = self.cells(column, required=default is None)
        if cells.dtype == bool:
            return np.array(cells)
        cells = cells.astype(object)
        if default is not None:
            cells = cells.where(cells.notna(), default)
        self.refuse(~cells.isin([True, False]).to_numpy(), f"{column} is neither true nor false")
        return np.asarray(cells, bool)

    def rows_in(self, kind: str, column: str, where: Bools | bool = True) -> Ints:
        """The positions in the table `kind` of the elements that `column` names."""
        rows = pd.Index(self.table(kind).index).get_indexer(self.number(column, np.nan))
        self.refuse((rows < 0) & where, f"its {column} is not in the table {kind}")
        return np.asarray(rows)

    def labels(self, *bus_columns: str) -> dict[str, NDArray[Any]]:
        """What names each element for its user, with the buses that it has before any switching."""
        names = ["" if pd.isna(name) is True else str(name) for name in self.cells("name", False)]
        kinds = np.full(len(self), self.kind)
        buses = {key: self.table("bus").index[self.rows_in("bus", key)] for key in bus_columns}
        return {"element": kinds, "index": self.index, "name": np.array(names, str), **buses}

    def refuse(self, bad: Bools, cause: str) -> None:
        """Raise an InputError that names the first element for which `bad` is true."""
        if bad.any():
            raise InputError(f"{self._first(bad)}: {cause}")

    def warn(self, odd: Bools, meaning: str) -> None:
        """Give one warning that names the first element that is `odd`, and counts the rest."""
        if count := np.count_nonzero(odd):
            others = f" and {count - 1} more" if count > 1 else ""
            warn(f"{self._first(odd)}{others}: {meaning}")

    def _first(self, chosen: Bools) -> str:
        return f"{self.case_name}: {self.kind} {self.frame.index[chosen.argmax()]}"


def stacked(parts: list[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """Tables with the same columns, one under the other."""
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
