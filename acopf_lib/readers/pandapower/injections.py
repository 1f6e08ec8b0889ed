"""A net's loads, generators and DC lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Costs, DcLines, Generators, joined_curves
from acopf_lib.readers.pandapower.costs import costs_of, has_costs, with_opposite_sign
from acopf_lib.readers.pandapower.saved import VOLTAGE_SHARES, NetLoads
from acopf_lib.readers.pandapower.tables import Elements, stacked
from acopf_lib.readers.pandapower.topology import Topology

_SOURCES = ["ext_grid", "gen", "sgen", "storage", "xward", "load"]
_CURVE_IDS = dict.fromkeys(
    ["q_capability_curve_table", "q_capability_characteristic"], "id_q_capability_curve"
)


def demand(bus: Elements, topology: Topology) -> Complexes:
    """The fixed load at each bus. Static generators and storage are generators, not load."""
    total = np.zeros(len(topology.buses), complex)
    for kind in ("load", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"):
        if len(table := bus.table(kind)):
            at, used = topology.locate(table)
            if kind == "load":
                used &= ~table.flag("controllable", default=False)
            np.add.at(total, at[used], _drawn(table, used)[used])
    return total


def net_loads(bus: Elements, topology: Topology, total: Complexes) -> NetLoads:
    """Each load's part in the `total` at its bus."""
    load = bus.table("load")
    at, used = topology.locate(load)
    free = load.flag("controllable", default=False)
    return NetLoads(
        index=load.index,
        bus=topology.buses.id[at],
        fixed=used & ~free,
        controllable=used & free,
        scaling=load.number("scaling"),
        drawn=_scaled_power(load),
        bus_total=total[at],
    )


def _scaled_power(load: Elements) -> Complexes:
    return np.asarray((load.number("p_mw") + 1j * load.number("q_mvar")) * load.number("scaling"))


def _drawn(table: Elements, used: Bools) -> Complexes:
    number = table.number
    if table.kind.endswith("ward"):
        return np.asarray(number("ps_mw") + 1j * number("qs_mvar"))
    if table.kind == "motor":
        p = number("pn_mech_mw") * number("loading_percent") / number("efficiency_percent")
        return np.asarray(p * number("scaling") * (1 + 1j * np.tan(np.arccos(number("cos_phi")))))
    if table.kind == "load":
        varies = np.any([number(column, 0) != 0 for column in VOLTAGE_SHARES], axis=0)
        table.warn(used & varies, "taken as constant power at any voltage, as in runopp")
        return _scaled_power(table)
    table.warn(used, "its phases are summed, as in runpp; runopp leaves it out")
    power = np.sum([number(f"p_{k}_mw") + 1j * number(f"q_{k}_mvar") for k in "abc"], axis=0)
    return np.asarray(power * number("scaling") * (-1 if table.kind.endswith("sgen") else 1))


def generators(bus: Elements, topology: Topology) -> Generators:
    """Rows are counted through `_SOURCES`, in service or not; of loads, the controllable ones."""
    parts = [_generators(bus.table(kind), topology) for kind in _SOURCES]
    columns, labels, p_costs, q_costs, curves = map(list, zip(*parts, strict=True))
    table: dict[str, Any] = stacked(columns)
    counted, used = table.pop("counted"), table.pop("used")
    return Generators(
        id=np.cumsum(counted),
        p_cost=Costs.joined(p_costs),
        q_cost=Costs.joined(q_costs),
        labels=stacked(labels),
        capability=joined_curves(curves),
        **table,
    )[used]


def _generators(table: Elements, topology: Topology) -> tuple[Any, Any, Costs, Costs, Floats]:
    kind, every = table.kind, np.ones(len(table), bool)
    at, used = topology.locate(table)
    if kind == "xward":  # its source is behind its impedance
        at = topology.place[len(table.table("bus")) + np.arange(len(table))]
    free = table.flag("controllable", default=kind == "gen")
    if kind == "sgen":
        free &= ~_controllable_by_accident(table, used & free)
    counted = free if kind == "load" else every
    dispatched = used & (free if kind in ("sgen", "storage", "load") else every)
    p, q = _ranges(table, used & ~free, free)
    curved = used & _has_curve(table)
    table.refuse(curved & ~dispatched, "a reactive capability curve needs it to be controllable")
    table.warn(curved & free, "its Q follows its capability curve; runopp reads that at p_mw alone")
    curves = _curves(table, curved, p)
    if curved.any():  # as in runopp, the curve replaces the limits
        q[:, curved] = np.nanmin(curves[curved, :, 1], 1), np.nanmax(curves[curved, :, 2], 1)
    p_cost, q_cost = (costs_of(table, dispatched, power) for power in "pq")
    if kind in ("load", "storage"):
        p, q, p_cost, q_cost = (
            -p[::-1],
            -q[::-1],
            with_opposite_sign(p_cost),
            with_opposite_sign(q_cost),
        )
    if not has_costs(table):
        p_cost = Costs(linear=dispatched.astype(float))
    columns = {"bus": at, "pmin_mw": p[0], "pmax_mw": p[1], "qmin_mvar": q[0], "qmax_mvar": q[1]}
    columns |= {"counted": counted, "used": used & counted}
    columns["controllable"] = free | (kind == "ext_grid")
    return columns | _energies(table, free), table.labels("bus"), p_cost, q_cost, curves


