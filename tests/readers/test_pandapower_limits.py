"""A proof of infeasibility rests only on limits that the user set, and names them as they did."""

import numpy as np
import pandapower as pp
import pytest
import test_pandapower as nets
from networks import end_currents
from test_pandapower import CABLE, town

import acopf_lib as acopf
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.voltage_limits import without_assumed_limits
from acopf_lib.runtime.fingerprints import fingerprint
from benchmarks.nets import within_limits

pytestmark = pytest.mark.filterwarnings("ignore")


def feeder(vm_pu=1.01, **limits):
    """Three buses in a row, with 3 MW of load that costs 40 for each MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, **{"min_vm_pu": 0.9, "max_vm_pu": 1.1} | limits)
    pp.create_ext_grid(net, 0, vm_pu, min_p_mw=-20, max_p_mw=20, min_q_mvar=-20, max_q_mvar=20)
    for k in (0, 1):
        pp.create_line_from_parameters(net, k, k + 1, 3, 0.2, 0.12, 250, 0.36)
    net.line["max_loading_percent"] = 100.0
    pp.create_loads(net, [1, 2], [2.0, 1.0], q_mvar=[0.5, 0.2])
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    return net


def star():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10], min_vm_pu=[0.99, 0.9, 0.9], max_vm_pu=[1.05, 1.1, 1.1])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 110, 20, 10, 40, 30, 20, 11, 7, 12, 0.3, 0.3, 0.3, 25, 0.1
    )
    pp.create_loads(net, [1, 2], [18, 9], q_mvar=[7, 4])
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    return net


def open_line(vm_pu=1.18):
    net = feeder(vm_pu, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_switch(net, 2, pp.create_line(net, 0, 2, 10, CABLE), "l", closed=False)
    return net


def open_winding_above_its_bus():
    net = star()
    net.bus.loc[2, "vn_kv"] = 8.8  # so that its open end is above 1.1 p.u.
    net.load.loc[1, "in_service"] = False
    pp.create_switch(net, 2, 0, "t3", closed=False)
    return net


def impedance_past_its_base():
    net = feeder()
    net.line.loc[0, "in_service"] = False
    pp.create_impedance(net, 0, 1, 0.001, 0.002, sn_mva=1)
    return net


def loaded(net, kind):
    """The net with that transformer's limit just above its loading in runpp."""
    pp.runpp(net, numba=False)
    net[kind]["max_loading_percent"] = 1.003 * net[f"res_{kind}"].loading_percent
    return net


def winding_under_its_bus():
    net = town(lambda net: net.gen.drop(5, inplace=True))
    net.trafo[["vn_hv_kv", "vn_lv_kv"]] = 104.5, 19.0
    return loaded(net, "trafo")


def tapped_star():
    net = star()
    columns = ["tap_side", "tap_neutral", "tap_pos", "tap_step_percent", "tap_changer_type"]
    net.trafo3w[columns] = "hv", 0.0, 2.0, 1.5, "Ratio"
    return loaded(net, "trafo3w")


def power_flow_cost(net):
    pp.runpp(net, numba=False)
    return 40 * net.res_ext_grid.p_mw.sum()


@pytest.mark.parametrize(
    "make",
    [
        star,
        open_line,
        lambda: open_line(0.85),
        open_winding_above_its_bus,
        impedance_past_its_base,
        winding_under_its_bus,
        tapped_star,
    ],
)
def test_the_one_point_of_a_net_with_no_freedom_is_that_of_runpp(make):
    net = make()
    assert within_limits(net)
    assert acopf.bound(net).lower_bound == pytest.approx(power_flow_cost(net), rel=1e-6)


def test_an_xwards_source_may_leave_the_limits_of_its_bus():
    net = feeder(1.0, min_vm_pu=0.99, max_vm_pu=1.01)
    pp.create_xward(net, 2, 0, 0, 0, 0, 0, 20, 1.2)
    net.load["p_mw"] = 1.0, 0.4
    net.load["q_mvar"] = 0.5, 3.0
    assert within_limits(net)
    assert acopf.bound(net).lower_bound <= power_flow_cost(net)


