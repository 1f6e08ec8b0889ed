"""MATPOWER's case struct as a Case."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from acopf_lib.grid.arrays import Bools, Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, DcLines, Generators
from acopf_lib.grid.errors import InputError, InputWarning
from acopf_lib.grid.matpower.costs import cost_blocks
from acopf_lib.grid.matpower.format import (
    COLUMNS,
    CONSTANTS,
    NOUNS,
    PANDAPOWER_BRANCH_FIELDS,
    UNMODELLED,
)
from acopf_lib.grid.matpower.struct import (
    Numbering,
    Rows,
    Struct,
    is_empty,
    is_version_1,
    labels_of,
    numbers,
    table_of,
)

_NO_RATING_MVA = 1e10


def case_from_struct(
    struct: Struct, *, current_limits: bool = False, constant_power_factor: bool = False
) -> Case:
    """The network that MATPOWER would optimise, given this struct."""
    _require_case(struct)
    with np.errstate(all="ignore"):
        every_bus = table_of(struct, "bus")
        numbering = Numbering(every_bus)
        every_branch = table_of(struct, "branch")
        branch = numbering.in_service(every_branch, "BR_STATUS", "F_BUS", "T_BUS")
        gen = numbering.in_service(table_of(struct, "gen"), "GEN_STATUS", "GEN_BUS")
        dc = numbering.in_service(table_of(struct, "dcline"), "BR_STATUS", "F_BUS", "T_BUS")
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
        if name in UNMODELLED and not is_empty(value):
            raise struct.error(f"field {name} holds {UNMODELLED[name]}, which are not modelled")
    for name in PANDAPOWER_BRANCH_FIELDS:
        if numbers(struct, name).any():
            raise struct.error(f"field {name} is not read; give the pandapower net itself")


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


def _branches(branch: Rows, numbering: Numbering, current_limits: bool) -> Branches:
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
        labels=labels_of(branch, name="branch_name"),
    )


def _generators(gen: Rows, numbering: Numbering, constant_power_factor: bool) -> Generators:
    gen.refuse(
        _cut_by_capability_curve(gen), "its capability curve (PC1 to QC2MAX) is not modelled"
    )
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
    )


def _cut_by_capability_curve(gen: Rows) -> Bools:
    """Whether the curve's sloping sides cut a corner off the box of P and Q limits."""
    along = (np.array([gen["PMIN"], gen["PMAX"]]) - gen["PC1"]) / (gen["PC2"] - gen["PC1"])
    floor = gen["QC1MIN"] + along * (gen["QC2MIN"] - gen["QC1MIN"])
    ceiling = gen["QC1MAX"] + along * (gen["QC2MAX"] - gen["QC1MAX"])
    cut = ((floor > gen["QMIN"]) | (ceiling < gen["QMAX"])).any(axis=0)
    return np.asarray(cut & (gen["PC1"] != gen["PC2"]))


def _reactive_loads(gen: Rows) -> Bools:
    """The dispatchable loads that may draw reactive power."""
    reactive = (gen["QMIN"] != 0) | (gen["QMAX"] != 0)
    return np.asarray((gen["PMIN"] < 0) & (gen["PMAX"] == 0) & reactive)


def _q_per_p(gen: Rows) -> Floats:
    loads, qmin, qmax = _reactive_loads(gen), gen["QMIN"], gen["QMAX"]
    cause = "a dispatchable load at constant power factor needs Qmin or Qmax to be 0"
    gen.refuse(loads & (qmin != 0) & (qmax != 0), cause)
    ratio = (qmin + qmax) / gen["PMIN"]
    gen.refuse(loads & ~np.isfinite(ratio), "a constant power factor needs finite limits")
    return np.where(loads, ratio, np.nan)


def _surprises(gen: Rows, constant_power_factor: bool) -> Iterator[str]:
    """What is read otherwise than the file's author may expect."""
    if not constant_power_factor and len(loads := gen.where(_reactive_loads(gen))):
        others = f" and {len(loads) - 1} more" if len(loads) > 1 else ""
        yield (
            f"P and Q of dispatchable loads vary apart (generator row {loads.rows[0] + 1}{others})."
            " MATPOWER holds their power factor constant, as the option constant_power_factor does"
        )
    if is_version_1(gen.struct) and numbers(gen.struct, "branch").shape[1] == 13:
        yield "version 1 has no angle limits, so branch columns 12 and 13 are not read"


def _dc_lines(dc: Rows, numbering: Numbering) -> DcLines:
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
        cost=cost_blocks(dc, "dclinecost", blocks=1)[0] if len(dc) else None,
        labels=labels_of(dc, name="dcline_name"),
    )


def _start(values: Floats, flat: float) -> Floats:
    """A starting value is no part of the problem, so a missing one is no fault."""
    return np.where(np.isfinite(values), values, flat)


def _located(error: InputError, bus: Rows) -> InputError:
    """A fault that the Case found in an element, with the element's place in the file."""
    struct, tables = bus.struct, {noun: table for table, noun in NOUNS.items()}
    fault = str(error).removeprefix(f"{struct.name}: ")
    if found := re.fullmatch(r"bus (\d+): (.*)", fault):
        row = int(np.argmax(bus["BUS_I"] == int(found[1])))
        return struct.row_error("bus", row, f"{found[2]} (bus {found[1]})")
    if (found := re.fullmatch(r"(.*?) row (\d+): (.*)", fault)) and found[1] in tables:
        return struct.row_error(tables[found[1]], int(found[2]) - 1, found[3])
    return error
