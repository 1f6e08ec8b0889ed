"""The outages of `--secure`: all, a list of rows, a table, or one of MATPOWER's change tables."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError, warn
from acopf_lib.base.graphs import bridges
from acopf_lib.grid.case import Case, branch_rows
from acopf_lib.grid.checks import describe
from acopf_lib.grid.security import Contingency, Outage
from acopf_lib.readers.matpower.files import read_change_table
from acopf_lib.readers.matpower.format import CHANGE_TABLE, CONSTANTS
from acopf_lib.readers.matpower.network import generator_rows
from acopf_lib.readers.stock import stock_file

Entry = tuple[Any, str, int, str]  # an outage's label, a table and its row, and the place
_SWITCHES = {
    (CHANGE_TABLE["CT_TBRCH"], CONSTANTS["BR_STATUS"]): "branch",
    (CHANGE_TABLE["CT_TGEN"], CONSTANTS["GEN_STATUS"]): "generator",
}
_OWN_COLUMNS = "from_bus to_bus bus status binding reason rank".split()  # noqa: SIM905


def is_file_name(given: Any) -> bool:
    """Whether this is neither `all` nor a list of rows."""
    text = isinstance(given, str) and not re.fullmatch(r"(?i)\s*all\s*|[-+\d\s,.]*", given)
    return text or isinstance(given, os.PathLike)


def read_contingencies(given: Any, case: Case) -> tuple[Contingency, ...]:
    """Entries with one label are lost together. What is out of service already changes nothing."""
    branch, gen = case.branches, case.generators
    if given is True or (isinstance(given, str) and given.strip().lower() == "all"):
        given = branch.id[~bridges(branch.from_bus, branch.to_bus, len(case.buses))]
        if not len(given):
            warn(f"{case.name}: the loss of any branch would split it, so `all` is no outage")
            return ()
    if is_file_name(given) and re.fullmatch(r"(?s).*\.m|contab_\w+", str(given)):
        entries = [*_change_table(Path(given))]
    elif is_file_name(given) or hasattr(given, "columns"):
        entries = [*_table(given, case)]
    else:
        entries = [((row,), "branch", row, case.name) for row in dict.fromkeys(branch_rows(given))]
    if not entries:
        raise InputError("no outages were given: name rows of the branch table, a file, or 'all'")

    tables: dict[str, Any] = {"branch": branch, "generator": gen}
    at = {kind: {row: k for k, row in enumerate(of.id.tolist())} for kind, of in tables.items()}
    idle = {"branch": set(case.idle_branches), "generator": set(generator_rows(case)[0].tolist())}
    groups: dict[Any, dict[str, set[int]]] = defaultdict(lambda: {kind: set() for kind in tables})
    for label, kind, row, place in entries:
        if row not in at[kind] and row not in idle[kind]:
            raise InputError(f"{place}: there is no {kind} row {row} to take out")
        groups[label][kind].add(row)

    def contingency(label: Any, rows: dict[str, set[int]]) -> Contingency:
        names = [
            describe(tables[kind], at[kind][row]) if row in at[kind] else f"{kind} row {row}"
            for kind in tables
            for row in sorted(rows[kind])
        ]
        named, lost = (
            [tuple(sorted(r for r in rows[k] if every or r in at[k])) for k in tables]
            for every in (True, False)
        )
        return Contingency(
            label if isinstance(label, str) else listed(names, 6), Outage(*named), Outage(*lost)
        )

    return tuple(contingency(label, rows) for label, rows in groups.items())


def _change_table(path: Path) -> Iterator[Entry]:
    path = path if path.exists() else stock_file(path.name.removesuffix(".m")) or path
    tables = {
        number: name
        for name, number in CHANGE_TABLE.items()
        if name.startswith("CT_T") and name != "CT_TABLE"
    }
    for label, _, table, row, column, how, value in read_change_table(path).tolist():
        place, kind = f"{path.name}, contingency {label:g}", _SWITCHES.get((table, column))
        zeroes = how in (CHANGE_TABLE["CT_REP"], CHANGE_TABLE["CT_REL"]) and value == 0
        if kind is None or not zeroes or row < 1 or row % 1:
            raise InputError(
                f"{place}: its change to column {column:g}, row {row:g} of "
                f"{tables.get(table, table)} is not modelled; only a branch or a generator may be "
                "taken out of service"
            )
        yield label, kind, int(row), place


def _table(source: Any, case: Case) -> Iterator[Entry]:
    from acopf_lib.readers.profiles.generators import GENERATOR
    from acopf_lib.readers.profiles.numerals import whole_number
    from acopf_lib.readers.profiles.roster import Roster
    from acopf_lib.readers.profiles.sheets import shown
    from acopf_lib.readers.profiles.tables import TableKind

    titles = {"branch": "branch(?:row|id|no|number)?", "generator": GENERATOR}
    kind = TableKind(
        "a table of outages",
        titles | {"outage": "outage|contingency|label"},
        "'branch', 'generator' or both, and perhaps 'outage' to name those that go together",
        suspect=r"line|trafo|transformer|load|shunt|dc|^bus$",
        needs=tuple(titles),
    )
    sheet, roster = kind.read(source), Roster(case.name, *generator_rows(case))
    columns = kind.columns(sheet)
    own = _OWN_COLUMNS if {"status", "reason"} <= {*sheet.header[1]} else []
    kind.check_unused(
        sheet, {*columns.values(), *(k for k, t in enumerate(sheet.header[1]) if t in own)}
    )
    cells = {role: sheet.column(k) for role, k in columns.items()}
    spellings: dict[str, str] = {}
    for k, (number, _) in enumerate(sheet.rows):
        name = cells["outage"][k] if "outage" in cells else ""
        label = f"{name:g}" if isinstance(name, float) else name or (k,)
        if isinstance(label, str):
            plain = re.sub(r"\W+$", "", unicodedata.normalize("NFC", label)).casefold()
            if (first := spellings.setdefault(plain, label)) != label:
                warn(f"{sheet.name}, row {number}: {label!r} is another outage than {first!r}")
        given = [
            (role, cells[role][k]) for role in titles if role in cells and cells[role][k] != ""
        ]
        if not given:
            raise sheet.fault(k, "it names no branch and no generator")
        for role, cell in given:
            named = roster.named(cell) if role == "generator" else []
            parts = (
                [roster.ids[named[0]]] if len(named) == 1 else re.split(r"(?<![eE])\+", str(cell))
            )
            if None in (rows := [whole_number(str(part).strip()) for part in parts]):
                raise sheet.fault(
                    k, f"{shown(cell)} is no {role} of {case.name}; give its row, from 1"
                )
            yield from ((label, role, row or 0, f"{sheet.name}, row {number}") for row in rows)
