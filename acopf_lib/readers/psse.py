"""A PSS/E RAW file as a Case. The package powerio parses it; docs/matpower.md says what is read."""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError, optional, warn
from acopf_lib.grid.case import Case
from acopf_lib.readers.matpower.network import case_from_struct
from acopf_lib.readers.matpower.struct import Struct

LEAST_X = 1e-5  # per unit, for a switch or a winding that has no impedance
STAR_VMAX = 2.0  # a star point has no limits of its own, and the verifier needs one

_HEADER = re.compile(r"(?:\s*@!.*\n)*\s*([01])[ \t,]+\d[\d.eE+]*(?:[ \t,]+(\d+))?.*\n.*\n.*\n")
_END_OF_SECTION = re.compile(r"(?m)^[ \t]*0[ \t,]*(?:/(.*))?$")
_SECTIONS = """SYSTEM-WIDE, BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, SYSTEM SWITCHING DEVICE,
    TRANSFORMER, AREA, TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC,
    MULTI-SECTION LINE, ZONE, INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, GNE DEVICE,
    INDUCTION MACHINE, SUBSTATION"""
_ONLY_NAMES = "ZONE|OWNER|MULTI-SECTION|SUBSTATION"  # sections that hold no equipment
_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}

Record = dict[str, Any]


def is_raw(text: str, suffix: str) -> bool:
    """Whether a text begins as a RAW file does."""
    header = _HEADER.match(text)
    return suffix.lower() == ".raw" or bool(header and _END_OF_SECTION.search(text, header.end()))


