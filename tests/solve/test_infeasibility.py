"""Proofs that a case has no AC point: found where there is none, and never where there is one."""

import numpy as np
import pytest
from networks import changed, market

import acopf_lib as acopf
from acopf_lib.dispatch.search import find_dispatch
from acopf_lib.grid.elements import Costs

CHEAP = Costs(linear=np.array([10.0]))


@pytest.mark.parametrize(
    "name", ["case9", "case33bw", "pglib_opf_case14_ieee__sad", "pglib_opf_case30_as__api"]
)
def test_rising_loads_are_bounded_and_then_proved_infeasible(name):
    base = acopf.load_case(name)
    steps = [acopf.bound(base.with_scaled_loads(k)) for k in (1, 1.02, 1.1, 1.3, 1.8, 2.3, 3)]
    statuses = [step.status for step in steps]
    first = statuses.index("infeasible")
    assert statuses == ["bounded"] * max(first, 1) + ["infeasible"] * (len(steps) - first)
    assert all(acopf.verify(step.case, step) for step in steps)
    assert find_dispatch(steps[first].horizon) is None
    assert not acopf.verify(base, steps[first])
    assert 0 < steps[-1].shed_mw < steps[-1].case.buses.load_mw.sum()


@pytest.mark.parametrize(("excess_mw", "status"), [(-1e-3, "bounded"), (1e-2, "infeasible")])
def test_the_edge_of_feasibility_is_found(excess_mw, status):
    """No reactive power reaches the load, so a current I delivers I √(V² − x² I²)."""
    most_mw = 100 * 0.5 * np.sqrt(1.1**2 - (0.05 * 0.5) ** 2)
    case = changed(market([most_mw + excess_mw], CHEAP).period(0), "branches", current_mva=50)
    assert acopf.bound(case).status == status


@pytest.mark.parametrize(("pmax", "rating", "shed"), [(60, np.inf, 30), (200, 50, 40.01)])
def test_the_load_to_shed_is_a_tight_lower_bound(pmax, rating, shed):
    case = changed(market([90], CHEAP, pmax=pmax).period(0), "branches", rating_mva=rating)
    result = acopf.bound(case)
    assert result.shed_mw == pytest.approx(shed, abs=0.01)
    assert acopf.verify(case, result).shed_mw == result.shed_mw
    relieved = case.with_loads([0, 90 - result.shed_mw - 0.01])
    assert acopf.bound(relieved, primal=True).upper_bound is not None


def test_no_shedding_mends_a_surplus():
    case = changed(market([20], CHEAP, pmin=50).period(0), "branches", rating_mva=80)
    result = acopf.bound(case)
    assert (result.status, result.shed_mw) == ("infeasible", None)


def test_a_ramp_alone_can_make_a_horizon_infeasible():
    horizon = market([40, 61], CHEAP)
    results = [acopf.bound(horizon.case, profile=horizon.loads, ramp=r) for r in (0.5, 0.53)]
    assert [result.status for result in results] == ["infeasible", "bounded"]
    assert acopf.verify(horizon.case, results[0], profile=horizon.loads, ramp=0.5)
    assert not acopf.verify(horizon.case, results[0], profile=horizon.loads)


def test_the_load_to_shed_rises_with_the_load_past_the_generators_capacity():
    case = acopf.load_case("pglib_opf_case14_ieee")
    results = [acopf.bound(case.with_scaled_loads(factor)) for factor in (1.53, 1.54, 1.55, 1.6)]
    shed = [result.shed_mw for result in results]
    assert shed == sorted(shed) and results[2].reason.startswith("shortage")
    assert acopf.verify(results[2].case, results[2]).shed_mw == pytest.approx(shed[2])
