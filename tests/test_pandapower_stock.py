"""A seeded sample of the benchmark's part `nets`: no false refusal, and no false proof."""

import random

import pandapower as pp
import pytest

import acopf_lib as acopf
from benchmarks import nets as sweep

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_answered(net):
    row = sweep.answer(net)
    assert row["status"] in ("bounded", "infeasible"), row
    assert not row["runpp_within_limits"] and (row["voltage_error"] or 0) < 1e-6, row
    return row


SMALL = [name for name in sweep.stock_nets() if "kerber" in name or "create_ci" in name]
SMALL += ["case5", "case9", "case33bw", "example_simple", "example_multivoltage"]


@pytest.mark.parametrize("name", random.Random(0).sample(SMALL, 4))
def test_a_stock_net_is_answered_as_it_comes_and_with_one_more_element(name):
    random.seed(0)  # Kerber's nets draw their cables
    net = sweep.stock_nets()[name]()
    assert_answered(net)
    assert_answered(sweep.with_one_more(net, name)[1])


def test_a_simbench_grid_is_answered_with_each_kind_of_element_added(monkeypatch):
    # Beside an old pandapower it is installed, but does not load.
    simbench = pytest.importorskip("simbench", exc_type=ImportError)
    codes = simbench.collect_all_simbench_codes(hv_level="LV", scenario=0)
    net = sweep.simbench_net(random.Random(0).choice(codes))
    assert_answered(net)
    monkeypatch.setattr(sweep, "DISPATCH_BUSES", 0)  # the bounds alone are quick
    for kind in sweep.ADDITIONS:
        assert_answered(sweep.with_one_more(net, kind, kind)[1])

    before = acopf.bound(net).lower_bound
    pp.create_sgen(net, net.load.bus.iloc[0], 0.001)  # the other sgens must stay as they are
    assert acopf.bound(net).lower_bound == pytest.approx(before - 0.001, abs=1e-4)
