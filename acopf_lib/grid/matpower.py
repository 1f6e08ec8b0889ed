"""MATPOWER's case struct as a Case, wherever the struct was read from."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.grid.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, Costs, DcLines, Generators, Labels
from acopf_lib.grid.errors import InputError, InputWarning
from acopf_lib.grid.matpower_format import (
    COLUMNS,
    CONSTANTS,
    FEWEST_COLUMNS,
    NOUNS,
    PANDAPOWER_BRANCH_FIELDS,
    UNMODELLED,
)

LineOf = Callable[[str, int], int | None]
_NO_RATING_MVA = 1e10


@dataclass(frozen=True)
class Struct:
    """The fields of a case. `line_of` finds a row of a table, counted from 0, in the file."""

    name: str
    fields: Mapping[str, Any]
    line_of: LineOf = lambda table, row: None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def row_error(self, table: str, row: int, cause: str) -> InputError:
        line = self.line_of(table, row)
        return self.error(
            f"{f'line {line}: ' if line else ''}{NOUNS[table]} row {row + 1}: {cause}"
        )


@dataclass(frozen=True)
class _Rows:
    """Some rows of one table, whose columns go by MATPOWER's names."""

    struct: Struct
    table: str
    values: Floats
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Floats:
        """One column; zeros if the table is too narrow to have it."""
        index = COLUMNS[self.table].index(column)
        return self.values[self.rows, index] if index < self.width else np.zeros(len(self))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def at(self, rows: Ints) -> _Rows:
        return _Rows(self.struct, self.table, self.values, rows)

    def where(self, chosen: Bools) -> _Rows:
        return self.at(self.rows[chosen])

    def refuse(self, bad: Bools, cause: str, shown: Floats | None = None) -> None:
        """Raise for the first bad row, with its entry of `shown` in place of {} in the cause."""
        if bad.any():
            first = int(bad.argmax())
            cause = cause if shown is None else cause.format(f"{shown[first]:.15g}")
            raise self.struct.row_error(self.table, int(self.rows[first]), cause)


def case_from_struct(
    struct: Struct, *, current_limits: bool = False, constant_power_factor: bool = False
) -> Case:
    """The network that MATPOWER would optimise, given this struct."""
    _require_case(struct)
    with np.errstate(all="ignore"):
        every_bus = _table(struct, "bus")
        numbering = _Numbering(every_bus)
        every_branch = _table(struct, "branch")
        branch = numbering.in_service(every_branch, "BR_STATUS", "F_BUS", "T_BUS")
        gen = numbering.in_service(_table(struct, "gen"), "GEN_STATUS", "GEN_BUS")
        dc = numbering.in_service(_table(struct, "dcline"), "BR_STATUS", "F_BUS", "T_BUS")
        parts: dict[str, Any] = {
            "base_mva": _base_mva(struct),
            "buses": _buses(every_bus.where(numbering.live)),
            "branches": _branches(branch, numbering, current_limits),
            "generators": _generators(gen, numbering, constant_power_factor),
            "dc_lines": _dc_lines(dc, numbering),
            "idle_branches": tuple((np.delete(every_branch.rows, branch.rows) + 1).tolist()),
        }
        try:
            case = Case(name=struct.name, **parts)
        except InputError as error:
            raise _located(error, every_bus) from None
    for surprise in _surprises(gen, constant_power_factor):
        warnings.warn(f"{struct.name}: {surprise}", InputWarning, stacklevel=3)
    return case


def _require_case(struct: Struct) -> None:
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in struct.fields]
    if "bus" in missing:
        raise struct.error("it is not a MATPOWER case: it has no bus table")
    if missing:
        raise struct.error(f"the case has no {' and no '.join(missing)}; is it cut short?")
    for name, value in struct.fields.items():
        if name in UNMODELLED and not _is_empty(value):
            raise struct.error(f"field {name} holds {UNMODELLED[name]}, which are not modelled")
    for name in PANDAPOWER_BRANCH_FIELDS:
        if _numbers(struct, name).any():
            raise struct.error(f"field {name} is not read; give the pandapower net itself")


def _is_empty(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)


def _numbers(struct: Struct, field: str) -> Floats:
    value = struct.fields.get(field)
    value = [] if value is None else value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" or (array.dtype.kind == "c" and not array.imag.any()):
            return np.atleast_2d(np.asarray(array.real, float))
    except (TypeError, ValueError, OverflowError):
        pass
    raise struct.error(f"{field} must hold real numbers, in rows of one length")


