"""`solved.m`: the user's MATPOWER case, with a dispatch in its tables."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, first_bytes
from acopf_lib.grid.case import Case
from acopf_lib.readers.matpower.format import COLUMNS, CONSTANTS
from acopf_lib.readers.matpower.struct import Rows
from acopf_lib.readers.matpower.tables import MatpowerTables
from acopf_lib.readers.matpower.updated_tables import TableRows, current_tables, put

_MARK = "%SOLVED  A case with an AC dispatch, written by acopf_lib."
_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
_FIRST_RESULT = {"bus": "LAM_P", "gen": "MU_PMAX", "branch": "PF", "dcline": "MU_PMIN"}


def is_matpower(case: Case) -> bool:
    """Whether a case was read from MATPOWER or PYPOWER data, so that `solved_text` applies."""
    return isinstance(case.origin.tables, MatpowerTables)


def is_solved_file(path: PathLike) -> bool:
    """Whether a file holds text from `solved_text`."""
    try:
        return Path(path).is_file() and _MARK.encode() in first_bytes(Path(path))[:200].splitlines()
    except OSError:
        return False


def solved_text(
    case: Case,
    voltage: Complexes,
    controls: Floats,
    price: Complexes,
    limits: Mapping[str, Any] | None = None,
) -> str:
    """The case as a MATPOWER file that a power flow finds solved. Write it as UTF-8.

    `voltage` and `price` follow `case.buses`, and `controls` follows `case.controls`. Prices that
    are NaN are not written. `limits` has the limits' multipliers, signed as in `Shadows`.
    Raises InputError for a case that the format cannot hold.
    """
    if not is_matpower(case):
        raise InputError(f"{case.name}: only MATPOWER or PYPOWER data can be written as solved.m")
    tables = current_tables(case)
    _clear_results(tables)
    _put_dispatch(tables, case, voltage, controls)
    _put_flows(tables, case, voltage)
    if np.isfinite(price).all():
        put(tables, "bus", LAM_P=price.real, LAM_Q=price.imag, MU_VMAX=0.0, MU_VMIN=0.0)
    if limits is not None:
        _put_multipliers(tables, case, limits)
    _give_islands_a_slack(tables["bus"], case)
    fields = {"version": "2", "baseMVA": case.base_mva} | case.origin.tables.fields
    fields |= {name: table.values for name, table in tables.items()}
    fields = {k: v for k, v in fields.items() if k in ("gen", "branch") or np.size(v)}
    notes = [f"%   {note}" for note in _notes(case, limits is not None)]
    return "\n".join(["function mpc = solved", _MARK, *notes, *_statements("mpc", fields), ""])


def _clear_results(tables: TableRows) -> None:
    """Also in the rows that are out of service."""
    for name, first in _FIRST_RESULT.items():
        tables[name].values[:, COLUMNS[name].index(first) : len(COLUMNS[name])] = 0
    for name, outputs in {"gen": ["PG", "QG"], "dcline": ["PF", "PT", "QF", "QT"]}.items():
        tables[name].values[:, [COLUMNS[name].index(column) for column in outputs]] = 0


def _put_dispatch(tables: TableRows, case: Case, voltage: Complexes, controls: Floats) -> None:
    gen, dc, vm = case.generators, case.dc_lines, np.abs(voltage)
    at = case.controls
    pg, qg = controls[at.pg], controls[at.qg]
    sent, q_from, q_to = controls[at.dc_p], controls[at.dc_q_from], controls[at.dc_q_to]
    qg = np.where(np.isnan(gen.q_per_p), qg, gen.q_per_p * pg)
    received = sent - dc.loss_mw - dc.loss_share * sent
    put(tables, "bus", VM=vm, VA=np.angle(voltage, deg=True))
    put(tables, "gen", PG=pg, QG=qg, VG=vm[gen.bus])
    put(tables, "dcline", PF=sent, PT=received, QF=q_from, QT=q_to)
    put(tables, "dcline", VF=vm[dc.from_bus], VT=vm[dc.to_bus])


def _put_multipliers(tables: TableRows, case: Case, limits: Mapping[str, Any]) -> None:
    control, at = limits["control"], case.controls
    put(tables, "branch", MU_SF=limits["rating"].real, MU_ST=limits["rating"].imag)
    for table, name, saved in [
        ("bus", "MU_V{}", limits["voltage"]),
        ("gen", "MU_P{}", control[at.pg]),
        ("gen", "MU_Q{}", control[at.qg] * np.isnan(case.generators.q_per_p)),
        ("branch", "MU_ANG{}", limits["angle"]),
        ("dcline", "MU_P{}", control[at.dc_p]),
        ("dcline", "MU_Q{}F", control[at.dc_q_from]),
        ("dcline", "MU_Q{}T", control[at.dc_q_to]),
    ]:
        sides = {name.format("MAX"): saved.clip(0), name.format("MIN"): (-saved).clip(0)}
        put(tables, table, **sides)


def _put_flows(tables: TableRows, case: Case, voltage: Complexes) -> None:
    branch = case.branches
    near, far = voltage[branch.from_bus] / branch.ratio, voltage[branch.to_bus]
    series = (near - far) / branch.z
    s_from = case.base_mva * near * np.conj(series + 1j * branch.b_from * near)
    s_to = case.base_mva * far * np.conj(1j * branch.b_to * far - series)
    put(tables, "branch", PF=s_from.real, QF=s_from.imag, PT=s_to.real, QT=s_to.imag)


def _give_islands_a_slack(bus: Rows, case: Case) -> None:
    """A power flow needs a reference bus with a generator in each island."""
    kind, islands, powered = bus["BUS_TYPE"], case.islands, case.generators.bus
    if not islands.any() and (kind[powered] == CONSTANTS["PV"]).any():
        return  # it then takes a PV bus by itself
    for island in np.setdiff1d(islands[powered], islands[powered[case.buses.reference[powered]]]):
        kind[(islands == island) & case.buses.reference] = CONSTANTS["PQ"]
        candidates = powered[islands[powered] == island]
        kind[candidates[kind[candidates].argmax()]] = CONSTANTS["REF"]
    bus.values[bus.rows, COLUMNS["bus"].index("BUS_TYPE")] = kind


def _notes(case: Case, priced: bool) -> Iterator[str]:
    if not priced:
        yield "The dispatch is not a solver's optimum, so any multipliers here are 0."
    if len(case.dc_lines):
        yield "A power flow needs toggle_dcline(mpc, 'on') to see the DC lines."
    if np.isfinite(case.branches.current_mva).any():
        yield "RATE_A limits current: read this with current_limits, or opf.flow_lim = 'I'."
    if not np.isnan(case.generators.q_per_p).all():
        yield "Dispatchable loads keep their power factor: read this with constant_power_factor."


def _statements(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _statements(f"{name}.{field}", part)
    elif isinstance(value, np.ndarray):
        opener, closer = "{}" if value.dtype == object else "[]"
        yield ""
        if titles := COLUMNS.get(name.removeprefix("mpc.")):
            yield "%\t" + "\t".join(titles[: value.shape[1]])
        yield f"{name} = {opener}"
        yield from ("\t" + "\t".join(map(_literal, row)) + ";" for row in value.tolist())
        yield f"{closer};"
    else:
        yield f"{name} = {_literal(value)};"


def _literal(value: str | float) -> str:
    """Text in quotes and on one line, or a number with every digit that it needs."""
    if isinstance(value, str):
        return "'" + _CONTROL_CHARACTERS.sub(" ", value).replace("'", "''") + "'"
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
