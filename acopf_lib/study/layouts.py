"""A table's columns, from its file in data/layouts/ or from its headings."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.study.cells import gap
from acopf_lib.study.formats import column
from acopf_lib.study.panels import is_papers
from acopf_lib.study.places import SOURCE
from acopf_lib.study.runs import Runs
from acopf_lib.study.show import Column
from acopf_lib.study.tables import Panels

Source: TypeAlias = Runs | pd.DataFrame | pd.Series | Mapping[str, pd.Series]
Columns = dict[str, dict[str, Column]]  # group, then heading
LAYOUTS = SOURCE / "data" / "layouts"


def layout_file(number: int) -> Path:
    """The file that lays out one of the paper's tables."""
    paths = list(LAYOUTS.glob(f"table_{number:02}_*.toml"))
    if len(paths) != 1:
        raise InputError(f"{LAYOUTS}: Table {number} needs one file table_{number:02}_NAME.toml")
    return paths[0]


def declared(number: int, sources: Mapping[str, Source]) -> tuple[str, str, Columns, Panels]:
    """The file name, title, columns and panels of one of the paper's tables."""
    path = layout_file(number)
    layout: Columns = {}
    panels, seen = [], dict[tuple[str, str], str]()
    try:
        given = tomllib.loads(path.read_text(encoding="utf-8"))
        for panel in given["panel"]:
            title = panel.pop("title", "")
            entries = {(g, h): entry for g, group in panel.items() for h, entry in group.items()}
            for (group, heading), entry in entries.items():
                if seen.setdefault((group, heading), entry) != entry:
                    raise InputError(f"two different columns are headed {group}: {heading}")
                source, _, format = (part.strip() for part in entry.partition("|"))
                key = "gap" if source.startswith("gap(") else source.split(".", 1)[-1]
                found = column(_values(source, sources), format, key, heading)
                layout.setdefault(group, {})[heading] = found
            panels.append((title, [*entries]))
        return path.stem, f"Table {number}. {given['title']}", layout, panels
    except KeyError as error:
        raise InputError(f"{path}: missing: {error.args[0]}") from None
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: {error}") from None


def from_headings(columns: pd.DataFrame | Mapping[str, pd.Series | Column], format: str) -> Columns:
    """Columns that are keyed `Group: Heading | format`. `format` serves those that name none."""
    layout: Columns = {}
    for key, values in columns.items():
        label, _, own = str(key).partition(" | ")
        group, _, heading = label.rpartition(": ")
        if not isinstance(values, Column):
            values = column(values, own or format, heading, str(values.name), group)
        layout.setdefault(group, {})[heading] = values
    return layout


def our_rows(layout: Columns) -> list[Any]:
    """The rows of our columns, in order; or of the paper's, if there are no others."""
    groups = [group for name, group in layout.items() if not is_papers(name)] or layout.values()
    return list(dict.fromkeys(row for g in groups for c in g.values() for row in c.values.index))


def _values(source: str, sources: Mapping[str, Source]) -> pd.Series:
    if ends := re.fullmatch(r"gap\((.+), *(.+)\)", source):
        return gap(_values(ends[1], sources), _values(ends[2], sources))
    name, _, key = source.partition(".")
    values = sources[name][key] if key else sources[name]
    if not isinstance(values, pd.Series):
        raise InputError(f"{source} is not one column")
    return values
