"""A pandapower net is the problem that runopp solves, with its data meaning what they say."""

import copy
import functools
import json
import random
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as stock
import pandas as pd
import pytest
from networks import end_currents

import acopf_lib as acopf
from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.dispatch.search import find_dispatch
from acopf_lib.grid.horizon import Horizon
from acopf_lib.readers.load import load_case
from acopf_lib.readers.pandapower.net import case_from_net
from acopf_lib.readers.scenario import scenario

pytestmark = pytest.mark.filterwarnings("ignore::acopf_lib.base.errors.InputWarning")

LIMITS = {"min_p_mw": 0, "max_p_mw": 12, "min_q_mvar": -4, "max_q_mvar": 4}
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
ODD_CELLS = [None, True, -1, 0, 3, 0.5, 1e308, 10**30, np.nan, np.inf, "", "b", [], [[1]], {"a": 1}]


@functools.cache
def _town():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in [(50, 110), (3, 20), (11, 20), (12, 20), (7, 20)]:
        pp.create_bus(net, kv, index=index, name=f"b{index}", min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 50, vm_pu=1.01)
    pp.create_transformer(net, 50, 3, "40 MVA 110/20 kV", tap_pos=-1, max_loading_percent=100)
    net.trafo["shift_degree"] = 0.0  # runopp starts from flat angles
    for index, ends in [(9, (3, 11)), (4, (11, 12)), (6, (12, 7)), (2, (7, 3))]:
        pp.create_line(net, *ends, 4, CABLE, index=index, max_loading_percent=90)
    for bus, mw in [(11, 6), (12, 5), (7, 4)]:
        pp.create_load(net, bus, mw, mw / 4, scaling=0.9)
    pp.create_gen(net, 12, 2, vm_pu=1.02, index=5, name="turbine", controllable=True, **LIMITS)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    pp.create_poly_cost(net, 5, "gen", 30, cp2_eur_per_mw2=1.5, cp0_eur=20)
    return net


def town(*changes):
    """A 20 kV ring behind a transformer with iron losses, with indices in no order."""
    net = copy.deepcopy(_town())
    for change in changes:
        change(net)
    return net


@functools.cache
def town_json():
    return pp.to_json(town())


def new_bus(net, kv=20, **more):
    return pp.create_bus(net, kv, min_vm_pu=0.93, max_vm_pu=1.07, **more)


def current_limit(net):
    net.line.loc[9, "max_loading_percent"] = 30


def free_voltage(net):
    net.ext_grid["controllable"] = True


def fixed_gen(net):
    net.gen["controllable"] = False


def gen_voltage_limit(net):
    free_voltage(net)
    net.gen["max_vm_pu"] = 0.98


