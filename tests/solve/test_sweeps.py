"""A quick sample of the benchmark's sweeps over PGLib's baseline and the stock cases."""

import pytest

import acopf_lib as acopf
from benchmarks import pglib, stock


@pytest.mark.parametrize(
    "name",
    ["3_lmbd__api", "5_pjm__sad", "24_ieee_rts__api", "57_ieee__sad", "89_pegase", "162_ieee_dtc"],
)
def test_pglib_cases_match_the_baseline(name):
    row = pglib.compared(f"pglib_opf_case{name}")
    assert row["certified"] and row["lower_bound"] <= row["ac_cost"]
    assert row["gap_percent"] <= row["baseline_soc_gap_percent"] + pglib.GAP_POINTS
    assert row["ac_cost"] == pytest.approx(row["baseline_ac_cost"], rel=pglib.COST_SHARE)


def test_the_baseline_is_read_whole():
    known = pglib.baseline()
    assert (len(known), sum(row.buses <= pglib.LARGEST for row in known.values())) == (198, 123)
    assert known["pglib_opf_case5_pjm"] == (5, 17552, 17552.5, 14.55)


@pytest.mark.parametrize("name", ["case9Q", "case30pwl", "case69", "case141", "case_RTS_GMLC"])
def test_awkward_stock_cases_get_a_bound_near_the_cost_of_a_dispatch(name):
    row, cost = stock.answer(name), acopf.bound(name, primal=True).upper_bound
    assert (row["status"], row["note"], row["verified"]) == ("bounded", "converged", True)
    assert 0.99 * cost < row["lower_bound"] <= cost


@pytest.mark.parametrize("name", ["case16ci", "case70da"])
def test_stock_feeders_whose_power_flow_breaks_a_limit_are_proved_infeasible(name):
    """Their sources hold their voltages, so the power flow is their only operating point."""
    row = stock.answer(name)
    assert (row["status"], row["verified"]) == ("infeasible", True)
    assert acopf.check(name).violation > 0.01


@pytest.mark.parametrize("name", ["case4gs", "case4_dist", "case59"])
def test_stock_cases_without_costs_are_refused_for_that(name):
    assert stock.answer(name)["note"].startswith(stock.NO_COSTS)
