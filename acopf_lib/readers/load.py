"""One way in for every source of a case."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike
from acopf_lib.grid.case import Case
from acopf_lib.grid.origin import Origin
from acopf_lib.grid.voltage_limits import with_implied_limits
from acopf_lib.readers.matpower.files import read_m, read_mat
from acopf_lib.readers.matpower.network import case_from_struct
from acopf_lib.readers.matpower.struct import Struct
from acopf_lib.readers.stock import stock_path
from acopf_lib.readers.text import decode, read_bytes

CaseSource = Case | PathLike | Mapping[str, Any]

_CONVERT = "in Python, pandapower.to_json(pandapower.{}(path), 'grid.json') converts a net"
_OTHER_FORMATS = {  # by the bytes that they begin with
    rb"\x80[\x02-\x05]|\(dp\d|ccopy_reg\n": (
        "a Python pickle, which can run any code and so is never opened; if you trust it, "
        + _CONVERT.format("from_pickle")
    ),
    rb"SQLite format 3\0": f"an SQLite database; {_CONVERT.format('from_sqlite')}",
    rb"gAAAAA[\w-]{60}": (
        "an encrypted file; load it with pandapower.from_json and its encryption_key, "
        "and save it without one"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as plain XLSX",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed; unpack it first",
}
_BEFORE_JSON = re.compile(r"""(?:\s++|(?:[#%]|//|```|~~~).*+|/\*(?s:.*?)\*/)*+(?=\{\s*")""")
_CLOSING_FENCE = re.compile(r"(?s)\n[ \t]*+(?:```|~~~).*")
_START_OF_A_NET = re.compile(r'(?m)^[ \t]*+\{\s*+"_module": ?"pandapower')


def load_case(
    source: CaseSource, *, current_limits: bool = False, constant_power_factor: bool = False
) -> Case:
    """Read a case from a file, a stock name, a PYPOWER dict or a pandapower net.

    The options apply to MATPOWER and PYPOWER data. `current_limits` reads `rateA` as a limit on
    current, not on apparent power. `constant_power_factor` ties each dispatchable load's Q to its
    P, as MATPOWER does.

    >>> len(load_case("case118").branches)
    186
    """
    options = {"current_limits": current_limits, "constant_power_factor": constant_power_factor}
    if not isinstance(source, str | os.PathLike):
        return _as_case(_read(source), options)
    path, name = _locate(os.fspath(source))
    case = _as_case(_read_file(path, name), options)
    return case.replace(origin=Origin((path.resolve(), *case.origin.files), case.origin.tables))


def _as_case(found: Case | Struct, options: Mapping[str, bool]) -> Case:
    if isinstance(found, Struct):
        return case_from_struct(found, **options)
    if given := [option for option, value in options.items() if value]:
        raise InputError(
            f"{found.name}: {given[0]} applies only while MATPOWER or PYPOWER data is read, "
            "not to a pandapower net or a Case"
        )
    return with_implied_limits(found)


def _read(source: Any) -> Case | Struct:
    if isinstance(source, Case):
        return source
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from acopf_lib.readers.pandapower.net import case_from_net

        return case_from_net(source, str(source.get("name") or "pandapower net"))
    if isinstance(source, Mapping):
        return Struct("PYPOWER case", source)
    raise InputError(
        "a case is a path, a stock name, a PYPOWER dict or a pandapower net, "
        f"not {type(source).__name__}"
    )


def _locate(given: str) -> tuple[Path, str]:
    """The file to read and the case's name. A file wins over a stock case; a folder does not."""
    if not given.strip() or "\0" in given:
        raise InputError(f"{given!r} is not a path or the name of a stock case")
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (Path.expanduser raises for `~nobody`)
    if re.fullmatch(r"[\w -]{1,100}", given) and (path.is_dir() or not os.path.lexists(path)):
        try:
            path = stock_path(given)
        except InputError:
            if not path.is_dir():
                raise
        else:
            return path, path.stem
    return path, given


def _read_file(path: Path, name: str) -> Case | Struct:
    """Read a file by its content, whatever its suffix."""
    content = read_bytes(path, name)
    if struct := read_mat(content, name):
        return struct
    if content.startswith(b"PK\x03\x04"):
        from acopf_lib.readers.pandapower.net import read_workbook

        return read_workbook(content, name)
    for start, what in _OTHER_FORMATS.items():
        if re.match(start, content):
            raise InputError(f"{name}: it is {what}")
    text = decode(content, name)
    if json := _json_in(text, name):
        from acopf_lib.readers.pandapower.net import read_json

        return read_json(json, str(path))
    if path.suffix == ".py":
        raise InputError(f"{name}: Python files are not run; pass load_case the dict it returns")
    return read_m(text, name, path)


def _json_in(text: str, name: str) -> str | None:
    """A JSON object without the comments or the Markdown fence around it, on the same lines."""
    if before := _BEFORE_JSON.match(text):
        body = _CLOSING_FENCE.sub("", text[before.end() :])
        return "\n" * before[0].count("\n") + body
    if net := _START_OF_A_NET.search(text, 0, 100_000):
        line = text.count("\n", 0, net.start()) + 1
        raise InputError(f"{name}: line {line}: a pandapower net begins here; remove what is above")
    return None