def test_a_replace_of_the_limits_leaves_added_nodes_free():
    case = acopf.load_case(star())
    vmin = np.where(np.isin(case.buses.id, [1, 2]), 0.9, 0.99)
    narrowed = case.replace(buses=case.buses.replace(vmin=vmin))
    assert acopf.bound(narrowed).lower_bound == pytest.approx(1084.1015, abs=1e-3)

    net, case = open_line(), acopf.load_case(open_line())
    net.ext_grid["vm_pu"] = 3.0
    high = case.replace(buses=case.buses.replace(vmin=np.where(case.buses.reference, 3, 1), vmax=3))
    assert acopf.bound(high).lower_bound == pytest.approx(power_flow_cost(net), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_kirchhoffs_law_keeps_added_nodes_within_their_limits_after_any_outage(seed):
    rng = np.random.default_rng(seed)
    case = acopf.load_case(town(nets.open_winding, nets.three_windings, nets.open_switches))
    size = len(case.branches)
    case = acopf.load_case(
        case.replace(
            buses=case.buses.replace(vmax=rng.uniform(2, 9, len(case.buses))),
            branches=case.branches.replace(
                x=rng.uniform(-1, 1, size), tap=rng.uniform(0.3, 3, size), b_to=rng.random(size)
            ),
        )
    )
    bus, inner = case.buses, case.buses.internal
    for _ in range(20):
        branch = case.branches[rng.random(size) < 0.8]
        admittance = np.zeros((len(bus), len(bus)), complex)
        for k, unit in enumerate(np.eye(len(bus))):
            ends = np.r_[branch.from_bus, branch.to_bus]
            np.add.at(admittance[:, k], ends, np.concatenate(end_currents(branch, unit)))
        gains = np.linalg.pinv(admittance[inner][:, inner]) @ admittance[inner][:, ~inner]
        assert (abs(gains) @ bus.vmax[~inner] <= bus.vmax[inner]).all()
        attached = gains.any(axis=1) & (abs(admittance[inner]).sum(axis=1) > 0)
        assert (abs(gains) @ bus.vmin[~inner] >= bus.vmin[inner])[attached].all()


def test_added_nodes_are_named_for_their_elements():
    buses = acopf.load_case(town(nets.equivalents, nets.open_winding, nets.open_switches)).buses
    assert {describe(buses, k) for k in np.flatnonzero(buses.internal)} == {
        "the source of xward 0",
        "the star point of trafo3w 0",
        "the open end of trafo3w 0",
        "the open end of trafo 1",
        "the open end of line 6",
    }


def test_an_assumed_limit_is_said_and_can_be_moved_away():
    net = feeder(2.5)
    net.bus = net.bus.drop(columns="max_vm_pu")
    with pytest.warns(acopf.InputWarning, match="bus 1 and 1 more: no max_vm_pu .* up to 2 p.u."):
        case = acopf.load_case(net)
    assert acopf.bound(case).lower_bound == pytest.approx(power_flow_cost(net), rel=1e-5)

    net.load["p_mw"] = 50.0
    assert acopf.verify(net, acopf.bound(net)).status == "infeasible"

    assert without_assumed_limits(Horizon.single(acopf.load_case(star()))) is None
    chosen = case.replace(buses=case.buses.replace(vmax=2.6))
    assert without_assumed_limits(Horizon.single(chosen)) is None


def test_a_held_voltage_is_blamed_on_the_element_that_holds_it():
    result = acopf.bound(feeder(0.905))
    assert "vm_pu of ext_grid 0 (0.905 p.u.)" in result.reason and "vmax" not in result.reason
    assert ("ext_grid 0", "vm_pu") in zip(
        result.conflict.element, result.conflict.limit, strict=True
    )

    net = feeder()
    net.ext_grid["controllable"] = True
    pp.create_gen(net, 0, 0, max_vm_pu=0.905, min_p_mw=0, max_p_mw=1, controllable=True)
    assert "max_vm_pu of gen 0 (0.905 p.u.)" in acopf.bound(net).reason

    net.gen["max_vm_pu"] = 0.8
    with pytest.raises(acopf.InputError, match="min_vm_pu of bus 0 is above max_vm_pu of gen 0"):
        acopf.load_case(net)


def test_a_limit_of_a_joined_bus_is_blamed_on_that_bus():
    net = feeder()
    pp.create_switch(net, 2, pp.create_bus(net, 20, min_vm_pu=1.05, max_vm_pu=1.1), "b")
    assert "vmin of bus 3 (1.05 p.u.)" in acopf.bound(net).reason


def test_where_limits_come_from_is_no_part_of_a_key():
    case = acopf.load_case(town())
    assert fingerprint(case) == fingerprint(case.replace(buses=case.buses.replace(sources=None)))


def test_angles_are_counted_from_the_ext_grids():
    net = feeder()
    net.ext_grid["va_degree"] = 30.0
    pp.runpp(net, numba=False)
    angles = acopf.bound(net, primal=True).buses.va_deg
    np.testing.assert_allclose(angles, net.res_bus.va_degree, atol=1e-5)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_dc_line_needs_no_limit(missing):
    net = town(nets.dc_line)
    net.dcline["max_p_mw"] = 100.0
    limited = acopf.bound(net).lower_bound
    net.dcline["max_p_mw"] = missing
    with pytest.warns(acopf.InputWarning, match="dcline 0: it has no max_p_mw"):
        assert acopf.bound(net).lower_bound == pytest.approx(limited, rel=1e-6)
