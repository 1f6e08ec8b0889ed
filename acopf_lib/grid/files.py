"""Writing files so that an existing one is never left half written."""

from __future__ import annotations

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acopf_lib.grid.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse an output path before the work whose result would be lost."""
    try:
        fault = _obstacle(Path(os.path.realpath(path)))
    except (OSError, ValueError) as error:  # too long a name, a loop of links, a closed folder
        fault = f": {getattr(error, 'strerror', None) or error}"
    if fault:
        raise InputError(f"{path}: cannot write{fault}")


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
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft path, with the same suffix, that takes the place of `path` on success."""
    check_writable(path)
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
