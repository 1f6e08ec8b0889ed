"""pandapower's and SimBench's nets, as they come and with one element added: no false refusal."""

from __future__ import annotations

import copy
import functools
import inspect
import itertools
import logging
import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks

import acopf_lib as acopf
from acopf_lib.dispatch import find_dispatch
from acopf_lib.readers.pandapower.solved import solved_net
from benchmarks.harness import Sheet, target

SECONDS = 20  # for each bound
DISPATCH_BUSES = 400  # up to this size, a dispatch is also found and given to runpp
CLOSE = 1e-6
LINE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "c_nf_per_km": 10, "max_i_ka": 0.3}


def _stub(net: Any, bus: int) -> None:
    end = pp.create_bus(net, net.bus.vn_kv[bus])
    line = pp.create_line_from_parameters(net, bus, end, 1, **LINE)
    pp.create_switch(net, end, line, "l", closed=False)


def _trafo(net: Any, bus: int) -> None:
    kv = net.bus.vn_kv[bus]
    low = pp.create_bus(net, kv / 2)
    pp.create_transformer_from_parameters(net, bus, low, 1, kv, kv / 2, 1, 6, 0.1, 0.1)


def _trafo3w(net: Any, bus: int) -> None:
    kv = net.bus.vn_kv[bus] / np.array([1, 2, 4])
    buses = bus, pp.create_bus(net, kv[1]), pp.create_bus(net, kv[2])
    pp.create_transformer3w_from_parameters(net, *buses, *kv, 1, 1, 1, 9, 8, 7, 1, 1, 1, 0.1, 0.1)


# Each is small, and has pandapower's defaults wherever there are any.
ADDITIONS: dict[str, Callable[[Any, int], Any]] = {
    "sgen": lambda net, bus: pp.create_sgen(net, bus, 0.001),
    "load": lambda net, bus: pp.create_load(net, bus, 0.001),
    "storage": lambda net, bus: pp.create_storage(net, bus, 0.001, 0.01),
    "gen": lambda net, bus: pp.create_gen(net, _beside(net, bus), 0.001),
    "shunt": lambda net, bus: pp.create_shunt(net, bus, 0.001),
    "ward": lambda net, bus: pp.create_ward(net, bus, 0.001, 0, 0.001, 0),
    "xward": lambda net, bus: pp.create_xward(net, bus, 0, 0, 0, 0, 1, net.bus.vn_kv[bus] ** 2, 1),
    "motor": lambda net, bus: pp.create_motor(net, bus, 0.001, 0.9),
    "dcline": lambda net, bus: pp.create_dcline(
        net, _beside(net, bus), _beside(net, bus), 0.001, 1, 0, 1, 1
    ),
    "impedance": lambda net, bus: _beside(net, bus),
    "open line": _stub,
    "trafo": _trafo,
    "trafo3w": _trafo3w,
}


