"""The workbook that `pandapower.to_excel` writes, read as plain data.

pandapower's own loader builds the objects that cells name, as its JSON loader does.
"""

from __future__ import annotations

import json
import re
from collections import defaultdict
from itertools import islice
from typing import Any

import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.readers.pandapower.file_tables import checked_settings, net_of, table_names, typed
from acopf_lib.readers.workbook import EXCEL_ROWS, formulas_and_values, reading_workbook


def net_from_excel(content: bytes, name: str) -> Any:
    """The net's tables, in the installed format."""
    with reading_workbook(name):
        sheets = _sheets(content, name)
    parameters, saved_types = sheets.pop("parameters"), sheets.pop("dtypes", pd.DataFrame())
    by_row = "parameter" in parameters  # as early versions wrote them
    given = parameters["parameter"] if by_row else parameters.iloc[0]
    settings = checked_settings(given.dropna().to_dict(), name)
    dtypes: dict[str, dict[str, str]] = defaultdict(dict)
    for table, column, dtype in saved_types.reindex(columns=["element", "column", "dtype"]).values:
        dtypes[table][column] = dtype
    for key, column in [("pwl_cost", "points"), ("bus", "geo"), ("line", "geo")]:
        if column in sheets.get(key, ()):
            sheets[key][column] = sheets[key][column].map(_decoded)
    tables = {k: typed(v, dtypes[k], f"{name}: the sheet {k}") for k, v in sheets.items()}
    return net_of(tables, settings, name)


def _sheets(content: bytes, name: str) -> dict[str, Any]:
    written, values = formulas_and_values(content, name)
    if missing := [key for key in ("bus", "parameters") if key not in written]:
        raise InputError(
            f"{name}: it has no sheet {missing[0]!r}, so it is not a net that "
            "pandapower.to_excel wrote"
        )
    keys = [key for key in written.sheetnames if key in {*table_names(), "parameters", "dtypes"}]
    return {key: _frame(written[key], values[key], f"{name}: the sheet {key}") for key in keys}


def _frame(written: Any, values: Any, place: str) -> Any:
    """The first row that holds something is the header, and the first such column the index."""
    rows = _rows(written, place)
    formulas = [(i, j) for i, row in enumerate(rows) for j, v in enumerate(row) if _is_formula(v)]
    if formulas:
        rows = _rows(values, place)
        for i, _ in ((i, j) for i, j in formulas if rows[i][j] is None):
            raise InputError(
                f"{place}, row {i + 1}: a formula has no saved result; recalculate the workbook "
                "in a spreadsheet program and save it"
            )
    cells = pd.DataFrame(rows, dtype=object).dropna(how="all").dropna(how="all", axis=1)
    if cells.empty:
        return cells
    header, body = cells.iloc[0], cells.iloc[1:]
    if len(body):  # the index has no title, so without rows its column is empty and is gone
        header, body = header.iloc[1:], body.set_index(body.columns[0])
    index = pd.Index(body.index.tolist() or pd.RangeIndex(0))
    titled = header.notna().to_numpy()
    return pd.DataFrame(body.to_numpy()[:, titled], index, header[titled].tolist(), dtype=object)


def _rows(sheet: Any, place: str) -> list[Any]:
    rows = list(islice(sheet.iter_rows(values_only=True), EXCEL_ROWS + 1))
    if len(rows) > EXCEL_ROWS:
        raise InputError(f"{place} has more rows than a worksheet can hold")
    return rows


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _decoded(cell: Any) -> Any:
    """A cell that holds JSON or a printed list. Any other stays as it is."""
    try:
        if str(cell).startswith(("[", "(")):
            cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).replace("(", "[").replace(")", "]")
        return json.loads(cell)
    except (TypeError, ValueError, RecursionError):
        return cell
