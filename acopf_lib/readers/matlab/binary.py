"""MAT-files of versions 5 to 7, after MathWorks' "MAT-File Format".

SciPy's reader trusts the sizes and type codes in a file, so a damaged one can crash the process.
This one checks each against the bytes that are there.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_ARRAYS = 1_000_000
MAX_VARIABLES = 10_000
MAX_NESTING = 32

Element = tuple[int, memoryview]

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800


class Unread:
    """Stands for an object, a function handle, a sparse matrix or an array of structs."""


def is_mat(content: bytes) -> bool:
    """Whether the header ends with a MAT-file's version and byte-order mark."""
    return content[124:128] in (b"\0\1IM", b"\1\0MI")


def variables(content: bytes, budget: Budget | None = None) -> dict[str, Any]:
    """The arrays in a file: structs as dicts, cell arrays as arrays of objects, and text as str."""
    reader = _Reader(budget or Budget(), big_endian=content[126:128] == b"MI")
    stored = list(islice(reader.elements(memoryview(content)[128:]), MAX_VARIABLES + 1))
    if len(stored) > MAX_VARIABLES:
        raise MatlabError(f"it has over {MAX_VARIABLES:,} variables")
    plain = [
        _next(reader.elements(reader.inflate(data))) if kind == _COMPRESSED else (kind, data)
        for kind, data in stored
    ]
    if sum(reader.count_arrays(data) for _, data in plain) > MAX_ARRAYS:
        raise MatlabError(f"it has over {MAX_ARRAYS:,} arrays")
    return dict(reader.array(element, depth=0) for element in plain)


def _damaged() -> MatlabError:
    return MatlabError("the MAT-file is damaged or cut short")


def _next(elements: Iterator[Element]) -> Element:
    if (element := next(elements, None)) is None:
        raise _damaged()
    return element


class _Reader:
    def __init__(self, budget: Budget, *, big_endian: bool) -> None:
        self.big_endian = big_endian
        self.budget, self.unpacked, self.arrays = budget, 0, 0

    def elements(self, data: memoryview) -> Iterator[Element]:
        while len(data):
            kind, size, start = self._word(data), self._word(data[4:]), 8
            if kind >> 16:  # a small element shares eight bytes with its tag
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
            if start + size > len(data):
                raise _damaged()
            yield kind, data[start : start + size]
            data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]

    def inflate(self, data: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        try:
            plain = stream.decompress(data, MAX_UNPACKED_BYTES - self.unpacked + 1)
        except zlib.error:
            raise _damaged() from None
        self.unpacked += len(plain)
        if self.unpacked > MAX_UNPACKED_BYTES:
            raise MatlabError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
        if not stream.eof:
            raise _damaged()
        return memoryview(plain)

    def count_arrays(self, data: memoryview) -> int:
        """The arrays within one, told by their tags, which is far quicker than reading them."""
        words = np.frombuffer(data, ">u4" if self.big_endian else "<u4", len(data) // 8 * 2)
        kind, size = words[::2], words[1::2]
        flags_follow = np.append((kind[1:] == 6) & (size[1:] == 8), False)[: len(kind)]
        return int(np.count_nonzero((kind == _ARRAY) & (flags_follow | (size == 0))))

    def array(self, element: Element, depth: int) -> tuple[str, Any]:
        self.arrays += 1
        self.budget.step(20)
        if self.arrays > MAX_ARRAYS or depth > MAX_NESTING:
            raise MatlabError(f"it has over {MAX_ARRAYS:,} arrays or {MAX_NESTING} nested levels")
        if element[0] != _ARRAY:
            raise _damaged()
        if not len(element[1]):
            return "", np.empty((0, 0))
        parts = self.elements(element[1])
        flags = self._word(_next(parts)[1])
        if flags & 0xFF == _OPAQUE:
            return self._text(_next(parts)), Unread()
        shape, name = self._shape(_next(parts)), self._text(_next(parts))
        return name, self._content(flags, shape, parts, depth) if all(shape) else np.empty((0, 0))

    def _content(self, flags: int, shape: list[int], parts: Iterator[Element], depth: int) -> Any:
        kind, count = flags & 0xFF, math.prod(shape)
        if kind in _NUMERIC:
            values = self._numbers(_next(parts), count)
            if flags & _COMPLEX_FLAG:
                values = values + 1j * self._numbers(_next(parts), count)
            return values.reshape(shape, order="F")
        if kind == _CHAR:
            text, rows = self._text(_next(parts)), shape[0]
            if rows > min(max(len(text), 1), MAX_ARRAYS):
                raise _damaged()
            return text if rows == 1 else [text[row::rows] for row in range(rows)]
        if kind == _CELL:
            cells = (self.array(_next(parts), depth + 1)[1] for _ in range(count))
            return np.fromiter(cells, object).reshape(shape, order="F")
        if kind == _STRUCT and count == 1:
            return {name: self.array(_next(parts), depth + 1)[1] for name in self._fields(parts)}
        return Unread()

    def _fields(self, parts: Iterator[Element]) -> Iterator[str]:
        width, names = self._word(_next(parts)[1]), _next(parts)[1]
        for start in range(0, len(names), max(width, 1)):
            yield bytes(names[start : start + width]).partition(b"\0")[0].decode("latin-1")

    def _shape(self, element: Element) -> list[int]:
        count = len(element[1]) // 4
        if not 2 <= count <= 32:
            raise _damaged()
        return [self._word(element[1][4 * axis :]) for axis in range(count)]

    def _numbers(self, element: Element, count: int) -> NDArray[Any]:
        kind, data = element
        if kind not in _NUMBER_TYPES:
            raise _damaged()
        dtype = np.dtype((">" if self.big_endian else "<") + _NUMBER_TYPES[kind])
        if len(data) != count * dtype.itemsize:
            raise _damaged()
        self.budget.charge(count)
        return np.frombuffer(data, dtype)

    def _text(self, element: Element) -> str:
        if (encoding := _TEXT_TYPES.get(element[0])) is None:
            raise _damaged()
        if encoding in ("utf-16", "utf-32"):
            encoding += "-be" if self.big_endian else "-le"
        return str(element[1], encoding, "replace")

    def _word(self, data: memoryview) -> int:
        return int.from_bytes(data[:4], "big" if self.big_endian else "little")
