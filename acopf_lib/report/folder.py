"""The folder of `--out`: a result's tables, and the solved case in its own format."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from acopf_lib.base.files import (
    FileKind,
    PathLike,
    check_apart,
    check_writable,
    first_bytes,
    first_words,
    replacing,
    same_file,
)
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.report.files import csv_text
from acopf_lib.report.solved import SOLVED_KINDS, solved_name

if TYPE_CHECKING:
    import pandas as pd

# table: the columns by which a file of it is known
TABLES = {
    "buses": {"period", "bus", "price", "binding", "source"},
    "generators": {"period", "generator", "pg_mw", "binding", "source"},
    "branches": {"period", "branch", "p_from_mw", "binding", "source"},
    "dc_lines": {"period", "dc_line", "p_from_mw", "binding", "source"},
    "storage": {"period", "storage", "power_mw", "binding", "source"},
    "conflict": {"period", "element", "limit", "share"},
    "outages": {"outage", "generator", "status", "reason"},
    "violations": {"period", "element", "limit", "excess", "violation"},
}
ALWAYS = ("buses.csv", "generators.csv", "branches.csv")


def _is_table(columns: set[str], path: Path) -> bool:
    return columns <= set(first_words(first_bytes(path).splitlines()[0]))


KINDS = {
    **{
        f"{name}.csv": FileKind(f"a result's table of {name}", partial(_is_table, columns))
        for name, columns in TABLES.items()
    },
    **SOLVED_KINDS,
}


def file_names(horizon: Horizon, primal: bool) -> list[str]:
    """The files that a run on this problem may write."""
    dc_lines = "dc_lines.csv" if len(horizon.case.dc_lines) else None
    storage = "storage.csv" if len(horizon.storage) else None
    solved = solved_name(horizon) if primal else None
    outages = "outages.csv" if horizon.security else None
    return [name for name in [*ALWAYS, "conflict.csv", dc_lines, storage, outages, solved] if name]


def check_folder(folder: PathLike, case: Case, names: list[str]) -> None:
    """Refuse a folder in which one of these files would replace an input or a stranger's file."""
    for name in names:
        check_apart([Path(folder, name)], case.origin.files)
        check_writable(Path(folder, name), KINDS[name])


def write_folder(
    folder: PathLike, case: Case, tables: Mapping[str, pd.DataFrame], solved: Mapping[str, str]
) -> None:
    """Write files that belong together. None replaces its forerunner until all are written.

    What an earlier run left would be taken for this one's. So an empty table still replaces that
    run's, and its solved case goes if there is no new one.
    """
    earlier = [name for name in KINDS if _is_earlier_output(Path(folder, name), case)]
    texts = {
        f"{name}.csv": csv_text(table)
        for name, table in tables.items()
        if len(table) or f"{name}.csv" in [*ALWAYS, "violations.csv", *earlier]
    } | dict(solved)
    check_folder(folder, case, list(texts))
    with ExitStack() as drafts:
        for name, text in texts.items():
            draft = drafts.enter_context(replacing(Path(folder, name)))
            draft.write_bytes(text.encode(errors="backslashreplace"))
    for name in set(earlier) - set(texts):
        with suppress(OSError):
            Path(folder, name).unlink()


def _is_earlier_output(path: Path, case: Case) -> bool:
    with suppress(OSError):
        ours = path.is_file() and path.stat().st_size > 0 and KINDS[path.name].includes(path)
        return ours and not any(same_file(path, given) for given in case.origin.files)
    return False
