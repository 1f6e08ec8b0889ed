"""MATPOWER's case struct as a Case."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import warn_of_concave_costs
from acopf_lib.grid.elements import Branches, Buses, DcLines, Generators, Labels
from acopf_lib.grid.origin import Origin
from acopf_lib.readers.matpower.costs import cost_blocks, switching_cost
from acopf_lib.readers.matpower.format import (
    COLUMNS,
    CONSTANTS,
    EXTENSIONS,
    NOUNS,
    PANDAPOWER_BRANCH_FIELDS,
    UNMODELLED,
)
from acopf_lib.readers.matpower.struct import (
    BusNumbering,
    Rows,
    Struct,
    is_empty,
    is_version_1,
    labels_of,
    numbers,
    stated_version,
    table_of,
)
from acopf_lib.readers.matpower.tables import MatpowerTables

_NO_RATING_MVA = 1e10


def case_from_struct(
    struct: Struct, *, current_limits: bool = False, constant_power_factor: bool = False
) -> Case:
    """The network that MATPOWER would optimise, given this struct."""
    _require_case(struct)
    with np.errstate(all="ignore"):
        every_bus = table_of(struct, "bus")
        numbering = BusNumbering(every_bus)
        every_branch = table_of(struct, "branch")
        branch = numbering.in_service(every_branch, "BR_STATUS", "F_BUS", "T_BUS")
        gen = numbering.in_service(table_of(struct, "gen"), "GEN_STATUS", "GEN_BUS")
        dc = numbering.in_service(table_of(struct, "dcline"), "BR_STATUS", "F_BUS", "T_BUS")
        parts: dict[str, Any] = {
            "base_mva": _base_mva(struct),
            "buses": _buses(every_bus.where(numbering.not_isolated)),
            "branches": _branches(branch, numbering, current_limits),
            "generators": _generators(gen, numbering, constant_power_factor),
            "dc_lines": _dc_lines(dc, numbering),
            "origin": Origin(struct.files, MatpowerTables.of(struct)),
            "idle_branches": tuple((np.delete(every_branch.rows, branch.rows) + 1).tolist()),
        }
        try:
            case = Case(name=struct.name, **parts)
        except InputError as error:
            raise _with_line_number(error, every_bus) from None
    for caveat in _caveats(gen, constant_power_factor):
        warnings.warn(f"{struct.name}: {caveat}", InputWarning, stacklevel=3)
    warn_of_concave_costs(case.name, case.generators, case.dc_lines, "MATPOWER")
    return case


def generator_rows(case: Case) -> tuple[Ints, Labels]:
    """The rows and names of the case's generators, and of those that its file has switched off."""
    gen = case.generators
    if not len(idle := _idle_generators(case)):
        return gen.id, gen.labels
    names = labels_of(idle, name="gen_name").get("name", [""] * len(idle))
    labels = {"name": np.r_[gen.labels["name"], names]} if "name" in gen.labels else {}
    return np.r_[gen.id, idle.rows + 1], labels


def with_generator_rows(case: Case, rows: Ints) -> Case:
    """The case with these of its file's generators switched on."""
    idle, gen = _idle_generators(case), case.generators
    numbering = BusNumbering(table_of(idle.struct, "bus"))
    woken = _generators(idle.at(rows - 1), numbering, not np.isnan(gen.q_per_p).all())
    position = {number: k for k, number in enumerate(case.buses.id.tolist())}
    every = gen + woken.replace(bus=[position[int(bus)] for bus in idle.at(rows - 1)["GEN_BUS"]])
    return case.replace(generators=every[np.argsort(every.id)])


def _idle_generators(case: Case) -> Rows:
    tables = case.origin.tables
    fields = tables.fields if isinstance(tables, MatpowerTables) else {}
    gen = table_of(Struct(case.name, {**fields, "version": "2"}, pypower=False), "gen")
    listed = np.isin(gen.rows + 1, case.generators.id)
    at = case.buses.id[case.generators.bus[np.argsort(case.generators.id)]]
    # A program may have put other generators in the file's place, whose numbers are not its rows.
    idle = ~(gen["GEN_STATUS"] > 0) & ~listed & np.array_equal(gen["GEN_BUS"][listed], at)
    return gen.where(idle & np.isin(gen["GEN_BUS"], case.buses.id))