def _curves(table: Elements, curved: Bools, p_range: Floats) -> Floats:
    """pandapower holds a curve level beyond its last points."""
    curves = [np.empty((1, 0, 3))] * len(table)
    for k in np.flatnonzero(curved):
        points = table.table("q_capability_curve_table")
        own = (
            points.cells("id_q_capability_curve")
            == table.cells("id_q_capability_characteristic").iloc[k]
        )
        table.refuse(
            (table.index == table.index[k]) & (not own.any()), "its capability curve has no points"
        )
        p, low, high = (points.number(c)[own] for c in ("p_mw", "q_min_mvar", "q_max_mvar"))
        order, at = np.argsort(p), np.unique(np.r_[p, p_range[np.isfinite(p_range[:, k]), k]])
        curves[k] = np.c_[at, *(np.interp(at, p[order], q[order]) for q in (low, high))][None]
    return (
        joined_curves([np.empty((0, 0, 3)), *curves])
        if curved.any()
        else np.empty((len(table), 0, 3))
    )


def _energies(table: Elements, free: Bools) -> dict[str, Floats]:
    """In MWh, of controllable storage. `soc_percent` is a share of the usable range."""
    energies = np.full((3, len(table)), np.nan)
    if table.kind == "storage":
        least, most = table.number("min_e_mwh", 0), table.number("max_e_mwh", np.nan)
        held = least + (most - least) * table.number("soc_percent", np.nan) / 100
        energies[:, free] = np.array([least, most, held])[:, free]
    return dict(zip(["emin_mwh", "emax_mwh", "initial_mwh"], energies, strict=True))


def _has_curve(table: Elements) -> Bools:
    """The flag alone says nothing: pandapower casts its empty cells to True as it adds a row."""
    known = [
        table.net[name][column].dropna()
        for name, column in _CURVE_IDS.items()
        if column in table.net.get(name, ())
    ]
    ids = table.cells("id_q_capability_characteristic", required=False)
    points = ids.isin([curve for curves in known for curve in curves]).to_numpy()
    return np.asarray(points & table.flag("reactive_capability_curve", default=False))


def _controllable_by_accident(sgen: Elements, free: Bools) -> Bools:
    """The same cast makes every sgen of a SimBench grid an endless source, which nobody means.

    It shows in a curve's flag with no curve. A limit or a cost shows that the user meant it.
    """
    cast = free & sgen.flag("reactive_capability_curve", default=False) & ~_has_curve(sgen)
    for costs in map(sgen.table, ("poly_cost", "pwl_cost")):
        priced = costs.number("element")[(costs.cells("et") == "sgen").to_numpy()]
        cast &= ~np.isin(sgen.index, priced)
    endless = np.isinf([*sgen.limits("p_mw"), *sgen.limits("q_mvar")]).all(axis=0)
    cause = "pandapower turns an empty `controllable` into True when it adds an sgen"
    sgen.warn(cast & endless, f"taken as fixed, since it has no limit and no cost, and {cause}")
    sgen.warn(cast & ~endless, f"taken as controllable; check that you meant it, since {cause}")
    return np.asarray(cast & endless)


