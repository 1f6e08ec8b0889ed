"""The certificate's file: a zip of .npy arrays and one JSON header, with no pickle.

docs/method.md describes the format.
"""

from __future__ import annotations

import json
import math
import operator
import os
import struct
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.base.display import UNITS
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import FileKind, PathLike, first_bytes, replacing
from acopf_lib.grid.security import Outage
from acopf_lib.proof.certificate import (
    BY_ELEMENT,
    CLIQUE_COLUMNS,
    CUT_COLUMNS,
    NODAL_COLUMN,
    Arrays,
    Certificate,
)
from acopf_lib.proof.multipliers import SQUARES

FORMAT, VERSION = "acopf certificate", 3  # a file is written as the lowest version that holds it
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_PACKING = 200  # we write it unpacked, and multipliers hardly compress
MAX_HEADER_BYTES = 2**20
MAX_PERIODS = 100_000
_MULTIPLIER_KINDS = {name: family.dtype for name, family in BY_ELEMENT.items()} | SQUARES
_APART = ("start_output",)  # outside multipliers/, where the first readers refuse a new name
_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_IDENTITY_WIDTHS = {"buses": 1, "branches": 4, "generators": 2}
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError,
    SyntaxError, TokenError, OverflowError, IndexError, struct.error,
)  # fmt: skip


def _is_certificate(path: Path) -> bool:
    """By the header, which comes first: one that was cut short is still of this kind."""
    if (head := first_bytes(path)).startswith(b"PK") and FORMAT.encode() in head:
        return True
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive, archive.open("header.npy") as header:
        return FORMAT.encode() in header.read(MAX_HEADER_BYTES)
    return False


CERTIFICATE = FileKind("a certificate", _is_certificate)


def write_certificate(certificate: Certificate, path: PathLike) -> None:
    """Save a certificate whole or not at all, and never over a file of another kind."""
    curved = any(name.startswith("curve") for period in certificate.periods for name in period)
    newer = certificate.has_nodal_limits or certificate.has_side_rows or curved
    header = {
        "format": FORMAT,
        "version": 3 if certificate.outages else 2 if newer else 1,
        "status": certificate.status,
        "lower_bound": certificate.lower_bound,
        "periods": len(certificate.periods),
        "objective": certificate.objective,
        "about": dict(certificate.about),
    } | ({"outages": certificate.outages} if certificate.outages else {})
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    arrays |= _members("identities", certificate.identities, dict.fromkeys(_IDENTITY_WIDTHS, int))
    arrays |= _members("cuts", certificate.cuts, CUT_COLUMNS)
    arrays |= _members("cliques", certificate.cliques, CLIQUE_COLUMNS | NODAL_COLUMN)
    for t, period in enumerate(certificate.periods):
        for name, values in period.items():
            folder = "starts" if name in _APART else "multipliers"
            arrays |= _members(f"{folder}/{t}", {name: values}, _MULTIPLIER_KINDS)
    with replacing(path, CERTIFICATE) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _members(folder: str, arrays: Arrays, kinds: Mapping[str, type]) -> Arrays:
    return {f"{folder}/{name}": np.asarray(values, kinds[name]) for name, values in arrays.items()}


def certificate_of(saved: Any) -> Certificate | None:
    """That of a saved file or of a result. A result that proved nothing has none."""
    if isinstance(saved, str | os.PathLike):
        return read_certificate(saved)
    if isinstance(certificate := getattr(saved, "certificate", saved), Certificate):
        return certificate
    if not hasattr(saved, "certificate"):
        kind = type(saved).__name__
        raise InputError(f"a certificate is a result of `bound` or the file it saved, not a {kind}")
    return None


