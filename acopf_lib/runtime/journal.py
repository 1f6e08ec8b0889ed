"""The rows of a long job, kept as they end in a file beside its table, so that it can resume."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, Self

from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_writable, first_bytes, first_words

Row = dict[str, Any]
HEADER = b"acopf journal 1\n"


class Journal:
    """TABLE.journal has a line for each row: a digest of the row with its job's key, then the row.

    So another job's rows, and a line that a crash cut short, are passed over. Lines are only ever
    added, until the user deletes the table to start afresh. With no table, nothing is kept.
    """

    def __init__(self, table: PathLike | None, key: str, columns: Sequence[str]) -> None:
        self.table, self.key = None if table is None else Path(table), key
        self.rows: list[Row] = []
        self.file: IO[bytes] | None = None
        if self.table is None:
            return
        self.path = Path(f"{table}.journal")
        check_writable(self.table)
        check_writable(self.path)
        heading, kept = _head(self.table), _head(self.path)
        if heading.strip() and first_words(heading)[: len(columns)] != list(columns):
            raise InputError(f"{table}: it holds something else, so it was left alone")
        if not (kept.startswith(HEADER) or HEADER.startswith(kept)):
            raise InputError(f"{self.path}: it holds something else, so it was left alone")
        self.resumes = bool(heading) and kept.startswith(HEADER)
        if self.resumes:
            lines = (line.partition(b" ") for line in self.path.read_bytes().splitlines())
            self.rows = [
                json.loads(row) for checksum, _, row in lines if checksum == self._checksum(row)
            ]

    def keep(self, row: Row) -> None:
        """Append a row to the file at once, so that a crash cannot lose it."""
        if self.table is None:
            return
        text = json.dumps(row).encode()
        try:
            if self.file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.file = self.path.open("ab" if self.resumes else "wb", buffering=0)
                self.file.write(b"\n" if self.resumes else HEADER)
            self.file.write(b"%s %s\n" % (self._checksum(text), text))
        except OSError as error:
            raise InputError(f"{self.path}: cannot write: {error.strerror or error}") from None

    def _checksum(self, row: bytes) -> bytes:
        return hashlib.sha256(self.key.encode() + row).hexdigest()[:16].encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.file is not None:
            self.file.close()


def _head(path: Path) -> bytes:
    try:
        return first_bytes(path) if path.exists() else b""
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
