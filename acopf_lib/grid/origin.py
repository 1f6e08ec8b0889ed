"""Where a case came from, which is no part of the problem that it states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acopf_lib.base.files import PathLike


@dataclass(frozen=True, eq=False)
class Origin:
    """`files` were read to make the case, so no output may replace them.

    `tables` is the reader's own copy of the source, from which a dispatch is written back in the
    source's format. Unpickling it must import nothing heavy, since a case goes to every worker.
    A case `has_controls` if its source lets taps or shunts move, which the case holds still.
    """

    files: tuple[Path, ...] = ()
    tables: Any = None
    has_controls: bool = False
    has_default_costs: bool = False

    def with_file(self, path: PathLike) -> Origin:
        """A copy that also names this input, such as a profile."""
        return replace(self, files=(*self.files, Path(path).expanduser().resolve()))
