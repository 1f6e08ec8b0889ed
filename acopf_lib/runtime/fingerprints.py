"""Digests of content, by which saved work is known to belong to the problem at hand."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sized
from typing import Any

import numpy as np

# New fields go after these.
_LAST_FIELD_OF_FORMAT_1 = {
    "Case": "idle_branches",
    "Buses": "labels",
    "Branches": "labels",
    "Generators": "labels",
    "DcLines": "labels",
    "Costs": "points",
    "Loads": "mvar",
    "Horizon": "ramp_pmax",
    "Certificate": "cliques",
    "CutRules": "t_ftol",
}


def fingerprint(thing: Any, plain: Callable[[Any], Any] = repr) -> str:
    """A digest of frozen dataclasses, mappings, sequences, arrays, numbers and text.

    `plain` turns anything else into one of those. Stored runs are named by this: keep it stable.

    >>> fingerprint({"a": [1, 2], "b": None}) == fingerprint({"b": None, "a": (1, np.int64(2))})
    True
    >>> fingerprint([[1], 2]) == fingerprint([[1, 2]])
    False
    """
    digest = hashlib.sha256()
    for part in _parts(thing, plain):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()


def keyed_fields(thing: Any) -> dict[str, Any]:
    """The fields of a dataclass that its digest rests on.

    A field that the library's classes gained after format 1 counts only where it is not empty and
    not at its default, and its class's `uses_NAME` is not false. So a new table or column leaves
    every saved key as it is.
    """
    ours = type(thing).__module__.startswith("acopf_lib.")
    last = _LAST_FIELD_OF_FORMAT_1.get(type(thing).__name__) if ours else None
    keyed, is_later = {}, False
    for field in dataclasses.fields(thing):
        value = getattr(thing, field.name)
        used = not is_later or getattr(thing, f"uses_{field.name}", True)
        if field.compare and used and not (is_later and _is_unused(value, field.default)):
            keyed[field.name] = value
        is_later |= field.name == last
    return keyed


def _is_unused(value: Any, default: Any) -> bool:
    if isinstance(value, Sized) and not len(value):
        return True
    if isinstance(value, np.ndarray) and isinstance(default, int | float):
        return np.array_equal(value, np.full(value.shape, default), equal_nan=True)
    return isinstance(value, str | int | float | None) and value == default


def _parts(thing: Any, plain: Callable[[Any], Any]) -> Iterator[bytes]:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        yield f"{thing.dtype.str}{thing.shape}".encode()
        yield thing.tobytes()
    elif isinstance(thing, Mapping):
        yield from _parts(sorted(thing.items(), key=lambda item: repr(item[0])), plain)
    elif isinstance(thing, list | tuple | range | np.ndarray):
        yield f"[{len(thing)}".encode()
        for item in thing:
            yield from _parts(item, plain)
    elif dataclasses.is_dataclass(type(thing)) and thing.__dataclass_params__.frozen:
        yield from _parts(keyed_fields(thing), plain)
    elif isinstance(thing, bytes):
        yield thing
    elif thing is None or isinstance(thing, str | int | float | complex):
        yield repr(thing).encode()
    else:
        yield from _parts(plain(thing), plain)