def read_certificate(path: PathLike) -> Certificate:
    """Load a saved file, checking each array's type and shape. Damage raises InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > min(MAX_UNPACKED_BYTES, MAX_PACKING * Path(path).stat().st_size + 2**24):
                raise InputError(
                    f"{path}: it unpacks to {unpacked} bytes, too many for a certificate"
                )
            names = archive.namelist()
            _require(len(set(names)) == len(names), "a member is repeated")
            return _parse(archive, path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: not a certificate, or a damaged one ({error})") from None


def _parse(archive: zipfile.ZipFile, path: PathLike) -> Certificate:
    _require(archive.getinfo("header.npy").file_size <= MAX_HEADER_BYTES, "its header is too long")
    header = json.loads(_array(archive, "header", np.uint8).tobytes())
    _require(header["format"] == FORMAT, "its header names another format")
    if header["version"] not in range(1, VERSION + 1):
        raise InputError(f"{path}: format version {header['version']} needs a newer acopf-lib")
    status, bound, count = header["status"], header["lower_bound"], header["periods"]
    bounded = status == "bounded" and math.isfinite(bound)
    _require(bounded or status == "infeasible", "it makes no claim")
    _require(0 < count <= MAX_PERIODS, f"it has {count} periods")

    identities = {table: _array(archive, f"identities/{table}", int) for table in _IDENTITY_WIDTHS}
    for table, width in _IDENTITY_WIDTHS.items():
        _require(
            identities[table].shape[1:] == (width,), f"its list of {table} has the wrong shape"
        )
    periods, buses = _periods(archive, count, identities), len(identities["buses"])
    cuts = _table(archive, "cuts", CUT_COLUMNS)
    _within(cuts, branch=len(identities["branches"]), family=4, period=count)
    _require(bool(np.all(abs(cuts["direction"]) < 1e100)), "a cut has no direction")
    nodal = NODAL_COLUMN if "cliques/plane.npy" in archive.namelist() else {}
    cliques = _table(archive, "cliques", CLIQUE_COLUMNS | nodal)
    _within(cliques, **dict.fromkeys(nodal, 3))
    _within(cliques, bus=buses, period=count, square=2**31, cut=2**31)
    _require(bool(np.all(abs(cliques["factor"]) < 1e100)), "a cut has no factor")
    objective, bound = header.get("objective", "cost"), bound if bounded else None
    _require(objective in UNITS, "its objective is not known")
    about = header["about"]
    outages = tuple(
        Outage(*(tuple(map(operator.index, rows)) for rows in lost))
        for lost in header.get("outages", ())
    )
    _require(len(outages) in (0, count - 1), "its outages are not those of its states")
    return Certificate(status, bound, periods, identities, cuts, about, cliques, objective, outages)


def _periods(archive: zipfile.ZipFile, count: int, identities: Arrays) -> list[Arrays]:
    periods: list[dict[str, NDArray[Any]]] = [{} for _ in range(count)]
    for member in archive.namelist():
        if member.startswith(("multipliers/", "starts/")):
            _require(member.endswith(".npy"), f"{member} is not an array")
            top, t, name = member.removesuffix(".npy").split("/")
            _require(t == str(int(t)) and 0 <= int(t) < count, f"it has no period {t}")
            period, folder = periods[int(t)], f"{top}/{t}"
            if name not in SQUARES:
                table, kind = BY_ELEMENT[name].element, BY_ELEMENT[name].dtype
                period[name] = values = _array(archive, f"{folder}/{name}", kind)
                _require(values.shape == identities[table].shape[:1], f"{name} has the wrong shape")
            elif name not in period:
                period |= _table(archive, folder, SQUARES)
                _within(period, clique_bus=len(identities["buses"]))
    _require(all("balance" in period for period in periods), "a period has no prices")
    return list(periods)


def _table(archive: zipfile.ZipFile, folder: str, columns: Mapping[str, type]) -> Arrays:
    table = {name: _array(archive, f"{folder}/{name}", kind) for name, kind in columns.items()}
    size = next(iter(table.values())).size
    _require(all(values.shape == (size,) for values in table.values()), f"{folder} is ragged")
    return table


def _within(table: Arrays, **limits: int) -> None:
    for name, limit in limits.items():
        _require(bool(np.all((table[name] >= 0) & (table[name] < limit))), f"a cut has no {name}")


def _array(archive: zipfile.ZipFile, name: str, kind: type) -> NDArray[Any]:
    """Read one member without believing the size that its own header states."""
    info = archive.getinfo(f"{name}.npy")
    _require(info.compress_type in _PACKINGS, f"{name} is packed in an unknown way")
    with archive.open(info) as member:
        _require(np.lib.format.read_magic(member) == (1, 0), f"{name} is not a plain array")
        shape, by_column, stored = np.lib.format.read_array_header_1_0(member)
        _require(np.can_cast(stored, kind, "equiv"), f"{name} has the wrong type")
        values = np.frombuffer(member.read(info.file_size), stored)
    return values.reshape(shape, order="F" if by_column else "C").astype(kind)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
