"""One way in for every source of a case."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike
from acopf_lib.grid.case import Case
from acopf_lib.grid.voltage_limits import with_implied_limits
from acopf_lib.readers.matpower.files import read_m, read_mat, read_py
from acopf_lib.readers.matpower.network import case_from_struct
from acopf_lib.readers.matpower.struct import Struct
from acopf_lib.readers.matpower.tables import MatpowerTables
from acopf_lib.readers.psse import is_raw, read_raw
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
_NOT_READ = {  # by their suffix, or by what their JSON holds
    r"\.sav$": "a binary PSS/E case",
    r"\.rawx$|\"caseid\"": "PSS/E's RAWX",
    r"\.(?:pwb|aux)$": "a PowerWorld case",
    r"\.epc$": "a PSLF case",
    r"\.dss$": "an OpenDSS circuit",
    r"\.(?:pfd|dgs)$": "a PowerFactory project",
    r"\.(?:xml|xiidm|rdf)$": "a CIM or IIDM model",
    r"\.(?:cdf|uct)$": "an IEEE or UCTE exchange file",
    r"\.nc$": "a PyPSA network",
    r"\"(?:per_unit|baseMVA)\"\s*:": "the JSON of PowerModels or Egret",
}
_BEFORE_JSON = re.compile(r"""(?:\s++|(?:[#%]|//|```|~~~).*+|/\*(?s:.*?)\*/)*+(?=\{\s*")""")
_CLOSING_FENCE = re.compile(r"(?s)\n[ \t]*+(?:```|~~~).*")
_START_OF_A_NET = re.compile(r'(?m)^[ \t]*+\{\s*+"_module": ?"pandapower')


def load_case(
    source: CaseSource, *, current_limits: bool = False, constant_power_factor: bool = False
) -> Case:
    """Read a case from a file, a stock name, a PYPOWER dict or a pandapower net.

    The options apply to all but pandapower nets. `current_limits` reads `rateA` as a limit on
    current, not on apparent power. `constant_power_factor` ties each dispatchable load's Q to its
    P, as MATPOWER does.

    >>> len(load_case("case118").branches)
    186
    """
    options = {"current_limits": current_limits, "constant_power_factor": constant_power_factor}
    if not isinstance(source, str | os.PathLike):
        return _as_case(_read(source), options)
    path, name = _locate(os.fspath(source))
    case = _read_file(path, name, options)
    files = path.resolve(), *case.origin.files
    return case.replace(origin=dataclasses.replace(case.origin, files=files))


def is_net(source: Any) -> bool:
    """Whether something is a pandapower net, told without importing pandapower."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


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
    if is_net(source):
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


def _read_file(path: Path, name: str, options: Mapping[str, bool]) -> Case:
    """Read a file by its content. Its suffix only helps to name a format that is not read."""
    content = read_bytes(path, name)
    try:
        found = _parsed(content, path, name, options)
    except InputError as error:
        is_json = content.lstrip().startswith(b"{") and b"pandapower" not in content
        signs = f"{content.decode('latin-1') if is_json else ''}\n{path.suffix.lower()}"
        for what in (what for sign, what in _NOT_READ.items() if re.search(sign, signs)):
            cause = f"it is {what}, which is not read; export it as a MATPOWER case or a RAW file"
            raise InputError(f"{name}: {cause}") from error
        raise
    was_raw = isinstance(found, Case) and isinstance(found.origin.tables, MatpowerTables)
    return _as_case(found, {} if was_raw else options)


def _parsed(content: bytes, path: Path, name: str, options: Mapping[str, bool]) -> Case | Struct:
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
    if is_raw(text, path.suffix):
        return read_raw(text, name, **options)
    return read_py(text, name) if path.suffix == ".py" else read_m(text, name, path)


def _json_in(text: str, name: str) -> str | None:
    """A JSON object without the comments or the Markdown fence around it, on the same lines."""
    if before := _BEFORE_JSON.match(text):
        body = _CLOSING_FENCE.sub("", text[before.end() :])
        return "\n" * before[0].count("\n") + body
    if net := _START_OF_A_NET.search(text, 0, 100_000):
        line = text.count("\n", 0, net.start()) + 1
        raise InputError(f"{name}: line {line}: a pandapower net begins here; remove what is above")
    return None
