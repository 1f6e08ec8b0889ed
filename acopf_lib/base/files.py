"""Writing files so that an existing one is never left half written, or lost by a slip."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

from acopf_lib.base.errors import InputError

PathLike = str | os.PathLike[str]


class FileKind(NamedTuple):
    """A kind of output, and the test of whether an existing file is one."""

    name: str
    includes: Callable[[Path], bool]


def first_bytes(path: Path) -> bytes:
    """As much of a file as it takes to tell its kind."""
    with path.open("rb") as file:
        return file.read(4096)


def first_words(heading: bytes) -> list[str]:
    """The first words of a table, in whatever encoding and dialect a spreadsheet saved it."""
    return re.findall(r"\w+", heading.replace(b"\0", b"").decode("ascii", "ignore"))


def check_writable(path: PathLike, kind: FileKind | None = None) -> None:
    """Refuse an output path before the work whose result would be lost.

    An output of a `kind` may replace only an empty file, or another of that kind.
    """
    try:
        target = Path(os.path.realpath(path))
        fault = _obstacle(target)
        if kind and not fault and target.exists() and target.stat().st_size:
            fault = None if kind.includes(target) else f": the file there is not {kind.name}"
    except (OSError, ValueError) as error:  # too long a name, a loop of links, a closed folder
        fault = f": {getattr(error, 'strerror', None) or error}"
    if fault:
        raise InputError(f"{path}: cannot write{fault}")


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[object]) -> None:
    """Refuse an output that is one of the inputs, under any name. Inputs need not be paths."""
    paths = [given for given in inputs if isinstance(given, str | os.PathLike)]
    for output, given in product(filter(None, outputs), paths):
        if same_file(output, given):
            name = Path(given).name
            raise InputError(f"{output}: cannot write: that would overwrite the input {name}")


def same_file(output: PathLike, given: PathLike) -> bool:
    """Whether two paths lead to one existing file, by any links."""
    try:
        return Path(output).resolve().samefile(Path(given).expanduser())
    except (OSError, RuntimeError, ValueError):  # one of them is not there
        return False


def _obstacle(target: Path) -> str | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = target.stat().st_mode
        if not stat.S_ISREG(mode):
            return ": it is a folder" if stat.S_ISDIR(mode) else ": it is not a regular file"
        if not (mode & 0o222 and os.access(target, os.W_OK)):
            return ": it is read-only"
    folder = next(parent for parent in target.parents if parent.exists())
    return None if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK) else f" in {folder}"


@contextmanager
def replacing(path: PathLike, kind: FileKind | None = None) -> Iterator[Path]:
    """Yield a draft path, with the same suffix, that takes the place of `path` on success."""
    check_writable(path, kind)
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # there is no earlier file, or the disk keeps no permissions
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