def taps(net):
    net.trafo["leakage_resistance_ratio_hv"] = 0.2
    net.trafo["leakage_reactance_ratio_hv"] = 0.7
    net.trafo[["pfe_kw", "i0_percent", "shift_degree"]] = 300.0, 2.0, 3.0
    pp.create_transformer(net, 50, 7, "25 MVA 110/20 kV", tap_pos=1, max_loading_percent=60)
    net.trafo.loc[1, "shift_degree"] = 0.0
    net.trafo.loc[1, ["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.5


def controllable_load(net):
    load = pp.create_load(net, 7, 1, controllable=True, **LIMITS)
    pp.create_poly_cost(net, load, "load", -42)


def static_generators(net):
    pp.create_sgen(net, 11, 3, 0.5, scaling=0.5)
    pp.create_poly_cost(net, pp.create_sgen(net, 7, 1, controllable=True, **LIMITS), "sgen", 39.5)


def storage(net):
    pp.create_storage(net, 11, 1, 10, q_mvar=0.3)
    unit = pp.create_storage(net, 7, 0, 10, controllable=True, **LIMITS | {"min_p_mw": -3})
    pp.create_poly_cost(net, unit, "storage", -25)


def open_switches(net):
    pp.create_switch(net, 7, 6, "l", closed=False)
    pp.create_switch(net, 3, 9, "l")
    spare = pp.create_transformer(net, 50, 3, "25 MVA 110/20 kV")
    net.trafo.loc[spare, "shift_degree"] = 0.0
    pp.create_switch(net, 3, spare, "t", closed=False)


def bus_switches(net):
    fused, behind, cut_off = (new_bus(net) for _ in range(3))
    pp.create_switch(net, 11, fused, "b")
    pp.create_switch(net, fused, behind, "b", z_ohm=0.8)
    pp.create_switch(net, 12, cut_off, "b", closed=False)
    pp.create_line(net, 11, fused, 9, CABLE)
    pp.create_loads(net, [fused, behind, cut_off], [1, 2, 3])


def out_of_service(net):
    net.line.loc[6, "in_service"] = False
    pp.create_load(net, 7, 50, in_service=False)
    pp.create_line(net, 11, dead := new_bus(net, in_service=False), 10, CABLE)
    pp.create_load(net, dead, 5)
    idle = pp.create_gen(net, 7, 1, index=8, in_service=False, controllable=True, **LIMITS)
    pp.create_poly_cost(net, idle, "gen", 1, cp0_eur=500)


def three_windings(net):
    mv, lv = new_bus(net), new_bus(net, 10)
    pp.create_transformer3w(net, 50, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=90)
    pp.create_loads(net, [mv, lv], [8, 5], q_mvar=2)


def open_winding(net):
    three_windings(net)
    pp.create_switch(net, net.trafo3w.mv_bus[0], 0, "t3", closed=False)


def equivalents(net):
    pp.create_ward(net, 11, 1, 0.2, 0.5, -0.3)
    pp.create_xward(net, 7, 0.5, 0.1, 0.2, 0.1, 0.5, 4, 1.0)
    pp.create_shunt(net, 12, -0.5, 0.02, step=2, max_step=3, vn_kv=21)
    pp.create_motor(net, 11, 0.8, 0.85, efficiency_percent=92, loading_percent=70)


def impedance(net):
    pp.create_impedance(net, 3, 12, 0.02, 0.05, 20, 0.021, 0.051, gf_pu=0.002, bt_pu=0.01)


def dc_line(net):
    reactive = {
        f"{m}_q_{end}_mvar": q for m, q in [("min", -1), ("max", 1)] for end in ("from", "to")
    }
    pp.create_dcline(net, 50, 11, 1, 1.5, 0.05, 1.01, 1.0, max_p_mw=4, **reactive)
    current_limit(net)


def priced_dc_line(net):
    dc_line(net)
    net.gen.index, net.poly_cost["element"] = [0], 0  # runopp needs this to place the cost
    pp.create_poly_cost(net, 0, "dcline", 0.7)


def piecewise(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[-50, 0, 10], [0, 50, 40]])
    pp.create_pwl_cost(net, 5, "gen", [[1, 4, 20], [4, 9, 35], [9, 12, 60]])


def reactive_cost(net):
    net.poly_cost[["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = 1.0, 0.5


def no_costs(net):
    static_generators(net)
    net.poly_cost = net.poly_cost.iloc[:0]


CHANGES = [
    [current_limit, reactive_cost],
    [taps],
    [gen_voltage_limit, equivalents],
    [controllable_load],
    [static_generators, storage],
    [open_switches, free_voltage],
    [bus_switches, three_windings],
    [out_of_service],
    [fixed_gen],
    [open_winding, impedance],
    [priced_dc_line],
    [piecewise],
    [no_costs, dc_line],
]
NETS = {"+".join(c.__name__ for c in each): functools.partial(town, *each) for each in CHANGES}
NETS["case14"] = stock.case14


def cost(net):
    return find_dispatch(Horizon.single(case_from_net(net, "net"))).cost


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NETS)
def test_the_cost_is_that_of_runopp_and_the_bound_is_below(name):
    net = NETS[name]()
    case = case_from_net(net, name)
    net.dcline["loss_mw"] /= net.sn_mva  # runopp reads this column in per unit
    if "max_p_mw" not in net.ext_grid:
        # runopp measures infeasibility against its largest slack, which is 1e9 for a missing
        # limit. It would end slightly infeasible, and so below the true optimum.
        net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1e3, 1e3, -1e3, 1e3
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-8, OPF_VIOLATION=1e-9)
    assert find_dispatch(Horizon.single(case)).cost == pytest.approx(net.res_cost, rel=1e-5)
    assert 0.95 * net.res_cost < acopf.bound(case).lower_bound <= net.res_cost * (1 + 1e-7)


@pytest.mark.filterwarnings("ignore")
def test_a_power_flow_of_a_switched_net_balances_at_every_bus():
    net = stock.example_multivoltage()
    case = case_from_net(net, "net")
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    buses, branch, gen = case.buses, case.branches, case.generators
    result = net.res_bus.reindex(buses.id)
    voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
    excess = buses.load_mw + 1j * buses.load_mvar
    excess += (buses.shunt_mw - 1j * buses.shunt_mvar) * abs(voltage) ** 2
    for end, current in zip(
        [branch.from_bus, branch.to_bus], end_currents(branch, voltage), strict=True
    ):
        np.add.at(excess, end, case.base_mva * voltage[end] * current.conj())
    for at, kind, index in zip(gen.bus, gen.labels["element"], gen.labels["index"], strict=True):
        excess[at] -= complex(*net[f"res_{kind}"].loc[index, ["p_mw", "q_mvar"]])
    known = ~np.isnan(excess)  # inner nodes have no result
    assert known.sum() > 15 and len(case.fused) > 20
    assert abs(excess[known]).max() < 1e-6


def test_the_nets_own_indices_are_kept():
    case = case_from_net(town(bus_switches, open_switches), "net")
    assert case.buses.id[~case.buses.internal].tolist() == [50, 3, 11, 12, 7, 52]
    assert case.buses.id[case.buses.internal].tolist() == [54, 55]
    assert case.fused == ((51, 11),)
    assert case.branches.id.tolist() == [1, 2, 3, 4, 6, 7, 8]
    assert case.branches.labels["index"].tolist() == [9, 4, 6, 2, 0, 1, 1]
    assert case.branches.labels["element"].tolist() == ["line"] * 4 + ["trafo"] * 2 + ["switch"]
    assert case.branches.labels["to_bus"].tolist() == [11, 12, 7, 3, 3, 3, 52]
    assert case.generators.labels["bus"].tolist() == [50, 12]
    assert case.generators.labels["name"].tolist() == ["", "turbine"]
    assert case.generators.pmax_mw.tolist() == [np.inf, 12]


def test_the_net_is_left_unchanged():
    net = town(equivalents, dc_line, bus_switches, out_of_service, three_windings)
    net.shunt["vn_kv"] = np.nan
    before, private = pp.to_json(net), {k: repr(v) for k, v in net.items() if k[0] == "_"}
    case_from_net(net, "net")
    assert pp.to_json(net) == before
    assert {k: repr(v) for k, v in net.items() if k[0] == "_"} == private


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        (lambda net: pp.create_poly_cost(net, 3, "load", -50, 7, cp2_eur_per_mw2=2), [-41, -193]),
        (lambda net: pp.create_pwl_cost(net, 3, "load", [[0, 2, -60], [2, 12, -9]]), [-60, -147]),
    ],
)
def test_a_loads_cost_is_a_function_of_what_it_draws(price, expected):
    net = town(lambda net: pp.create_load(net, 7, 1, controllable=True, **LIMITS), price)
    with pytest.warns(InputWarning, match="load 3: its cost is taken as written"):
        gen = case_from_net(net, "net").generators
    assert (gen.pmin_mw[-1], gen.pmax_mw[-1]) == (-12, 0)
    assert gen.p_cost[np.array([-1, -1])].at(np.array([-1.0, -5.0])).tolist() == expected