def _beside(net: Any, bus: int) -> int:
    """A new bus behind an impedance, where a set point cannot clash with the net's own."""
    new = pp.create_bus(net, net.bus.vn_kv[bus], min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_impedance(net, bus, new, 0.01, 0.1, 0.1)
    return int(new)


@functools.cache
def stock_nets() -> dict[str, Callable[[], Any]]:
    """Every net of `pandapower.networks`, and the variants that its functions' options make."""
    stock, found = pandapower.networks, {}
    for name, maker in inspect.getmembers(stock, inspect.isfunction):
        parameters = inspect.signature(maker).parameters.values()
        needs = any(p.default is p.empty and p.kind != p.VAR_KEYWORD for p in parameters)
        if maker.__module__.startswith(stock.__name__) and not needs:
            found[name] = maker
    feeders = itertools.product(["short", "middle", "long"], ["cable", "C&OHL"])
    options = {
        "create_cigre_network_mv": [("pv_wind",), ("all",)],
        "mv_oberrhein": [("generation",), ("load", 0.98, 1.0, True)],
        "ieee_european_lv_asymmetric": [("off_peak_1",), ("off_peak_1440",)],
        "create_synthetic_voltage_control_lv_network": [
            (kind,) for kind in ("rural_2", "village_1", "village_2", "suburb_1")
        ],
        "create_dickert_lv_network": [
            (*feeder, "multiple", "average") for feeder in feeders if feeder != ("short", "C&OHL")
        ],
    }
    for name, choices in options.items():
        for given in choices:
            found[" ".join([name, *map(str, given)])] = functools.partial(found[name], *given)
    return found


@functools.lru_cache(1)
def _simbench_tables(scenario: str) -> dict[str, Any]:
    import simbench  # only where it is used, since it needs a recent pandapower

    names = simbench.csv_tablenames(["elements", "types"])
    return dict(simbench.read_csv_data(simbench.complete_data_path(scenario), ";", names))


def simbench_net(code: str) -> Any:
    """What `simbench.get_simbench_net` gives but for the profiles, which take most of its time."""
    import simbench

    extract = simbench.networks.extract_simbench_grids_from_csv
    parameters = simbench.get_simbench_code_and_parameters(code)[1]
    subnets = extract.get_relevant_subnets(parameters, simbench.complete_data_path(parameters[5]))
    tables = _simbench_tables(parameters[5])
    if "complete_data" in code:
        tables = copy.deepcopy(tables)
    else:
        tables = extract._get_extracted_csv_data_from_dict(tables, subnets)
    for name in simbench.csv_tablenames(["profiles", "cases", "res_elements"]):
        tables[name] = simbench.converter.read_and_write._init_csv_table(name)
    net = simbench.csv_data2pp(tables)
    if not parameters[6]:
        extract.generate_no_sw_variant(net)
    return net


def within_limits(net: Any) -> bool:
    """Whether runpp finds a point that meets every limit in the tables."""
    net = copy.deepcopy(net)
    try:
        pp.runpp(net, numba=False, voltage_depend_loads=False)
    except pp.LoadflowNotConverged:
        return False
    limited = [("bus", "vm_pu"), ("gen", "vm_pu")]
    limited += itertools.product(["line", "trafo", "trafo3w"], ["loading_percent"])
    limited += itertools.product(["ext_grid", "gen", "sgen", "load", "storage"], ["p_mw", "q_mvar"])
    limited += [("dcline", "q_from_mvar"), ("dcline", "q_to_mvar")]
    for kind, quantity in limited:
        table = net[kind][net[kind].in_service]
        low, high = (
            table.reindex(columns=[f"min_{quantity}", f"max_{quantity}"]).astype(float).T.values
        )
        value = net[f"res_{kind}"][quantity].loc[table.index].to_numpy(float)
        value = -value if kind == "dcline" else value  # its results count into the line
        if ((value < low - CLOSE) | (value > high + CLOSE)).any():
            return False
    return True


def answer(net: Any) -> dict[str, Any]:
    """What the library says of a net, and what runpp says of that."""
    row = {"buses": len(net.bus), "status": "refused", "lower_bound": None, "cost": None}
    row |= {"runpp_within_limits": None, "voltage_error": None, "solver": None, "note": ""}
    try:
        result = acopf.bound(
            net, primal=len(net.bus) <= DISPATCH_BUSES, time_limit=SECONDS, progress=False
        )
    except acopf.InputError as error:
        return row | {"note": str(error)}
    row |= {"status": result.status, "lower_bound": result.lower_bound}
    row["note"] = result.reason or result.stopped
    if result.status == "infeasible":
        row["runpp_within_limits"] = within_limits(net)
    found = result.dispatch
    if found is None and result.mismatch:  # after which Ipopt has not been asked
        found = find_dispatch(result.horizon, result.relaxed, solver="ipopt", time_limit=SECONDS)
        row["solver"] = found and found.solver
    elif found is not None:
        row["solver"] = found.solver
        solved = solved_net(result.case, found.voltage[0], found.controls[0])
        row |= {"cost": found.cost, "voltage_error": _voltage_error(solved, result.buses)}
    return row


def _voltage_error(net: Any, buses: Any) -> float:
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return np.inf
    flow = net.res_bus.loc[buses.bus]
    theirs = flow.vm_pu.to_numpy() * np.exp(1j * np.radians(flow.va_degree.to_numpy()))
    ours = buses.vm_pu.to_numpy() * np.exp(1j * np.radians(buses.va_deg.to_numpy()))
    return float(np.nan_to_num(abs(theirs - ours), nan=np.inf).max())


def with_one_more(net: Any, seed: str, kind: str | None = None) -> tuple[str, Any]:
    """A copy with an element at a bus that has a load. The seed picks the bus, and the kind."""
    rng, net = random.Random(seed), copy.deepcopy(net)
    kind = kind or rng.choice(list(ADDITIONS))
    ADDITIONS[kind](net, rng.choice(net.load.bus.tolist() or net.bus.index.tolist()))
    return kind, net


def _size(code: str) -> tuple[int, str]:
    """Small grids first, and one scenario at a time, since its tables are read once."""
    return ("-all-" in code) + ("EHV" in code or "complete" in code), code.split("-")[-2]


def run() -> None:
    import simbench

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    sheet, codes = Sheet("nets"), sorted(simbench.collect_all_simbench_codes(), key=_size)
    grids = {code: functools.partial(simbench_net, code) for code in codes}
    makers = {code: grids[code] for code in codes if not _size(code)[0]} | stock_nets() | grids
    with warnings.catch_warnings(action="ignore"):
        for name, maker in makers.items():
            if todo := sheet.todo([name, f"{name} +"]):
                random.seed(0)  # Kerber's nets draw their cables
                net = maker()
                for label in todo:
                    added, tried = ("", net) if label == name else with_one_more(net, name)
                    sheet.add(net=label, added=added, **answer(tried))

    rows = sheet.frame
    counts = ", ".join(f"{n} {status}" for status, n in rows.status.value_counts().items())
    target(not rows.status.eq("refused").any(), f"none of {len(rows)} nets is refused: {counts}")
    false = rows.runpp_within_limits.isin([True]).sum()
    target(not false, f"{false} are called infeasible where runpp meets the tables' limits")
    found = rows.dropna(subset="cost")
    above = (found.lower_bound > found.cost + CLOSE * found.cost.abs().clip(lower=1)).sum()
    target(not above, f"{above} bounds are above the cost of their dispatch, of {len(found)}")
    lost = rows.solver.eq("ipopt").sum()
    target(not lost, f"{lost} have a dispatch that only Ipopt finds")
    same = (found.voltage_error <= CLOSE).sum()
    target(same == len(found), f"runpp finds the voltages of {same} of {len(found)} solved nets")
