"""pandapower's JSON, read as plain data.

pandapower's own loader imports the modules and builds the objects that a file names, and follows
paths in it. Here only tables of plain values are read; controllers and the like are never built.
"""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.readers.pandapower.file_tables import checked_settings, net_of, table_names, typed

_SETTINGS = ["sn_mva", "sn_kva", "f_hz", "version", "format_version", "name"]


def net_from_json(text: str, name: str) -> Any:
    """The net's tables, in the installed format."""
    saved = _decoded(text, name)
    if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
        saved = _decoded(saved.get("_object"), name)
    if not isinstance(saved, dict) or not isinstance(saved.get("bus"), dict):
        raise InputError(f"{name}: this JSON is not a net that pandapower.to_json wrote")
    given = {key: _scalar(saved[key], name) for key in _SETTINGS if key in saved}
    if isinstance(old := saved.get("parameters"), dict):  # where early versions kept the settings
        given = old.get("parameter", old) | given
    settings = checked_settings(given, name)
    keys = sorted(table_names() & saved.keys())
    tables = {key: _table(saved[key], f"{name}: the table {key}") for key in keys}
    return net_of(tables, settings, name)


def _scalar(value: Any, name: str) -> Any:
    """A numpy scalar is saved as an object, with its number as text."""
    if not isinstance(value, dict):
        return value
    is_text = "str" in str(value.get("_class"))
    return value.get("_object") if is_text else _decoded(value.get("_object"), name)


def _decoded(value: Any, place: str) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is not valid JSON: {error}") from None


def _table(saved: Any, place: str) -> Any:
    content: Any = _decoded(saved.get("_object"), place) if isinstance(saved, dict) else None
    try:
        if saved.get("orient") == "columns":
            frame = pd.DataFrame(content, dtype=object).rename(index=int)
            return typed(frame, saved.get("dtype", {}), place)
        index = pd.Index(content["index"] or pd.RangeIndex(0))
        frame = pd.DataFrame(content["data"], index, content["columns"], dtype=object)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{place} does not have matching columns, index and data") from None
    if any(len(row) != frame.shape[1] for row in content["data"]):
        raise InputError(f"{place} has a short row")
    return typed(frame, saved.get("dtype", {}), place)