def _ranges(table: Elements, fixed: Bools, free: Bools) -> tuple[Floats, Floats]:
    """The lower and upper limits of P and of Q, in the element's own sign."""
    p_range, q_range = np.array(table.limits("p_mw")), np.array(table.limits("q_mvar"))
    if table.kind == "xward":
        return np.zeros_like(p_range), q_range
    if table.kind in ("ext_grid", "load"):
        return p_range, q_range
    p, q = table.number("p_mw", np.nan), table.number("q_mvar", np.nan)
    scaling = table.number("scaling", 1)
    table.refuse(fixed & ~np.isfinite(p), "p_mw is not a finite number")
    if table.kind == "gen":
        table.warn(fixed & (p * scaling != p), "its scaling counts, as in runpp; runopp ignores it")
        return np.where(free, p_range, p * scaling), q_range
    table.refuse(fixed & ~np.isfinite(q), "q_mvar is not a finite number")
    if table.kind == "sgen":
        given, (p, q) = (p, q), (np.clip(p, *p_range), np.clip(q, *q_range))
        moved = np.not_equal(given, (p, q)).any(axis=0)
        table.warn(fixed & moved, "its fixed output is cut to its limits, as in runopp")
    return np.where(free, p_range, p * scaling), np.where(free, q_range, q * scaling)


def _assumed_flow_limit(case: Case, start: Ints, end: Ints) -> float:
    """A finite flow for the verifier: ten times what the weaker end of any of the lines can pass.

    Sources with no limit at both ends pass anything, and then the whole grid sets the size.
    """
    bus, branch, gen = case.buses, case.branches, case.generators
    vmax = bus.vmax[[branch.from_bus, branch.to_bus]] / [branch.tap, np.ones(len(branch))]
    by_voltage = case.base_mva * vmax.max(axis=0) * vmax.sum(axis=0) / abs(branch.z)
    carried = np.minimum(by_voltage, branch.current_mva * bus.vmax.max())
    passed = abs(bus.load_mw) + abs(bus.shunt_mw) * bus.vmax**2
    np.add.at(passed, np.r_[branch.from_bus, branch.to_bus], np.tile(carried, 2))
    whole = passed.sum()
    np.add.at(passed, gen.bus, np.maximum(-gen.pmin_mw, gen.pmax_mw))
    weaker = np.minimum(passed[start], passed[end])
    return float(10 ** np.ceil(1 + np.log10(np.where(np.isinf(weaker), whole, weaker).max() + 1)))


def dc_lines(bus: Elements, topology: Topology, case: Case) -> DcLines:
    """In runopp, sent = (1 + loss) · received + loss_mw, in the direction that p_mw has."""
    table = bus.table("dcline")
    start, start_used = topology.locate(table, "from_bus")
    end, end_used = topology.locate(table, "to_bus")
    used, forward = start_used & end_used, table.number("p_mw") > 0
    loss = table.number("loss_percent") / 100
    fixed, most = table.number("loss_mw"), table.limits("p_mw")[1]
    if (unlimited := used & np.isinf(most)).any():
        far = _assumed_flow_limit(case, start[unlimited], end[unlimited])
        table.warn(unlimited, f"it has no max_p_mw, so a bound is for flows up to {far:g} MW")
        most[unlimited] = far
    table.warn(used & (table.number("p_mw") == 0), "p_mw is 0, so as in runopp it runs backwards")
    table.warn(used & ~forward & (loss > 0), "it loses power; run backwards, runopp has it gain")
    rescaled = (fixed != 0) & (bus.net.sn_mva != 1)
    table.warn(used & rescaled, "its loss_mw is in MW; runopp multiplies it by the net's sn_mva")
    loss_share = np.where(forward, loss / (1 + loss), -loss)
    loss_mw = np.where(forward, fixed / (1 + loss), fixed)
    reactive = costs_of(table, used, "q")
    priced = np.any([reactive.constant, reactive.linear, reactive.quadratic, reactive.corners], 0)
    table.refuse(priced, "a reactive cost on a DC line is not modelled")
    net_output = Costs(linear=-loss_share, constant=-loss_mw)
    q_from, q_to = table.limits("q_from_mvar"), table.limits("q_to_mvar")
    return DcLines(
        id=np.arange(1, len(table) + 1),
        from_bus=start,
        to_bus=end,
        pmin_mw=np.where(forward, fixed, (fixed - most) / (1 + loss)),
        pmax_mw=np.where(forward, most, 0),
        qmin_from_mvar=q_from[0],
        qmax_from_mvar=q_from[1],
        qmin_to_mvar=q_to[0],
        qmax_to_mvar=q_to[1],
        loss_mw=loss_mw,
        loss_share=loss_share,
        cost=costs_of(table, used, "p") if has_costs(table) else net_output,
        labels=table.labels("from_bus", "to_bus"),
    )[used]