def _base_mva(struct: Struct) -> float:
    base = _numbers(struct, "baseMVA")
    if base.size != 1:
        raise struct.error("baseMVA must be one number")
    return float(base.item())


def _table(struct: Struct, table: str) -> _Rows:
    values, fewest = _numbers(struct, table), FEWEST_COLUMNS[table]
    if not values.size:
        values = np.empty((0, fewest))
    if values.ndim != 2:
        raise struct.error(f"{table} must be a matrix, but it has {values.ndim} dimensions")
    if values.shape[1] < fewest:
        cause = f"it has {values.shape[1]} columns, and at least {fewest} are needed"
        raise struct.row_error(table, 0, cause)
    if table in ("gen", "branch") and _is_version_1(struct):
        values = values[:, :fewest]  # any further columns hold results
    return _Rows(struct, table, values, np.arange(len(values)))


def _is_version_1(struct: Struct) -> bool:
    version = struct.fields.get("version")
    if _is_empty(version):
        widths = [_numbers(struct, table).shape[1] for table in ("gen", "branch")]
        return widths[0] in (10, 14) and widths[1] in (11, 15, 17)
    version = version.flat[0] if isinstance(version, np.ndarray) else version
    readable = isinstance(version, str | int | float | np.number)
    stated = str(version).strip().removesuffix(".0") if readable else "?"
    if stated not in ("1", "2"):
        raise struct.error(f"version {stated[:20]!r} of the case format is not known; 1 and 2 are")
    return stated == "1"


class _Numbering:
    """Finds buses by their numbers."""

    def __init__(self, bus: _Rows) -> None:
        number, kind = bus["BUS_I"], bus["BUS_TYPE"]
        if not len(bus):
            raise bus.struct.error("the bus table is empty")
        whole = (number == np.round(number)) & (number >= 0) & (number < 2**53)
        bus.refuse(~whole, "{} is not a bus number", number)
        bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "its type is {}, not 1, 2, 3 or 4", kind)
        self._numbers, self._rows = np.unique(number, return_index=True)
        bus.refuse(~np.isin(bus.rows, self._rows), "bus number {} is repeated", number)
        self.live: Bools = kind != CONSTANTS["NONE"]

    def in_service(self, rows: _Rows, status: str, *ends: str) -> _Rows:
        """The rows that are switched on and touch no isolated bus."""
        rows.refuse(np.isnan(rows[status]), "its status is not a number")
        # MATPOWER takes a branch of negative status as on, but not a generator or a DC line.
        rows = rows.where(rows[status] != 0 if rows.table == "branch" else rows[status] > 0)
        return rows.where(np.all([self.live[self._row(rows, end)] for end in ends], axis=0))

    def position(self, rows: _Rows, column: str) -> Ints:
        """Where the buses that a column names stand among the buses in service."""
        return np.asarray(np.cumsum(self.live)[self._row(rows, column)] - 1)

    def _row(self, rows: _Rows, column: str) -> Ints:
        number = rows[column]
        found = np.searchsorted(self._numbers[:-1], number)
        rows.refuse(self._numbers[found] != number, "bus {} is not in the bus table", number)
        return np.asarray(self._rows[found])


def _buses(bus: _Rows) -> Buses:
    return Buses(
        id=bus["BUS_I"].astype(np.int64),
        vmin=bus["VMIN"],
        vmax=bus["VMAX"],
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        reference=bus["BUS_TYPE"] == CONSTANTS["REF"],
        vm=_start(bus["VM"], 1.0),
        va_deg=_start(bus["VA"], 0.0),
        labels=_labels(bus, name="bus_name"),
    )


