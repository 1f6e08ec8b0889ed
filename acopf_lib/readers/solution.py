"""A user's dispatch, from wherever it was written, on the elements of the problem at hand."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError, InputWarning, warn
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.point import Point
from acopf_lib.readers.load import is_net, load_case
from acopf_lib.readers.matpower.struct import Struct, table_of
from acopf_lib.readers.matpower.tables import MatpowerTables
from acopf_lib.readers.pandapower.saved import SavedNet
from acopf_lib.readers.profiles.results import TABLES, point_of_tables, table_name


def read_point(solved: Any, horizon: Horizon) -> Point:
    """`solved` is a solved case or net, one for each period, or tables as `--out` writes them.

    None stands for the point that is stored in the case itself.
    """
    if tables := _tables(solved):
        return point_of_tables(tables, horizon)
    sources = solved if isinstance(solved, list | tuple) else [solved]
    if len(sources) != len(horizon):
        raise InputError(
            f"{horizon.case.name}: the problem has {len(horizon)} periods, and the dispatch "
            f"{len(sources)}; give a solved case for each period, or tables with a column 'period'"
        )
    return Point.joined([_of_one(source, horizon.period(t)) for t, source in enumerate(sources)])


def input_files(solved: Any) -> list[Path]:
    """The files that `read_point` reads, so that no output replaces them."""
    parts = _tables(solved).values() or (solved if isinstance(solved, list | tuple) else [solved])
    return [Path(part) for part in parts if isinstance(part, str | os.PathLike)]


def _tables(solved: Any) -> dict[str, Any]:
    """The tables that `solved` holds or names, by their names; none if it is a solved case."""
    if isinstance(solved, list | tuple) and len(solved) == 1:
        solved = solved[0]
    if name := table_name(solved):
        return {name: solved}
    if isinstance(solved, str | os.PathLike) and Path(solved).is_dir():
        files = {name: Path(solved, f"{name}.csv") for name in TABLES}
        if not files["generators"].exists():
            raise InputError(f"{solved}: the folder has no generators.csv")
        return {name: path for name, path in files.items() if path.exists()}
    if hasattr(solved, "write_tables") or hasattr(solved, "pg_mw"):  # one of our own results
        return {name: getattr(solved, name) for name in TABLES if hasattr(solved, name)}
    if isinstance(solved, Mapping) and not is_net(solved) and "bus" not in solved:
        unknown = [name for name in solved if name not in {*TABLES, "branches"}]
        if unknown or not solved:
            found = f"a table {unknown[0]!r}" if unknown else "no table"
            raise InputError(f"the dispatch has {found}; its tables are {', '.join(TABLES)}")
        return {name: solved[name] for name in TABLES if name in solved}
    parts = solved if isinstance(solved, list | tuple) else [solved]
    names = [table_name(part) for part in parts]
    if any(names) and (None in names or len(set(names)) < len(names)):
        raise InputError("a dispatch is a list of solved cases, or one table of each kind")
    return {name: part for name, part in zip(names, parts, strict=True) if name}


def _of_one(source: Any, case: Case) -> Point:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # it is not the problem
        solved = case if source is None else load_case(source)
    if isinstance(saved := solved.origin.tables, SavedNet):
        from acopf_lib.readers.pandapower.results import point_of_net

        if "element" not in case.generators.labels:
            raise InputError(f"{solved.name}: it is a pandapower net, and {case.name} is not")
        point = point_of_net(saved, solved.name, case)
    else:
        point = _of_case(solved, case)
    mine, theirs = case.buses, solved.buses
    at = _places(solved, "bus", mine.id[~mine.internal], theirs.id[~theirs.internal], case)
    mw = theirs.load_mw[~theirs.internal][at] - mine.load_mw[~mine.internal]
    hidden = np.isnan(point.controls[0, case.controls.pg]) & (case.generators.id < 0)
    if abs(mw).max() > 1e-4 * case.base_mva and not hidden.any():
        bus = mine.id[~mine.internal][abs(mw).argmax()]
        warn(f"{solved.name}: its loads are not those of {case.name}, least of all at bus {bus}")
    return point


def _places(solved: Case, noun: str, wanted: Ints, given: Ints, case: Case) -> Ints:
    """Where each wanted number stands among the given ones, which must be the same numbers."""
    for ids, others, has, lacks in [(wanted, given, case, solved), (given, wanted, solved, case)]:
        for number in np.setdiff1d(ids, others)[:1]:
            cause = f"{noun} {number} is in {has.name} and not in {lacks.name}"
            raise InputError(f"{solved.name}: it is a point for another case: {cause}")
    order = np.argsort(given)
    return np.asarray(order[np.searchsorted(given, wanted, sorter=order)])


def _of_case(solved: Case, case: Case) -> Point:
    """With every angle the same, a case holds no voltages but the set points of its generators."""
    gen, own, dc = solved.generators[solved.generators.id > 0], case.generators, case.dc_lines
    at = _places(solved, "bus", case.buses.id, solved.buses.id, case)
    position = {row: k for k, row in enumerate(own.id.tolist())}
    g = np.array([position.get(row, -1) for row in gen.id.tolist()], int)
    bus = np.append(case.buses.id[own.bus], -1)[g]
    for k in np.flatnonzero(bus != solved.buses.id[gen.bus])[:1]:
        cause = f"{describe(gen, k)} is not in service at bus {solved.buses.id[gen.bus[k]]}"
        raise InputError(f"{solved.name}: it is a point for another case: in {case.name}, {cause}")
    # Added storage is in a solved case's loads, so its output follows from the balance.
    p, q, on = np.where(own.id < 0, np.nan, 0), np.zeros(len(own)), own.id < 0
    p[g], q[g], on[g] = gen.pg_mw, gen.qg_mvar, True
    vm, va, flows = solved.buses.vm[at], solved.buses.va_deg[at], np.full((3, len(dc)), np.nan)
    held = np.where(np.isin(np.arange(len(vm)), own.bus[g]), vm, np.nan)
    if isinstance(solved.origin.tables, MatpowerTables):
        struct = Struct(solved.name, {**solved.origin.tables.fields, "version": "2"}, pypower=False)
        lines = table_of(struct, "dcline").at(dc.id - 1)
        _places(solved, "DC line row", dc.id, solved.dc_lines.id, case)
        flows = np.array([lines["PF"], lines["QF"], lines["QT"]])
        held[own.bus[g]] = _set_points(struct, gen.id, held[own.bus[g]], bus)
        held[np.r_[dc.from_bus, dc.to_bus]] = np.r_[lines["VF"], lines["VT"]]
    elif len(dc):
        raise InputError(f"{solved.name}: it does not hold the flows of its DC lines")
    if len(va) > 1 and np.ptp(va) == 0:
        vm, va = held, np.full(len(va), np.nan)
    return Point.of(case, vm[None], va[None], p[None], q[None], flows[:, None], on[None])


def _set_points(struct: Struct, rows: Ints, stored: Floats, buses: Sequence[int] | Ints) -> Floats:
    """VG, for a generator at a bus of type PV or REF. A row that the file lacks keeps `stored`."""
    bus, gen = table_of(struct, "bus"), table_of(struct, "gen")
    given = np.where(
        rows <= len(gen), np.append(gen["VG"], 0)[np.minimum(rows - 1, len(gen))], stored
    )
    return np.where(np.isin(buses, bus["BUS_I"][bus["BUS_TYPE"] == 1]), np.nan, given)