def test_the_cost_of_an_idle_generator_lands_on_no_other():
    def idle_first(net):
        pp.create_gen(net, 7, 1, index=0, in_service=False, controllable=True, **LIMITS)
        pp.create_poly_cost(net, 0, "gen", 1, cp0_eur=500)

    assert cost(town(idle_first)) == pytest.approx(cost(town()))


def test_a_dc_line_run_backwards_still_loses_power():
    net = town(dc_line)
    net.dcline[["from_bus", "to_bus", "p_mw"]] = 11, 50, -1.0
    assert cost(net) == pytest.approx(cost(town(dc_line)), rel=1e-7)


def test_fused_buses_keep_the_narrowest_limits():
    net = town(bus_switches)
    net.bus.loc[51, "max_vm_pu"] = 1.03
    assert case_from_net(net, "net").buses.vmax[2] == 1.03


def capability_curve(net):
    net.gen[["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 0
    points = {"p_mw": [0, 12], "q_min_mvar": [-4, -1], "q_max_mvar": [4, 1]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})


def setting(kind, index, column, value):
    def change(net):
        net[kind][column] = net[kind][column].astype(object) if column in net[kind] else None
        net[kind].loc[index, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (bus_switches, "load 5: left out"),
        (setting("load", 1, "const_z_p_percent", 40), "load 1: taken as constant power"),
        (lambda net: pp.create_asymmetric_load(net, 7, 1, 2), "asymmetric_load 0: its phases"),
        (lambda net: pp.create_sgen(net, 7, 20, **LIMITS), "sgen 0: its fixed output is cut"),
    ],
)
def test_an_unexpected_meaning_is_said(change, message):
    with pytest.warns(InputWarning, match=message):
        case_from_net(town(change), "net")


