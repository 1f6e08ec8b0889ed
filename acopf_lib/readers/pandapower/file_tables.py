"""A net from the plain tables and settings of a file, in the installed pandapower's format."""

from __future__ import annotations

import copy
import functools
import re
from collections.abc import Mapping
from typing import Any

import pandapower
import pandas as pd
from pandapower.convert_format import convert_format

from acopf_lib.base.errors import InputError
from acopf_lib.readers.pandapower.saved import RESULTS
from acopf_lib.readers.pandapower.tables import NOT_MODELLED, Elements

_UNUSED = re.compile(r"res_|_|characteristic$|measurement$|group$|line_geodata$")
_CURVES = ["trafo_characteristic_table", "shunt_characteristic_table", "q_capability_curve_table"]
_PLAIN_DTYPE = re.compile(r"bool|boolean|[Uu]?[Ii]nt(8|16|32|64)|[Ff]loat(32|64)")


@functools.cache
def table_names() -> frozenset[str]:
    """The tables that hold the problem or a solution, in this version of pandapower or another."""
    tables = [key for key, value in _empty_net().items() if isinstance(value, pd.DataFrame)]
    used = (key for key in [*tables, *_CURVES, *NOT_MODELLED] if not _UNUSED.match(key))
    return frozenset([*used, *RESULTS])


def checked_settings(saved: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The base power, the frequency and the versions. Up to 2.0.0, a version is a number."""
    version = saved.get("version")
    if "sn_kva" in saved or re.match(r"[01](\.|$)", str(version)):
        raise InputError(
            f"{name}: its format is from before pandapower 2, which changed units and signs; "
            "open it in pandapower, and save it again with pandapower.to_json"
        )
    settings = {"format_version": version, **saved}
    for key in ("version", "format_version"):
        if not re.match(r"\d+(\.\d|$)", str(settings.get(key))):
            raise InputError(f"{name}: {key} is missing or is not valid")
        settings[key] = str(settings[key])
    for key in ("sn_mva", "f_hz"):
        if not isinstance(settings.get(key), int | float):
            raise InputError(f"{name}: {key} is missing or is not valid")
    kept = {key: settings[key] for key in ("version", "format_version", "sn_mva", "f_hz")}
    return kept | {"name": str(saved.get("name") or "")}


def net_of(tables: Mapping[str, Any], settings: Mapping[str, Any], name: str) -> Any:
    """The net that has these tables, and an empty one for each that is missing."""
    net = empty_net()
    net.update({**tables, **settings})
    # A controller is an object, which is never built. Its row says only that there was one.
    controllers = net.controller.reindex(columns=["in_service"])
    net.controller = empty_net().controller
    for kind in ("trafo", "trafo3w"):
        table = Elements(net, name, kind)
        points = table.frame.filter(regex=r"^vk.*_characteristic$").notna().any(axis=1)
        table.refuse(
            table.flag("tap_dependent_impedance", default=False) & points.to_numpy(),
            "its impedance follows a stored object; load the net in pandapower and pass that",
        )
    net = convert_format(net)
    net.controller = net.controller.reindex(controllers.index).assign(**controllers)
    return net


def empty_net() -> Any:
    """A new net with no elements."""
    return copy.deepcopy(_empty_net())


@functools.cache
def _empty_net() -> Any:
    return pandapower.create_empty_network()  # far slower than a copy


def typed(frame: Any, dtypes: Mapping[str, Any], place: str) -> Any:
    """The table with the types that were saved beside it.

    A cast would turn 'false' into true and 1.5 into 1, so a column that it would change stays as
    it is. If that column matters, it is refused when it is read, with the element's name.
    """
    if not frame.columns.is_unique:
        raise InputError(f"{place} has a repeated column")
    for column, dtype in dtypes.items():
        if column in frame and _PLAIN_DTYPE.fullmatch(str(dtype)):
            try:
                cast = frame[column].astype(dtype.replace("float32", "float64"))
            except (TypeError, ValueError, OverflowError):
                continue
            if _plain(cast) == _plain(frame[column]):
                frame[column] = cast
    return frame


def _plain(cells: Any) -> list[Any]:
    return [None if cell is pd.NA or cell != cell else cell for cell in cells.tolist()]