def _branches(branch: _Rows, numbering: _Numbering, current_limits: bool) -> Branches:
    rate, low, high = branch["RATE_A"], branch["ANGMIN"], branch["ANGMAX"]
    limit = np.where((rate == 0) | (rate >= _NO_RATING_MVA), np.inf, rate)
    unlimited = np.full(len(branch), np.inf)
    if branch.width == COLUMNS["branch"].index("ANGMAX"):
        branch.refuse(low != 0, "it has ANGMIN but no ANGMAX column")
    free = (low == 0) & (high == 0)  # a single 0 is a limit
    return Branches(
        id=branch.rows + 1,
        from_bus=numbering.position(branch, "F_BUS"),
        to_bus=numbering.position(branch, "T_BUS"),
        r=branch["BR_R"],
        x=branch["BR_X"],
        b_from=branch["BR_B"] / 2,
        b_to=branch["BR_B"] / 2,
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        rating_mva=unlimited if current_limits else limit,
        current_mva=limit if current_limits else unlimited,
        angle_min_deg=np.where(free | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(free | (high >= 360), np.inf, high),
        labels=_labels(branch, name="branch_name"),
    )


def _generators(gen: _Rows, numbering: _Numbering, constant_power_factor: bool) -> Generators:
    gen.refuse(
        _cut_by_capability_curve(gen), "its capability curve (PC1 to QC2MAX) is not modelled"
    )
    p_cost, q_cost = _cost_blocks(gen, "gencost", blocks=2)
    return Generators(
        id=gen.rows + 1,
        bus=numbering.position(gen, "GEN_BUS"),
        pmin_mw=gen["PMIN"],
        pmax_mw=gen["PMAX"],
        qmin_mvar=gen["QMIN"],
        qmax_mvar=gen["QMAX"],
        p_cost=p_cost,
        q_cost=q_cost,
        q_per_p=_q_per_p(gen) if constant_power_factor else np.full(len(gen), np.nan),
        pg_mw=_start(gen["PG"], 0.0),
        qg_mvar=_start(gen["QG"], 0.0),
        labels=_labels(gen, name="gen_name", type="gentype", fuel="genfuel"),
    )


def _cut_by_capability_curve(gen: _Rows) -> Bools:
    """Whether the curve's sloping sides cut a corner off the box of P and Q limits."""
    along = (np.array([gen["PMIN"], gen["PMAX"]]) - gen["PC1"]) / (gen["PC2"] - gen["PC1"])
    floor = gen["QC1MIN"] + along * (gen["QC2MIN"] - gen["QC1MIN"])
    ceiling = gen["QC1MAX"] + along * (gen["QC2MAX"] - gen["QC1MAX"])
    cut = ((floor > gen["QMIN"]) | (ceiling < gen["QMAX"])).any(axis=0)
    return np.asarray(cut & (gen["PC1"] != gen["PC2"]))


def _reactive_loads(gen: _Rows) -> Bools:
    """The dispatchable loads that may draw reactive power."""
    reactive = (gen["QMIN"] != 0) | (gen["QMAX"] != 0)
    return np.asarray((gen["PMIN"] < 0) & (gen["PMAX"] == 0) & reactive)


def _q_per_p(gen: _Rows) -> Floats:
    loads, qmin, qmax = _reactive_loads(gen), gen["QMIN"], gen["QMAX"]
    cause = "a dispatchable load at constant power factor needs Qmin or Qmax to be 0"
    gen.refuse(loads & (qmin != 0) & (qmax != 0), cause)
    ratio = (qmin + qmax) / gen["PMIN"]
    gen.refuse(loads & ~np.isfinite(ratio), "a constant power factor needs finite limits")
    return np.where(loads, ratio, np.nan)


def _surprises(gen: _Rows, constant_power_factor: bool) -> Iterator[str]:
    """What is read otherwise than the file's author may expect."""
    if not constant_power_factor and len(loads := gen.where(_reactive_loads(gen))):
        others = f" and {len(loads) - 1} more" if len(loads) > 1 else ""
        yield (
            f"P and Q of dispatchable loads vary apart (generator row {loads.rows[0] + 1}{others})."
            " MATPOWER holds their power factor constant, as the option constant_power_factor does"
        )
    if _is_version_1(gen.struct) and _numbers(gen.struct, "branch").shape[1] == 13:
        yield "version 1 has no angle limits, so branch columns 12 and 13 are not read"


def _dc_lines(dc: _Rows, numbering: _Numbering) -> DcLines:
    dc.refuse(dc["LOSS1"] >= 1, "LOSS1 is {}, so it loses all that it carries", dc["LOSS1"])

    def sent(limit: Floats) -> Floats:
        # In MATPOWER a negative limit applies to the power at the to end.
        return np.where(limit < 0, (limit + dc["LOSS0"]) / (1 - dc["LOSS1"]), limit)

    return DcLines(
        id=dc.rows + 1,
        from_bus=numbering.position(dc, "F_BUS"),
        to_bus=numbering.position(dc, "T_BUS"),
        pmin_mw=sent(dc["PMIN"]),
        pmax_mw=sent(dc["PMAX"]),
        qmin_from_mvar=dc["QMINF"],
        qmax_from_mvar=dc["QMAXF"],
        qmin_to_mvar=dc["QMINT"],
        qmax_to_mvar=dc["QMAXT"],
        loss_mw=dc["LOSS0"],
        loss_share=dc["LOSS1"],
        cost=_cost_blocks(dc, "dclinecost", blocks=1)[0] if len(dc) else None,
        labels=_labels(dc, name="dcline_name"),
    )


def _cost_blocks(priced: _Rows, table: str, blocks: int) -> list[Costs | None]:
    """The costs of P and, where a second block of rows follows, of Q."""
    cost, count = _table(priced.struct, table), len(priced.values)
    if len(cost) not in [count * block for block in range(blocks + 1)]:
        raise priced.struct.error(f"{table} has {len(cost)} rows, but {priced.table} has {count}")
    return [
        _costs(cost.at(priced.rows + block * count)) if block * count < len(cost) else None
        for block in range(blocks)
    ]


def _costs(cost: _Rows) -> Costs:
    model, count = cost["MODEL"], cost["NCOST"]
    data = cost.values[cost.rows, COLUMNS[cost.table].index("COST") :]
    cost.refuse(~np.isin(model, (1, 2)), "its cost model is {}, not 1 or 2", model)
    cost.refuse((count != np.round(count)) | (count < 0), "NCOST is {}, not a count", count)
    piecewise = model == CONSTANTS["PW_LINEAR"]
    length = np.where(piecewise, 2 * count, count)
    cost.refuse(length > data.shape[1], "NCOST is {}, more than the row holds", count)
    cost.refuse(piecewise & (count < 2), "a piecewise-linear cost needs two points")
    # A polynomial's coefficients end with the constant; what follows is padding.
    power = length[:, None] - 1 - np.arange(data.shape[1])
    cost.refuse(((power >= 0) & ~np.isfinite(data)).any(axis=1), "it is not all finite numbers")
    terms = np.where(piecewise[:, None], 0.0, data)
    higher = ((power > 2) & (terms != 0)).any(axis=1)
    cost.refuse(higher, "cubic and higher costs are not modelled; use a piecewise-linear cost")
    constant, linear, quadratic = (terms.sum(axis=1, where=power == k) for k in range(3))
    corners = int(count[piecewise].max(initial=0))
    points = np.where(piecewise[:, None] & (power >= 0), data, np.nan)[:, : 2 * corners]
    points = points.reshape(len(cost), corners, 2)
    return Costs(quadratic=quadratic, linear=linear, constant=constant, points=points)


def _start(values: Floats, flat: float) -> Floats:
    """A starting value is no part of the problem, so a missing one is no fault."""
    return np.where(np.isfinite(values), values, flat)


def _labels(rows: _Rows, **fields: str) -> Labels:
    """The fields that hold one text for each row of a table, under the given keys."""
    labels = {}
    for key, field in fields.items():
        texts = _texts(rows.struct.fields.get(field), len(rows.values))
        if texts and len(texts) == len(rows.values):
            labels[key] = np.array([text.strip() for text in texts], object)[rows.rows]
    return labels


def _texts(cells: Any, count: int) -> list[str]:
    if not isinstance(cells, list | tuple | np.ndarray) or _is_empty(cells):
        return []
    if isinstance(cells, np.ndarray):  # a row of names, or a table whose first column has them
        cells = cells[:, 0] if cells.ndim == 2 and len(cells) == count else cells.ravel()
    texts = ["" if not isinstance(cell, str) and _is_empty(cell) else cell for cell in cells]
    return texts if all(isinstance(text, str) for text in texts) else []


def _located(error: InputError, bus: _Rows) -> InputError:
    """A fault that the Case found in an element, with the element's place in the file."""
    struct, tables = bus.struct, {noun: table for table, noun in NOUNS.items()}
    fault = str(error).removeprefix(f"{struct.name}: ")
    if found := re.fullmatch(r"bus (\d+): (.*)", fault):
        row = int(np.argmax(bus["BUS_I"] == int(found[1])))
        return struct.row_error("bus", row, f"{found[2]} (bus {found[1]})")
    if (found := re.fullmatch(r"(.*?) row (\d+): (.*)", fault)) and found[1] in tables:
        return struct.row_error(tables[found[1]], int(found[2]) - 1, found[3])
    return error