def test_a_net_with_no_costs_is_warned_of_only_where_they_matter():
    with pytest.warns(InputWarning, match="there are no costs"):
        scenario(town(no_costs))
    with warnings.catch_warnings(action="error", category=InputWarning):
        scenario(town(no_costs), objective="losses")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 7, 1, -10, 1.0, 90), "svc 0: FACTS"),
        (lambda net: pp.create_tcsc(net, 7, 11, 1, -10, 1, 140), "tcsc 0: FACTS"),
        (lambda net: pp.create_ssc(net, 7, 0, 5), "ssc 0: FACTS"),
        (lambda net: pp.create_ext_grid(net, 50, 1.04), "ext_grid .: .* another voltage"),
        (lambda net: pp.create_poly_cost(net, 5, "gen", 1, check=False), "gen 5: it has two"),
        (setting("gen", 5, "min_p_mw", 13), "gen 5: Pmin is above Pmax"),
        (setting("ext_grid", 0, "in_service", False), "no ext_grid"),
        (setting("line", 4, "to_bus", 99), "line 4: its to_bus is not in the table bus"),
        (setting("line", 4, "length_km", "far"), "line 4: length_km is not a number"),
        (setting("line", 4, "length_km", 0), "line 4: its impedance is zero"),
        (setting("trafo", 0, "vk_percent", None), "trafo 0: vk_percent is not a finite"),
        (setting("trafo", 0, "vkr_percent", 50), "trafo 0: vkr_percent is above vk_percent"),
        (lambda net: net.update(f_hz=np.nan), "f_hz must be a positive number"),
        (setting("load", 2, "p_mw", np.nan), "load 2: p_mw is not a finite number"),
        (setting("load", 2, "in_service", "false"), "load 2: in_service is neither"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=f"^net: {message}"):
        case_from_net(town(change), "net")