def _require_case(struct: Struct) -> None:
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in struct.fields]
    if "bus" in missing:
        raise struct.error("it is not a MATPOWER case: it has no bus table")
    if missing:
        raise struct.error(f"the case has no {' and no '.join(missing)}; is it cut short?")
    for name, value in struct.fields.items():
        if name in UNMODELLED and not (is_empty(value) or _only_adds_dc_lines(value)):
            raise struct.error(f"field {name} holds {UNMODELLED[name]}, which are not modelled")
    for name in PANDAPOWER_BRANCH_FIELDS:
        if numbers(struct, name).any():
            raise struct.error(f"field {name} is not read; give the pandapower net itself")


def _only_adds_dc_lines(callbacks: Any) -> bool:
    """Whether this is the `userfcn` that PYPOWER's `toggle_dcline` leaves."""
    try:
        functions = [entry["fcn"] for stage in callbacks.values() for entry in stage]
        return all(function.__name__.startswith("userfcn_dcline_") for function in functions)
    except (AttributeError, TypeError, LookupError):
        return False


def _base_mva(struct: Struct) -> float:
    base = numbers(struct, "baseMVA")
    if base.size != 1:
        raise struct.error("baseMVA must be one number")
    return float(base.item())


def _buses(bus: Rows) -> Buses:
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
        labels=labels_of(bus, name="bus_name"),
    )


def _branches(branch: Rows, numbering: BusNumbering, current_limits: bool) -> Branches:
    limit, (low, high) = ratings(branch), angle_limits(branch)
    unlimited = np.full(len(branch), np.inf)
    if branch.width == COLUMNS["branch"].index("ANGMAX"):
        branch.refuse(branch["ANGMIN"] != 0, "it has ANGMIN but no ANGMAX column")
    after = ratings(branch, "RATE_C")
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
        angle_min_deg=low,
        angle_max_deg=high,
        labels=labels_of(branch, name="branch_name"),
        emergency_mva=np.where((branch["RATE_C"] > 0) & (not current_limits), after, np.nan),
        emergency_current_mva=np.where((branch["RATE_C"] > 0) & current_limits, after, np.nan),
    )


def ratings(branch: Rows, column: str = "RATE_A") -> Floats:
    """A rating, with infinity for no limit."""
    rate = branch[column]
    return np.where((rate == 0) | (rate >= _NO_RATING_MVA), np.inf, rate)


def angle_limits(branch: Rows) -> tuple[Floats, Floats]:
    """ANGMIN and ANGMAX, with infinity for no limit. A single 0 is a limit only in MATPOWER."""
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    zero_is_free = branch.struct.pypower | ((low == 0) & (high == 0))
    return (
        np.where((zero_is_free & (low == 0)) | (low <= -360), -np.inf, low),
        np.where((zero_is_free & (high == 0)) | (high >= 360), np.inf, high),
    )


def _generators(gen: Rows, numbering: BusNumbering, constant_power_factor: bool) -> Generators:
    p_cost, q_cost = cost_blocks(gen, "gencost", blocks=2)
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
        labels=labels_of(gen, name="gen_name", type="gentype", fuel="genfuel"),
        capability=_capability(gen),
        start_cost=switching_cost(gen, "STARTUP"),
        stop_cost=switching_cost(gen, "SHUTDOWN"),
    )


def _capability(gen: Rows) -> Floats:
    """The two points of each curve, in rising order. With PC1 at PC2 there is none."""
    ends = np.array([[gen[f"PC{k}"], gen[f"QC{k}MIN"], gen[f"QC{k}MAX"]] for k in (1, 2)])
    points, rise = np.moveaxis(ends, 2, 0), (gen["PC2"] - gen["PC1"])[:, None, None]
    given = (abs(rise) > 0) & ~np.isnan(points).any(axis=(1, 2), keepdims=True)
    points = np.where(given, np.where(rise > 0, points, points[:, ::-1]), np.nan)
    return points if given.any() else points[:, :0]


def reactive_loads(gen: Rows) -> Bools:
    """The dispatchable loads that may draw reactive power."""
    reactive = (gen["QMIN"] != 0) | (gen["QMAX"] != 0)
    return np.asarray((gen["PMIN"] < 0) & (gen["PMAX"] == 0) & reactive)


