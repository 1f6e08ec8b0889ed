"""pandapower's own power flow, on the net that a dispatch is written into, finds its voltages."""

import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import test_pandapower as nets
from test_pandapower import NETS, town

import acopf_lib as acopf
from acopf_lib.readers.pandapower.solved import solved_net

pytestmark = pytest.mark.filterwarnings("ignore")


def solved(source, period=0, **options):
    """The solved net, once runpp has agreed with the result's table of buses."""
    result = acopf.bound(source, primal=True, progress=False, **options)
    found = result.dispatch
    net = solved_net(result.horizon.period(period), found.voltage[period], found.controls[period])
    pp.runpp(net, numba=False)
    buses = result.buses[result.buses.period == period].set_index("bus")
    flow = net.res_bus.loc[buses.index]
    np.testing.assert_allclose(flow.vm_pu, buses.vm_pu, atol=1e-6)
    np.testing.assert_allclose(flow.va_degree, buses.va_deg, atol=1e-4)
    return net


def second_grid(net):
    pp.create_ext_grid(net, 7, 1.0, va_degree=4, **nets.LIMITS)
    pp.create_poly_cost(net, 1, "ext_grid", 39)
    net.gen["slack"] = True


def backwards(net):
    nets.dc_line(net)
    net.dcline[["from_bus", "to_bus", "p_mw"]] = 11, 50, -1.0


def runpp_settings(net):
    net.load["const_z_p_percent"] = 50.0
    net.gen["scaling"] = 0.5
    pp.create_sgen(net, 7, 20, scaling=0.1, **nets.LIMITS)
    pp.set_user_pf_options(net, trafo_model="pi")
    net["note"] = lambda: None


@pytest.mark.parametrize("name", [name for name in NETS if "+" in name or name == "fixed_gen"])
def test_runpp_finds_the_dispatch(name):
    solved(NETS[name]())


@pytest.mark.parametrize("change", [second_grid, backwards, runpp_settings])
def test_runpp_finds_the_dispatch_where_it_reads_the_tables_its_own_way(change):
    solved(town(change))


def test_the_loads_of_the_period_are_applied():
    net = town(nets.equivalents, lambda net: pp.create_load(net, 12, 1.5))
    profile = pd.DataFrame({"period": [0, 1], "bus 12": [1, 3], "bus 3": [0, 2], "bus 11": [2, 4]})
    loads = solved(net, period=1, profile=profile).res_load.p_mw
    assert loads[[1, 3, 4]].tolist() == pytest.approx([2.25, 0.75, 2])


@pytest.mark.parametrize("kind", ["line", "impedance", "xward", "switch", "trafo3w"])
def test_an_outage_is_applied(kind):
    net = town(nets.equivalents, nets.impedance, nets.three_windings)
    pp.create_switch(net, 3, 11, "b", z_ohm=2)
    pp.create_line(net, 3, net.trafo3w.mv_bus[0], 1, nets.CABLE)
    branches = acopf.load_case(net).branches
    solved(net, outage=branches.id[branches.labels["element"] == kind][0])


def test_an_island_that_an_outage_makes_gets_a_reference():
    net = town()
    net.load["scaling"] = 0.5
    assert abs(solved(net, outage=5).res_ext_grid.p_mw).max() < 1e-5


def test_a_net_from_a_file_is_solved(tmp_path):
    pp.to_json(town(nets.storage, nets.dc_line), str(tmp_path / "net.json"))
    assert solved(tmp_path / "net.json").gen.name[5] == "turbine"


def test_the_case_and_the_net_do_not_reach_each_other():
    net = town()
    case, before = acopf.load_case(net), pp.to_json(net)
    solved(case).line["length_km"] = 50.0
    assert pp.to_json(net) == before
    net.line["length_km"] = 40.0
    assert solved(case).line.length_km.tolist() == [4] * 4


def test_a_worker_opens_the_case_without_pandapower():
    code = "import pickle, sys; pickle.load(sys.stdin.buffer); exit('pandapower' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(acopf.load_case(town())), check=True
    )


def test_a_case_that_no_net_fits_is_refused():
    case = acopf.load_case(town())
    with pytest.raises(acopf.InputError, match="its network was changed"):
        solved(case.replace(branches=case.branches.replace(r=2 * case.branches.r)))
    with pytest.raises(acopf.InputError, match="not read from a pandapower net"):
        solved("case9")