def assert_same(case, other):
    for table in ("buses", "branches", "generators", "dc_lines"):
        mine, theirs = (getattr(c, table).__getstate__() for c in (case, other))
        for column, values in mine.items():
            if isinstance(values, np.ndarray):
                np.testing.assert_allclose(values, theirs[column], rtol=1e-9, atol=1e-13)
        np.testing.assert_equal(mine["labels"], theirs["labels"])
    np.testing.assert_equal(case.controls.cost.__getstate__(), other.controls.cost.__getstate__())


def test_json_gives_the_same_case(tmp_path):
    net = town(piecewise, taps, storage, bus_switches, open_winding, equivalents, dc_line)
    (tmp_path / "net.json").write_text(pp.to_json(net), "utf-16")
    assert_same(load_case(tmp_path / "net.json"), case_from_net(net, "net"))


@pytest.mark.parametrize(
    "form",
    ["# town\n@", "// town\n\n% 2024\n@", "/* a\nb */ @", "```json\n@\n```\nBye {}\n"],
)
def test_json_is_read_after_comments_and_in_a_fence(tmp_path, form):
    (path := tmp_path / "net.json").write_text(form.replace("@", town_json()))
    assert_same(load_case(path), case_from_net(town(), "net"))
    path.write_text(form.replace("@", '{"bus" 3}'))
    line = form.partition("@")[0].count("\n") + 1
    with pytest.raises(InputError, match=f"not valid JSON: .* line {line} "):
        load_case(path)


def test_other_text_before_json_is_named(tmp_path):
    (path := tmp_path / "net.json").write_text(f"Our town:\n\n{town_json()}")
    with pytest.raises(InputError, match="line 3: a pandapower net begins here"):
        load_case(path)


def test_json_builds_no_object_and_follows_no_path(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "named_module.py").write_text("raise SystemExit('imported')")
    named = {"_module": "named_module", "_class": "Thing", "_object": "{}"}
    saved, path = json.loads(town_json()), tmp_path / "net.json"
    objects = pd.DataFrame({"object": [named]}).to_json(orient="split")
    saved["_object"]["controller"]["_object"], saved["_object"]["extra"] = objects, named
    path.write_text(json.dumps(saved))
    assert_same(load_case(path), case_from_net(town(), "net"))

    (tmp_path / "load.json").write_text(saved["_object"]["load"]["_object"])
    saved["_object"]["load"]["_object"] = str(tmp_path / "load.json")
    path.write_text(json.dumps(saved))
    with pytest.raises(InputError, match="the table load is not valid JSON"):
        load_case(path)


def test_json_with_any_cell_changed_gives_a_case_or_an_input_error(tmp_path):
    net = town(piecewise, taps, storage, bus_switches, open_winding, equivalents, dc_line)
    text, path, refused = pp.to_json(net), tmp_path / "net.json", 0
    for seed in range(10):
        path.write_text(with_odd_cells(text, random.Random(seed)))
        try:
            assert len(load_case(path).buses)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert 0 < refused < 10


def with_odd_cells(text, rng):
    saved = json.loads(text)
    tables = [t for t in saved["_object"].values() if isinstance(t, dict) and "dtype" in t]
    table = rng.choice([t for t in tables if json.loads(t["_object"])["data"]])
    content = json.loads(table["_object"])
    for _ in range(rng.randint(1, 3)):
        cells = rng.choice([*content["data"] * 3, content["index"], content["columns"]])
        cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
    table["_object"] = json.dumps(content)
    if rng.random() < 0.3:
        del table["dtype"]
    return json.dumps(saved)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:5000],
        lambda text: "[" * 100_000,
        lambda text: '{"bus": 3}',
        lambda text: text.replace('"sn_mva": 10', '"sn_mva": "ten"'),
        lambda text: text.replace(",true", ',\\"false\\"', 1),
        lambda text: text.replace(",true", "", 1),
        lambda text: text.replace("length_km", "length"),
    ],
)
def test_damaged_json_is_refused(tmp_path, damage):
    (tmp_path / "net.json").write_text(damage(town_json()))
    with pytest.raises(InputError, match=r"net\.json"):
        load_case(tmp_path / "net.json")
