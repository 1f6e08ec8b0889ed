"""A dispatch as the set points of the user's own pandapower net."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.base.errors import InputError, InputWarning, optional
from acopf_lib.grid.case import Case
from acopf_lib.readers.pandapower.net import case_from_net
from acopf_lib.readers.pandapower.saved import RESULTS, VOLTAGE_SHARES, NetLoads, SavedNet

_CIRCUIT = ["from_bus", "to_bus", "z", "z_back", "ratio", "g_from", "b_from", "g_to", "b_to"]


def solved_net(case: Case, voltage: Complexes, controls: Floats) -> Any:
    """A copy of the case's net on which `pandapower.runpp` finds these voltages.

    `voltage` is in the order of `case.buses`, and `controls` in that of `case.controls`. The copy
    has the case's loads and outages, and no results.
    """
    if not isinstance(saved := case.origin.tables, SavedNet):
        raise InputError(f"{case.name}: it was not read from a pandapower net")
    pp = optional("pandapower", "a solved net")
    from acopf_lib.readers.pandapower.file_tables import empty_net

    net = empty_net()
    net.update(saved.opened(key for key in saved.entries if key not in RESULTS))
    if "object" in net.controller:  # those of a file were never built
        net.controller = net.controller[net.controller["object"].notna()]
    net.update(user_pf_options={}, converged=False, OPF_converged=False)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        read = case_from_net(net, case.name)
    _require_same_network(case, read)

    reference = case.reference_buses[case.islands]
    turned = voltage * np.exp(-1j * np.angle(voltage[reference]))
    vm, va = abs(voltage), np.degrees(np.angle(turned)) + case.buses.va_deg[reference]
    _set_loads(pp, net, case, read, saved.loads)
    _set_generators(net, case, vm, va, controls)
    _set_dc_lines(net, case, vm, controls)
    _set_outages(pp, net, case, read)
    _set_slacks(pp, net, case, vm, va)
    return net


def _require_same_network(case: Case, read: Case) -> None:
    """An impedance or a shunt that was changed in the case has no one place in the net."""
    kept = read.branches[np.isin(read.branches.id, case.branches.id)]
    pairs: list[tuple[Any, Any, str]] = [(case.branches, kept, column) for column in _CIRCUIT]
    pairs += [(case.buses, read.buses, column) for column in ("id", "shunt_mw", "shunt_mvar")]
    for table in ("generators", "dc_lines"):
        mine, theirs = getattr(case, table), getattr(read, table)
        pairs.append((mine, theirs[np.isin(theirs.id, mine.id)], "id"))
    if not all(np.array_equal(getattr(a, column), getattr(b, column)) for a, b, column in pairs):
        raise InputError(
            f"{case.name}: its network was changed after the net was read, so the dispatch does "
            "not fit the net; make that change in the net instead"
        )


def _set_loads(pp: Any, net: Any, case: Case, read: Case, loads: NetLoads) -> None:
    """The loads of a bus share its change in proportion to their size. A bus with none gets one."""
    bus, loads = case.buses, loads[loads.fixed]
    order = np.argsort(bus.id)
    at = order[np.searchsorted(bus.id, loads.bus, sorter=order)]
    change = bus.load_mw - read.buses.load_mw + 1j * (bus.load_mvar - read.buses.load_mvar)
    new = []
    for part in (np.real, np.imag):
        size = abs(part(loads.drawn))
        size[np.bincount(at, size, len(bus))[at] == 0] = 1
        new.append(part(loads.drawn) + part(change)[at] * size / np.bincount(at, size)[at])
    _set_powers(net, "load", loads.index, *new)
    net.load[[column for column in VOLTAGE_SHARES if column in net.load]] = 0.0
    change[at] = 0
    if change[bus.internal].any():
        raise InputError(f"{case.name}: it has a load at a node that is no bus of the net")
    for k in np.flatnonzero(change):
        pp.create_load(net, bus.id[k], change[k].real, change[k].imag, controllable=False)


def _set_generators(net: Any, case: Case, vm: Floats, va: Floats, controls: Floats) -> None:
    gen = case.generators
    p, q = controls[case.controls.pg], controls[case.controls.qg]
    q = np.where(np.isnan(gen.q_per_p), q, gen.q_per_p * p)
    for kind in np.unique(gen.labels["element"]).tolist():
        rows = gen.labels["element"] == kind
        index, at = gen.labels["index"][rows], gen.bus[rows]
        if kind == "ext_grid":
            _set(net, kind, index, vm_pu=vm[at], va_degree=va[at])
        elif kind == "gen":
            _set(net, kind, index, vm_pu=vm[at], p_mw=p[rows], scaling=1.0)
        elif kind == "xward":
            _set(net, kind, index, vm_pu=vm[at])
        else:
            sign = 1 if kind == "sgen" else -1
            _set_powers(net, kind, index, sign * p[rows], sign * q[rows])


def _set_dc_lines(net: Any, case: Case, vm: Floats, controls: Floats) -> None:
    """runopp takes `loss_percent` of what is received, and runpp of what is sent."""
    if not len(dc := case.dc_lines):
        return
    p = controls[case.controls.dc_p]
    backwards = ~(net.dcline.p_mw.loc[dc.labels["index"]].to_numpy(float) > 0)
    gain = np.where(backwards, 1 - dc.loss_share, 1)
    _set(
        net,
        "dcline",
        dc.labels["index"],
        p_mw=np.where(backwards, gain * p - dc.loss_mw, p),
        loss_percent=100 * np.where(backwards, -dc.loss_share, dc.loss_share) / gain,
        loss_mw=dc.loss_mw / gain,
        vm_from_pu=vm[dc.from_bus],
        vm_to_pu=vm[dc.to_bus],
    )


def _set_outages(pp: Any, net: Any, case: Case, read: Case) -> None:
    for table in ("generators", "dc_lines"):
        mine, theirs = getattr(case, table), getattr(read, table)
        gone = theirs[~np.isin(theirs.id, mine.id)].labels
        for kind, index in zip(gone["element"], gone["index"], strict=True):
            net[kind].loc[index, "in_service"] = False
    out = read.branches[~np.isin(read.branches.id, case.branches.id)]
    for k, (kind, index) in enumerate(zip(out.labels["element"], out.labels["index"], strict=True)):
        if kind == "trafo3w":  # one winding, which takes its iron losses with it
            start, end = out.labels["from_bus"][k], out.labels["to_bus"][k]
            pp.create_switch(net, end if start is None else start, index, "t3", closed=False)
            if out.g_from[k] or out.b_from[k]:
                _set(net, kind, [index], pfe_kw=0.0, i0_percent=0.0)
            continue
        if kind == "xward":  # its source is cut off, and its load and shunt stay
            rest = net.xward.loc[index, ["bus", "ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "name"]]
            pp.create_ward(net, **rest)
        net[kind].loc[index, "closed" if kind == "switch" else "in_service"] = False


def _set_slacks(pp: Any, net: Any, case: Case, vm: Floats, va: Floats) -> None:
    """runpp holds each slack gen at 0°, and solves only the islands that have a slack."""
    gen, bus = case.generators, case.buses
    slack, is_gen = gen.labels["element"] == "ext_grid", gen.labels["element"] == "gen"
    if "slack" in net.gen and is_gen.any():
        index = gen.labels["index"][is_gen]
        marked = net.gen.slack.loc[index].isin([True]).to_numpy()
        slack[is_gen] = marked & (abs(va[gen.bus[is_gen]]) < 1e-12)
        net.gen.loc[index, "slack"] = slack[is_gen]
    fed = np.r_[gen.bus, case.dc_lines.from_bus, case.dc_lines.to_bus]
    unheld = np.setdiff1d(case.islands[fed], case.islands[gen.bus[slack]])
    for k in case.reference_buses[unheld]:
        if not bus.internal[k]:  # it carries no power, since the island is in balance
            pp.create_ext_grid(net, bus.id[k], vm[k], va[k], name="reference of an island")


def _set_powers(net: Any, kind: str, index: Any, p: Floats, q: Floats) -> None:
    """Rows whose power is already right keep their scaling."""
    now = net[kind].reindex(index, columns=["p_mw", "q_mvar", "scaling"]).to_numpy(float).T
    moved = ~np.isclose(now[:2] * now[2], [p, q], rtol=1e-12, atol=1e-12).all(axis=0)
    _set(net, kind, index[moved], p_mw=p[moved], q_mvar=q[moved], scaling=1.0)


def _set(net: Any, kind: str, index: Any, **columns: Any) -> None:
    for column, values in columns.items():
        net[kind][column] = net[kind].reindex(columns=[column])[column].astype(float)
        net[kind].loc[index, column] = values
