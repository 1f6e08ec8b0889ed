"""Reading users' files, however their editor saved them."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

import numpy as np

from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike

MAX_FILE_BYTES = 256_000_000

# What is no Unicode is Windows-1252, byte by byte, so that one pasted character garbles no other.
_WINDOWS = {0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_bytes(path: PathLike, name: str | None = None, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file or pipe of at most `limit` bytes."""
    name = name or str(path)
    try:
        with Path(path).open("rb") as file:
            content, size = bytearray(), os.fstat(file.fileno()).st_size  # 0 for a pipe
            while max(size, len(content)) <= limit and (chunk := file.read(2**22)):
                content += chunk
    except IsADirectoryError:
        raise InputError(f"{name}: it is a folder, not a file") from None
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except ValueError as error:
        raise InputError(f"{name!r} is not a usable path: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read: {error.strerror or error}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{name}: the file is over the limit of {limit // 10**6} MB")
    return bytes(content)


def decode(content: bytes, name: str) -> str:
    r"""Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252 or Latin-1. Lines end in "\n"."""
    try:
        text = content.decode(json.detect_encoding(content), "surrogateescape").translate(_WINDOWS)
    except UnicodeDecodeError:
        raise InputError(f"{name}: it holds binary data, or damaged text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text or _CONTROL_CHARACTER.search(text, 0, 4096):
        raise InputError(f"{name}: it holds binary data, not text")
    if "\r" in text:  # CR CR LF is one line end that was converted twice
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def count_words(text: str, separators: str) -> int:
    """The number of runs of other characters, found without making a string of each."""
    marks = bytes(chr(code) not in separators for code in range(256))
    count, piece = 0, 2**20
    for start in range(0, len(text), piece):
        before = text[start - 1] if start else separators[0]
        plain = (before + text[start : start + piece]).encode("latin-1", "replace")
        inside = np.frombuffer(plain.translate(marks), bool)
        count += int(np.count_nonzero(inside[1:] > inside[:-1]))
    return count
