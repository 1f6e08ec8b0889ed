"""DCOPF against PYPOWER, and against a horizon that can be solved by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matpower_text import lossless
from networks import two_buses
from pypower import api as pypower
from pypower.idx_brch import PF, RATE_A, SHIFT
from pypower.idx_bus import GS, LAM_P, VA
from pypower.idx_gen import PG

import acopf_lib as acopf
from acopf_lib.api.dcopf import dcopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.engines.form import Status
from acopf_lib.grid.elements import DcLines
from acopf_lib.solve import dc


def congested_case30():
    ppc = pypower.case30()
    ppc["branch"][:, RATE_A] *= 0.75
    ppc["branch"][5, SHIFT] = 2.0
    ppc["bus"][6, GS] = 3.0
    return ppc


@pytest.mark.parametrize("make", [pypower.case14, congested_case30, pypower.case118])
def test_cost_prices_and_flows_are_pypowers(make):
    theirs = pypower.rundcopf(make(), pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    ours = dcopf(make())
    assert theirs["success"]
    assert ours.cost == pytest.approx(theirs["f"], rel=1e-6)
    np.testing.assert_allclose(ours.buses.price, theirs["bus"][:, LAM_P], atol=2e-3)
    np.testing.assert_allclose(ours.generators.pg_mw, theirs["gen"][:, PG], atol=0.05)
    np.testing.assert_allclose(ours.branches.flow_mw, theirs["branch"][:, PF], atol=0.05)
    assert np.ptp(ours.buses.va_deg - theirs["bus"][:, VA]) < 0.01
    assert (np.ptp(ours.price) > 0.1) == (make is congested_case30)


def test_a_binding_ramp_lowers_the_price_before_it():
    loads = acopf.Loads([[0, 100], [0, 160]], np.zeros((2, 2)))
    assert dcopf(two_buses(), profile=loads).cost == pytest.approx(2600)
    tied = dcopf(two_buses(), profile=loads, ramp_pmax=0.1)
    assert tied.cost == pytest.approx(10 * (100 + 120) + 30 * 40)
    np.testing.assert_allclose(tied.price, [[-10, -10], [30, 30]], atol=1e-5)
    assert tied.buses[["period", "bus"]].values.tolist() == [[0, 7], [0, 3], [1, 7], [1, 3]]


def test_angle_limits_and_dc_lines_count():
    line = two_buses().branches.replace(angle_max_deg=np.degrees(0.05))  # 50 MW
    link = DcLines(id=[1], from_bus=0, to_bus=1, pmax_mw=20, loss_mw=1, loss_share=0.05)
    assert dcopf(two_buses(branches=line)).cost == pytest.approx(10 * 50 + 30 * 50)
    assert dcopf(two_buses(branches=line, dc_lines=link)).cost == pytest.approx(10 * 70 + 30 * 32)


def test_it_calls_itself_an_approximation_and_can_lie_above_the_ac_optimum():
    """With a negative resistance the AC line gains power, which DC ignores."""
    case = two_buses(branches=two_buses().branches.replace(r=-0.02))
    case = case.replace(generators=case.generators.replace(q_cost=None))
    result = dcopf(case)
    assert "not a bound" in repr(result) and "not a bound" in result._repr_html_()
    assert result.cost > acopf.bound(case, primal=True).upper_bound


def test_an_infeasible_case_has_no_numbers():
    result = dcopf(two_buses().with_scaled_loads(20))
    assert (result.status, result.cost, result.price) == ("infeasible", None, None)
    with pytest.raises(acopf.InputError, match="no solution: infeasible"):
        _ = result.buses


def with_angle_limits():
    case = acopf.load_case("case30")
    return case.replace(branches=case.branches.replace(angle_min_deg=-2.5, angle_max_deg=2.5))


def with_a_tie_and_an_island():
    case = acopf.load_case(congested_case30())
    x = np.r_[0.0, case.branches.x[1:]]
    return case.replace(branches=case.branches.replace(x=x)).without_branch(13)


@pytest.mark.parametrize("most_limits", [-1, 1e9], ids=["ramps wait", "limits wait"])
@pytest.mark.parametrize("make", [congested_case30, with_a_tie_and_an_island, with_angle_limits])
def test_rows_that_wait_give_the_answer_of_the_whole_program(make, most_limits):
    waiting = Thresholds(dc_factors=most_limits, tie_at_once=0)
    case = acopf.load_case(make())
    factors = np.c_[[0.7, 0.75, 0.95, 1.0, 0.9, 0.7]]
    day = {"profile": acopf.Loads(factors * case.buses.load_mw, factors * case.buses.load_mvar)}
    ours, whole = (
        dcopf(case, **day, ramp=0.3, engine=e, _thresholds=waiting) for e in ("auto", "clarabel")
    )
    assert ours.cost == pytest.approx(whole.cost, rel=1e-7)
    assert ours.cost > (1 + 1e-6) * dcopf(case, **day).cost
    assert ours.price == pytest.approx(whole.price, abs=2e-3)
    assert ours.flow_mw == pytest.approx(whole.flow_mw, abs=0.05)
    assert ours.va_deg == pytest.approx(whole.va_deg, abs=0.01)


@pytest.mark.parametrize("ramp", [None, 0.25])
@pytest.mark.parametrize("name", ["pglib_opf_case500_goc__api", "pglib_opf_case588_sdet"])
def test_a_congested_day_needs_no_network(name, ramp, monkeypatch):
    case = acopf.load_case(name)
    day = {"profile": pd.DataFrame({"factor": [0.8, 0.85, 0.97, 0.9, 0.8]}), "ramp": ramp}
    whole = dcopf(case, **day, engine="clarabel")
    monkeypatch.delattr(dc, "decomposed")
    ours = dcopf(case, **day)
    assert ours.cost == pytest.approx(whole.cost, rel=1e-7)
    assert np.median(abs(ours.price - whole.price)) < 1e-3 and np.ptp(ours.price[2]) > 1
    assert (abs(ours.flow_mw) <= case.branches.rating_mva + 1e-4).all()
    pg = ours.pg_mw[:, case.generators.pmin_mw >= 0]
    assert not ramp or (abs(np.diff(pg, axis=0)) <= ramp * pg[:-1] + 1e-4).all()


@pytest.mark.parametrize("name", ["case118", "case1354pegase", "pglib_opf_case300_ieee"])
def test_our_own_engine_solves_it(name):
    ours = dcopf(name, engine="interior")
    assert ours.cost == pytest.approx(dcopf(name, engine="clarabel").cost, rel=1e-7)


UNIT = pd.DataFrame({"generator": [3], "min_up": 1, "min_down": 1, "initial_hours": 1})


@pytest.mark.parametrize("engine", ["auto", "highs", "gurobi"])
@pytest.mark.parametrize("units", [None, UNIT])
def test_two_markets_at_one_bus_are_unbounded_and_not_infeasible(tmp_path, engine, units):
    markets = [("-Inf", "Inf", 10, 1), ("-Inf", "Inf", 20, 1), (10, 40, 5, 1)]
    result = dcopf(lossless(tmp_path, markets), units=units, engine=engine)
    assert (result.status, result.stopped) == ("unknown", "unbounded")
    short = lossless(tmp_path, [(0, 10, 10, 1), (0, 10, 20, 1), markets[2]])
    assert dcopf(short, units=units, engine=engine).status == "infeasible"


def test_a_schedule_that_a_time_limit_leaves_is_kept(monkeypatch):
    solve, whole = dc.solve_mixed, dcopf("case9", units=UNIT)
    monkeypatch.setattr(dc, "solve_mixed", lambda *a: replace(solve(*a), status=Status.TIME_LIMIT))
    result = dcopf("case9", units=UNIT)
    assert (result.status, result.stopped, result.cost) == ("feasible", "time limit", whole.cost)
    assert result.generators.on.tolist() == whole.generators.on.tolist()
