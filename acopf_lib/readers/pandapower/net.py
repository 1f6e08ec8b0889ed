"""The problem that pandapower's `runopp` solves, as a Case. docs/pandapower.md has the details."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from acopf_lib.base.errors import InputError, optional
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import warn_of_concave_costs
from acopf_lib.grid.origin import Origin
from acopf_lib.grid.voltage_limits import with_implied_limits
from acopf_lib.readers.pandapower.saved import SavedNet
from acopf_lib.readers.workbook import check_unpacked_size

MAX_CONTAINERS = 10_000_000  # such as rows; each takes far more memory than its text


def read_json(text: str, name: str) -> Case:
    """Read the text that `pandapower.to_json` wrote. Nothing that it names is imported or run."""
    if text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise InputError(f"{name}: it is over the limit of {MAX_CONTAINERS:,} lists and objects")
    optional("pandapower", f"reading {name}")
    from acopf_lib.readers.pandapower.json_file import net_from_json

    with _as_input_error(name):
        net = net_from_json(text, name)
    return case_from_net(net, name)


def read_workbook(content: bytes, name: str) -> Case:
    """Read a file that `pandapower.to_excel` wrote, as plain tables too."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{name}: it is a damaged workbook or ZIP archive: {error}") from None
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            f"{name}: it is a ZIP archive but no XLSX workbook; unpack it, or save it as XLSX"
        )
    check_unpacked_size(archive, name)
    for package in ("openpyxl", "pandapower"):
        optional(package, f"reading {name}")
    from acopf_lib.readers.pandapower.excel_file import net_from_excel

    with _as_input_error(name):
        net = net_from_excel(content, name)
    return case_from_net(net, name)


def case_from_net(net: Any, name: str) -> Case:
    """Convert a pandapower net, which is left unchanged."""
    with _as_input_error(name), np.errstate(all="ignore"):  # the Case refuses what is not finite
        return _converted(net, name)


def _converted(net: Any, name: str) -> Case:
    from acopf_lib.readers.pandapower import circuit, costs, injections, tables, topology, voltages

    bus = tables.Elements(net, name, "bus")
    if not len(bus):
        raise InputError(f"{name}: the net has no bus")
    for setting in ("sn_mva", "f_hz"):
        if not 0 < net[setting] < np.inf:
            raise InputError(f"{name}: {setting} must be a positive number, not {net[setting]}")
    for table in map(bus.table, tables.NOT_MODELLED):
        table.refuse(table.in_service, "FACTS devices and DC grids are not modelled")
    grid = topology.topology_of(bus, circuit.circuit_of(bus))
    load = injections.demand(bus, grid)
    buses = voltages.with_voltages(bus, grid).replace(load_mw=load.real, load_mvar=load.imag)
    controller = bus.table("controller")
    controlled = controller.flag("in_service", default=True)
    controller.warn(controlled, "it is not run, so taps, shunts and set points stay as they are")
    generators = injections.generators(bus, grid)
    case = Case(
        name=name,
        base_mva=float(net.sn_mva),
        buses=buses,
        branches=grid.branches,
        generators=generators,
        fused=grid.fused,
        idle_branches=grid.idle_branches,
        origin=Origin(
            tables=SavedNet.of(net, injections.net_loads(bus, grid, load)),
            has_controls=bool(controlled.any()) or _has_steps(bus),
            has_default_costs=not costs.has_costs(bus),
        ),
    )
    warn_of_concave_costs(case.name, case.generators, case.dc_lines, "runopp")
    case = with_implied_limits(case)
    return case.replace(dc_lines=injections.dc_lines(bus, grid, case))


def _has_steps(bus: Any) -> bool:
    """Whether any tap or shunt has another position."""
    ranges = [
        bus.table(k).number("tap_max", 0) - bus.table(k).number("tap_min", 0)
        for k in ("trafo", "trafo3w")
    ]
    return bool((np.concatenate([*ranges, bus.table("shunt").number("max_step", 1) - 1]) > 0).any())


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    """pandapower's element models do not check their input, and fail on it in many ways."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{name}: the net's tables cannot be used: {error!r:.300}") from error
    except Warning as error:  # pandapower raises these as errors
        if type(error) not in (UserWarning, DeprecationWarning):
            raise
        raise InputError(f"{name}: {error}") from error