def _q_per_p(gen: Rows) -> Floats:
    loads, qmin, qmax = reactive_loads(gen), gen["QMIN"], gen["QMAX"]
    cause = "a dispatchable load at constant power factor needs Qmin or Qmax to be 0"
    gen.refuse(loads & (qmin != 0) & (qmax != 0), cause)
    ratio = (qmin + qmax) / gen["PMIN"]
    gen.refuse(loads & ~np.isfinite(ratio), "a constant power factor needs finite limits")
    return np.where(loads, ratio, np.nan)


def _caveats(gen: Rows, constant_power_factor: bool) -> Iterator[str]:
    """What is read otherwise than the file's author may expect."""
    if not constant_power_factor and len(loads := gen.where(reactive_loads(gen))):
        others = f" and {len(loads) - 1} more" if len(loads) > 1 else ""
        yield (
            f"P and Q of dispatchable loads vary apart (generator row {loads.rows[0] + 1}{others})."
            " MATPOWER holds their power factor constant, as the option constant_power_factor does"
        )
    if is_version_1(gen.struct):
        yield from version_1_warnings(gen.struct)
    for field, meaning in EXTENSIONS.items():
        if not is_empty(gen.struct.fields.get(field)):
            yield f"field {field} holds {meaning}, which are left out, as in plain runopf"


def version_1_warnings(struct: Struct) -> Iterator[str]:
    """A warning, if a case of version 1 has columns that may be meant as those of version 2."""
    stated, branch = stated_version(struct), numbers(struct, "branch")
    widths = numbers(struct, "gen").shape[1], branch.shape[1]
    loss = "has no angle limits or capability curves"
    unread = "branch columns from 12 and generator columns from 11 are not read"
    if stated == "1":
        if widths[0] not in (10, 14) or widths[1] not in (11, 15, 17):  # which end in results
            yield f"version 1 {loss}, so {unread}"
        return
    limits = angle_limits(Rows(struct, "branch", branch, np.arange(len(branch))))
    if widths[0] > 10 or (np.isfinite(limits).any() if stated else widths[1] > 11):
        reader, remedy = "MATPOWER, where no version is stated,", "set mpc.version = '2'"
        if struct.pypower:
            reader, remedy = "PYPOWER", "pad the generator table with zeros to 21 columns"
        yield (
            f"{reader} takes a case with under 21 generator columns for version 1, which {loss}."
            f" So {unread}; to keep them, {remedy}"
        )


def sending_end_limit(dc: Rows, column: str) -> Floats:
    """A limit on the power that leaves. In MATPOWER a negative one applies at the to end."""
    limit = dc[column]
    return np.where(limit < 0, (limit + dc["LOSS0"]) / (1 - dc["LOSS1"]), limit)


def _dc_lines(dc: Rows, numbering: BusNumbering) -> DcLines:
    dc.refuse(dc["LOSS1"] >= 1, "LOSS1 is {}, so it loses all that it carries", dc["LOSS1"])
    return DcLines(
        id=dc.rows + 1,
        from_bus=numbering.position(dc, "F_BUS"),
        to_bus=numbering.position(dc, "T_BUS"),
        pmin_mw=sending_end_limit(dc, "PMIN"),
        pmax_mw=sending_end_limit(dc, "PMAX"),
        qmin_from_mvar=dc["QMINF"],
        qmax_from_mvar=dc["QMAXF"],
        qmin_to_mvar=dc["QMINT"],
        qmax_to_mvar=dc["QMAXT"],
        loss_mw=dc["LOSS0"],
        loss_share=dc["LOSS1"],
        cost=cost_blocks(dc, "dclinecost", blocks=1)[0] if len(dc) else None,
        labels=labels_of(dc, name="dcline_name"),
    )


def _start(values: Floats, flat: float) -> Floats:
    """A starting value is no part of the problem, so a missing one is no fault."""
    return np.where(np.isfinite(values), values, flat)


def _with_line_number(error: InputError, bus: Rows) -> InputError:
    """A fault that the Case found in an element, with the element's place in the file."""
    struct, tables = bus.struct, {noun: table for table, noun in NOUNS.items()}
    fault = str(error).removeprefix(f"{struct.name}: ")
    if found := re.fullmatch(r"bus (\d+): (.*)", fault):
        row = int(np.argmax(bus["BUS_I"] == int(found[1])))
        return struct.row_error("bus", row, f"{found[2]} (bus {found[1]})")
    if (found := re.fullmatch(r"(.*?) row (\d+): (.*)", fault)) and found[1] in tables:
        return struct.row_error(tables[found[1]], int(found[2]) - 1, found[3])
    return error