def read_raw(text: str, name: str, **options: bool) -> Case:
    """The rows of the branch table are lines, two-winding transformers, switches and windings."""
    powerio = optional("powerio", f"reading {name}")
    try:
        parsed = powerio.parse(_labelled(text, name).encode(), format="psse", name="case.raw")
        net = json.loads(powerio.serialize(parsed).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(f"{name}: a damaged RAW file: {str(error).split('error: ')[-1]}") from None
    net["transformers_3w"] = [unit.get("value", unit) for unit in net["transformers_3w"]]
    stars, windings = _star_equivalents(net)
    branches = [*map(_corrected, net["branches"]), *map(_switch, net["switches"]), *windings]
    case = case_from_struct(Struct(name, _fields(net, stars, branches), pypower=False), **options)
    # MATPOWER's table has no columns for shunts that differ between the ends.
    kept = [
        branches[row - 1].get("charging") or _halves(branches[row - 1]) for row in case.branches.id
    ]
    ends = {"g_from": "g_fr", "b_from": "b_fr", "g_to": "g_to", "b_to": "b_to"}
    shunts = {ours: np.array([row[theirs] for row in kept], float) for ours, theirs in ends.items()}
    held = [*_held(net)]
    if held:
        verb = "are" if len(held) > 1 else "is"
        warn(f"{name}: {listed(held)} can move, and {verb} held as the file has it")
    for caveat in _caveats(net, parsed.diagnostics):
        warn(f"{name}: {caveat}")
    origin = dataclasses.replace(case.origin, has_controls=bool(held))
    return case.replace(branches=case.branches.replace(**shunts), origin=origin)


def _labelled(text: str, name: str) -> str:
    """PSS/E knows a section by its place, and powerio by the comment before it: each gets one."""
    if not (header := _HEADER.match(text)):
        raise InputError(f"{name}: it is not a PSS/E RAW file: it does not begin with the header")
    if not 32 <= (version := int(header[2] or 0)) <= 35:
        stated = f"has version {version}" if version else "states no version"
        raise InputError(f"{name}: this RAW file {stated}; versions 32 to 35 are read")
    if header[1] == "1":
        raise InputError(f"{name}: this RAW file holds changes to another case (IC is 1)")
    body, *rest = re.split(r"(?mi)^[ \t]*Q[ \t]*(?:/.*)?$", text[header.end() :], maxsplit=1)
    parts = _END_OF_SECTION.split(body)
    records, comments = parts[::2], [(comment or "").upper() for comment in parts[1::2]]
    order = [section.strip() for section in _SECTIONS.split(",")]
    order = [s for s in order if version >= 34 or s != "SYSTEM SWITCHING DEVICE"]
    place = int(bool(re.match(r"(?:\s*@!.*\n)*\s*\d", records[0])))
    pieces = [text[: header.end()], records[0]]
    for before, after, data in zip(comments, [*comments[1:], ""], records[1:], strict=False):
        named = re.search(r"BEGIN (.*) DATA", before) or re.search(r"END OF (.*?) DATA", after)
        known = [k for k, section in enumerate(order) if named and section == named[1]]
        ended, place = order[place], known[0] if known else min(place + 1, len(order) - 1)
        pieces += [
            f"0 /{before}"
            if "BEGIN" in before
            else f"0 / END OF {ended} DATA, BEGIN {order[place]} DATA",
            data,
        ]
    if not rest and (records[-1].strip() or place <= order.index("SWITCHED SHUNT")):
        raise InputError(f"{name}: the RAW file is cut short in its {order[place].lower()} data")
    return "".join([*pieces, "\nQ\n"])


def _fields(net: Record, stars: list[Record], branches: list[Record]) -> Record:
    buses = net["buses"] + stars
    drawn = {bus["id"]: np.zeros(4) for bus in buses}
    for load in (load for load in net["loads"] if load["in_service"]):
        drawn[load["bus"]][:2] += load["p"], load["q"]
    for shunt in (shunt for shunt in net["shunts"] if shunt["in_service"]):
        drawn[shunt["bus"]][2:] += shunt["g"], shunt["b"]

    def table(records: list[Record], columns: str, width: int) -> Any:
        rows = [[record.get(key) or 0 for key in columns.split()] for record in records]
        return np.pad(
            np.array(rows, float).reshape(-1, len(columns.split())),
            [(0, 0), (0, width - len(columns.split()))],
        )

    bus = table(buses, "id - - - - - area vm va base_kv zone vmax vmin", 13)
    bus[:, 1], bus[:, 2:6] = (
        [_BUS_TYPES[b["kind"]] for b in buses],
        np.reshape([*drawn.values()], (-1, 4)),
    )
    lines = [
        {**dc, "pmin": dc["pf"], "pmax": dc["pf"], "loss0": dc["pf"] - dc["pt"]}
        for dc in net["hvdc"]
    ]
    return {
        "version": "2",
        "baseMVA": net["base_mva"],
        "bus": bus,
        "bus_name": [b.get("name") or "" for b in buses],
        "gen": table(net["generators"], "bus pg qg qmax qmin vg mbase in_service pmax pmin", 21),
        "branch": table(branches, "from to r x b rate_a rate_b rate_c tap shift in_service", 13),
        "dcline": table(lines, "from to in_service pf pt qf qt vf vt pmin pmax - - - - loss0", 17),
    }


def _halves(branch: Record) -> Record:
    return {"g_fr": 0, "g_to": 0} | dict.fromkeys(["b_fr", "b_to"], branch.get("b", 0) / 2)


def _corrected(branch: Record) -> Record:
    """A transformer's impedance at its ratio or angle, where a table makes it depend on those."""
    z = complex(branch["r"], branch["x"])
    if table := branch["extras"].get("impedance_correction"):
        at = branch["tap"] if table["variable"] == "ratio" else branch["shift"]
        factors = [complex(point["factor_re"], point["factor_im"]) for point in table["points"]]
        z *= complex(np.interp(at, [point["value"] for point in table["points"]], factors))
    return branch | {"r": z.real, "x": z.imag if z else LEAST_X}


def _switch(switch: Record) -> Record:
    x, rating = switch["extras"].get("psse_xpu") or LEAST_X, switch["thermal_rating"]
    return switch | {"x": x, "rate_a": rating, "in_service": switch["closed"]}


def _star_equivalents(net: Record) -> tuple[list[Record], list[Record]]:
    """Each three-winding transformer as a new bus, after the file's own, and three branches."""
    last, stars, branches = max((bus["id"] for bus in net["buses"]), default=0), [], []
    live = {bus["id"] for bus in net["buses"] if bus["kind"] != "ISOLATED"}
    for star, unit in enumerate(net["transformers_3w"], last + 1):
        pairs = np.array([complex(z["r"], z["x"]) for z in unit["z"]])  # 1-2, 2-3 and 3-1
        legs, extras = pairs.sum() / 2 - np.roll(pairs, -1), unit["extras"]
        states = zip(unit["windings"], extras.get("winding_in_service", [True] * 3), strict=True)
        on = [unit["in_service"] and state and winding["bus"] in live for winding, state in states]
        tables = extras.get("impedance_correction") or [None] * 3
        for k, (winding, z) in enumerate(zip(unit["windings"], legs.round(14), strict=True)):
            shunt = complex(unit["mag_g"], unit["mag_b"]) * winding["tap"] ** 2 * (k == 0)
            own = {
                "from": winding["bus"],
                "to": star,
                "r": z.real,
                "x": z.imag,
                "in_service": on[k],
            }
            own["charging"] = {"g_fr": shunt.real, "b_fr": shunt.imag, "g_to": 0, "b_to": 0}
            branches.append(
                _corrected(winding | own | {"extras": {"impedance_correction": tables[k]}})
            )
        name, kind = (
            f"star point of {unit.get('name') or unit['uid']}",
            "PQ" if any(on) else "ISOLATED",
        )
        voltage = {"vm": unit["star_vm"], "va": unit["star_va"], "vmax": STAR_VMAX}
        stars.append({"id": star, "kind": kind, "name": name, **voltage})
    return stars, branches


def _held(net: Record) -> Iterator[str]:
    for branch in net["branches"]:
        if branch["in_service"] and (branch["control"] or {}).get("enabled"):
            yield f"the tap between buses {branch['from']} and {branch['to']}"
    for unit in (unit for unit in net["transformers_3w"] if unit["in_service"]):
        moving = (w for w in unit["windings"] if (w.get("control") or {}).get("enabled"))
        yield from (f"the tap of the winding at bus {winding['bus']}" for winding in moving)
    for shunt in net["shunts"]:
        if shunt["in_service"] and shunt["control"]:
            yield f"the switched shunt at bus {shunt['bus']}"


def _caveats(net: Record, diagnostics: list[Any]) -> Iterator[str]:
    """What the file has, and the case has not."""
    for found in (d.message for d in diagnostics if d.severity != "remark"):
        if not (section := re.match(r"PSS/E (.*) section \((\d+) record", found)):
            yield found
        elif not re.match(_ONLY_NAMES, section[1]):
            yield f"its {section[1]} data ({section[2]} lines) are not modelled, and left out"
    about = (net.get("detailed_connectivity") or {}).get("component_metadata", [])
    machines = {part["component"]["local_id"]: part["properties"] for part in about}
    running = [g | machines.get(g["uid"], {}) for g in net["generators"] if g["in_service"]]
    for meaning, buses in {
        "loads that vary with the voltage are taken at 1 p.u., at {}": [
            load["bus"] for load in net["loads"] if load["in_service"] and load["voltage_model"]
        ],
        "a DC line is held at its schedule, with no reactive power, from {}": [
            line["from"] for line in net["hvdc"] if line["in_service"]
        ],
        "a step-up transformer within a generator's record is left out, at {}": [
            g["bus"] for g in running if float(g.get("psse_xt", 0)) or float(g.get("psse_rt", 0))
        ],
        "a wind machine keeps the limits QT and QB, and not its power factor, at {}": [
            g["bus"] for g in running if g.get("psse_wmod") in ("2", "3")
        ],
        "the interchange of an area is not held, whose slack is {}": [
            area["slack_bus"]
            for area in net["areas"]
            if area["slack_bus"] and len(net["areas"]) > 1
        ],
    }.items():
        if buses:
            yield meaning.format(listed([f"bus {bus}" for bus in dict.fromkeys(buses)]))
