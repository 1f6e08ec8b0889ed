"""Digests of content, by which saved work is known to belong to the problem at hand."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np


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
        fields = dataclasses.fields(thing)
        yield from _parts({field.name: getattr(thing, field.name) for field in fields}, plain)
    elif isinstance(thing, bytes):
        yield thing
    elif thing is None or isinstance(thing, str | int | float | complex):
        yield repr(thing).encode()
    else:
        yield from _parts(plain(thing), plain)
