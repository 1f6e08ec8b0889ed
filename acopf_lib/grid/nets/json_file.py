"""pandapower's JSON, read as plain data.

pandapower's own loader imports the modules and builds the objects that a file names, and follows
paths in it. Here only tables of plain values are read; controllers and the like are never built.
"""

from __future__ import annotations

import copy
import functools
import json
import re
from typing import Any

import pandapower
import pandas as pd
from pandapower.convert_format import convert_format

from acopf_lib.grid.errors import InputError
from acopf_lib.grid.nets.tables import Elements

_SETTINGS = ["sn_mva", "f_hz", "version", "format_version"]
_UNUSED = re.compile(r"res_|_|controller$|characteristic$|measurement$|group$|.*geodata$")
_CURVES = ["trafo_characteristic_table", "shunt_characteristic_table"]
_PLAIN_DTYPE = re.compile(r"bool|boolean|[Uu]?[Ii]nt(8|16|32|64)|[Ff]loat(32|64)")


def net_from_json(text: str, name: str, also: list[str]) -> Any:
    """The net's tables, in the installed format. `also` names tables of other versions."""
    saved = _decoded(text, name)
    if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
        saved = _decoded(saved.get("_object"), name)
    if not isinstance(saved, dict) or not isinstance(saved.get("bus"), dict):
        raise InputError(f"{name}: this JSON is not a net that pandapower.to_json wrote")
    net = copy.deepcopy(_empty_net())
    tables = [key for key, value in net.items() if isinstance(value, pd.DataFrame)]
    for key in {*tables, *_CURVES, *also} & saved.keys():
        if not _UNUSED.match(key):
            net[key] = _table(saved[key], f"{name}: the table {key}")
    net.update(_settings(saved, name))
    for kind in ("trafo", "trafo3w"):
        table = Elements(net, name, kind)
        table.refuse(
            table.flag("tap_dependent_impedance", default=False),
            "its impedance follows a stored object; load the net in pandapower and pass that",
        )
    return convert_format(net)


@functools.cache
def _empty_net() -> Any:
    return pandapower.create_empty_network(add_stdtypes=False)  # far slower than a copy


def _settings(saved: dict[str, Any], name: str) -> dict[str, Any]:
    given = {"format_version": saved.get("version")} | saved
    settings = {key: given.get(key) for key in _SETTINGS}
    for key, value in settings.items():
        if isinstance(value, dict):  # a numpy scalar
            settings[key] = value = _decoded(value.get("_object"), name)
        if not isinstance(value, str if "version" in key else int | float):
            raise InputError(f"{name}: {key} is missing or is not valid")
    if str(settings["version"]).startswith(("0.", "1.")):
        raise InputError(f"{name}: the format is from before pandapower 2; load and save it there")
    return settings


def _decoded(value: Any, place: str) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is not valid JSON: {error}") from None


def _table(saved: Any, place: str) -> Any:
    content: Any = _decoded(saved.get("_object"), place) if isinstance(saved, dict) else None
    try:
        index = pd.Index(content["index"] or pd.RangeIndex(0))
        frame = pd.DataFrame(content["data"], index, content["columns"], dtype=object)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{place} does not have matching columns, index and data") from None
    if any(len(row) != frame.shape[1] for row in content["data"]) or not frame.columns.is_unique:
        raise InputError(f"{place} has a short row or a repeated column")
    for column, dtype in saved.get("dtype", {}).items():
        if column in frame and _PLAIN_DTYPE.fullmatch(str(dtype)):
            frame[column] = _typed(frame[column], dtype, f"{place}, column {column}")
    return frame


def _typed(cells: Any, dtype: str, place: str) -> Any:
    """Casts would turn 'false' into true and 1.5 into 1, so no value may change."""
    try:
        typed = cells.astype(dtype.replace("float32", "float64"))
        same = _plain(typed) == _plain(cells)
    except (TypeError, ValueError, OverflowError):
        same = False
    if not same:
        raise InputError(f"{place}: a value is not of its type, {dtype}")
    return typed


def _plain(cells: Any) -> list[Any]:
    return [None if cell is pd.NA or cell != cell else cell for cell in cells.tolist()]
