"""Many periods: against one tied solve, reference values, and horizons solved by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import changed, random_network, two_buses

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.engines.form import Status
from acopf_lib.grid.elements import Branches, Buses
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.recipes import paper_loads
from acopf_lib.proof import lagrangian
from acopf_lib.solve.blocks import state as periods_state
from acopf_lib.solve.blocks import window as periods_window
from acopf_lib.solve.blocks.pricing import NetworkCut, price_links
from acopf_lib.solve.methods import Conic
from acopf_lib.solve.options import Options

CASE14 = acopf.load_case("case14")


def loads(case, *factors):
    factor = np.array(factors)[:, None]
    return acopf.Loads(factor * case.buses.load_mw, np.ones_like(factor) * case.buses.load_mvar)


def bound(case, limits=None, progress=False, **keywords):
    """Every result of these tests must also pass the verifier. With `limits` no case is small."""
    thresholds = Thresholds() if limits is None else Thresholds(**{"tie_at_once": 0} | limits)
    result = acopf.bound(case, workers=1, progress=progress, _thresholds=thresholds, **keywords)
    problem = "profile", "ramp", "ramp_pmax", "storage", "availability"
    scenario = {k: keywords[k] for k in problem if k in keywords}
    assert acopf.verify(case, result, **scenario).verified
    return result


@pytest.fixture
def solved(monkeypatch):
    """The number of periods in each window that is solved."""
    lengths = []

    def counting(window, problem):
        lengths.append(len(window))
        return periods_window.solve_window(window, problem)

    monkeypatch.setattr(periods_state, "solve_window", counting)
    return lengths


def lossless(*mw):
    """A slow generator at 10 $/MWh, a quick one at 30, and the loads `mw`."""
    case = two_buses(
        name="lossless",
        buses=Buses(id=[1, 2], vmin=0.9, vmax=1.1),
        branches=Branches(id=[1], from_bus=0, to_bus=1, r=0.0, x=0.01),
    )
    case = changed(case, "generators", q_cost=None)
    return case, acopf.Loads(np.outer(mw, [0, 1]), np.zeros((len(mw), 2)))


@pytest.mark.parametrize("small", [0, 100])
def test_a_binding_ramp_costs_what_it_must(small):
    case, profile = lossless(100, 160, 160)
    result = bound(case, {"tie_at_once": small}, profile=profile, ramp_pmax=0.1)
    assert result.history.bound[0] == pytest.approx(10 * 420)
    assert result.lower_bound == pytest.approx(10 * (100 + 120 + 140) + 30 * (40 + 20))
    np.testing.assert_allclose(result.generators.pg_mw, [100, 0, 120, 40, 140, 20], atol=1e-3)
    np.testing.assert_allclose(result.buses.price[1::2], [-30, 30, 30], atol=1e-3)


def test_the_reference_day():
    case = acopf.load_case("case118")
    result = bound(case, profile=paper_loads(case, 24), ramp=0.05)
    assert result.history.bound[0] == pytest.approx(2768980.79, rel=2e-6)
    assert result.lower_bound == pytest.approx(2772166.88, rel=2e-6)
    assert result.history.iterations[0] < 0.85 * 24 * acopf.bound(case).history.iterations[0]


def test_equal_periods_are_solved_once_and_slack_ramps_cost_nothing(solved):
    result = bound(CASE14, profile=loads(CASE14, 1, 0.9, 1, 1, 0.9), ramp_pmax=0.5)
    alone = acopf.bound(CASE14.with_loads(0.9 * CASE14.buses.load_mw)).lower_bound
    assert (solved, result.rounds) == ([1, 1], 1)
    assert result.lower_bound == pytest.approx(3 * 8075.12 + 2 * alone, rel=1e-6)


def test_only_the_periods_around_a_broken_ramp_are_tied(solved):
    day = {"profile": loads(CASE14, 0.7, 0.7, 0.7, 0.75, 0.75, 0.75), "ramp_pmax": 0.028}
    result = bound(CASE14, {"pricing_gap": -1.0}, **day)
    assert result.lower_bound == pytest.approx(bound(CASE14, method="tied", **day).lower_bound)
    assert result.lower_bound > result.history.bound[0] * (1 + 2e-6)
    assert 1 < max(solved) < 6


def test_windows_too_long_for_memory_are_tied_in_pieces(solved):
    day = {"profile": loads(CASE14, 0.7, 0.8, 0.9, 1.0), "ramp_pmax": 0.045}
    result = bound(CASE14, {"pricing_gap": -1.0, "largest_window": 2 * 14}, **day)
    tied = bound(CASE14, method="tied", **day).lower_bound
    assert (max(solved), result.stopped) == (2, "ramps priced, not tied")
    assert -1e-8 * tied < tied - result.lower_bound < 0.2 * (tied - result.history.bound[0])


def test_where_no_two_periods_fit_the_ramps_are_priced_again(solved):
    day = {"profile": loads(CASE14, 0.7, 0.8, 0.9, 1.0), "ramp_pmax": 0.045}
    result = bound(CASE14, {"pricing_gap": 1e-6, "largest_window": 14}, **day)
    tied = bound(CASE14, method="tied", **day).lower_bound
    assert max(solved) == 1
    assert -1e-8 * tied < tied - result.lower_bound < 0.5 * (tied - result.history.bound[1])
    assert acopf.verify(CASE14, result, **day).verified


@pytest.mark.parametrize(
    ("ramp", "stopped"),
    [(1.0, "converged"), (0.06, "ramps priced, not tied")],
)
def test_rounds_too_large_for_one_program_go_period_by_period(ramp, stopped):
    day = {"profile": loads(CASE14, 0.7, 0.8, 0.9, 1.0), "ramp_pmax": ramp}
    tied, apart = bound(CASE14, method="tied", **day), bound(CASE14, profile=day["profile"])
    result = bound(CASE14, {"largest_linear": 14}, method="cuts", **day)
    assert (result.status, result.stopped) == (tied.status, stopped)
    assert acopf.verify(CASE14, result, **day).verified
    gain = tied.lower_bound - apart.lower_bound
    assert -1e-4 < tied.lower_bound - result.lower_bound < 0.2 * gain + 1e-4 * tied.lower_bound


@pytest.mark.parametrize("seed", range(4))
def test_a_networks_cut_holds_at_an_ac_point_and_keeps_its_bound(seed):
    """Piecewise, concave and reactive costs, DC lines, infinite limits and ranges that span 0."""
    case, point = random_network(seed)
    single, twice = acopf.bound(case), Horizon(case, loads(case, 1, 1), ramp=0.1, ramp_pmax=0.1)
    cut = NetworkCut.of(single.horizon, single.certificate.periods[0], None)
    assert cut.revenue @ point.controls >= cut.need
    schedule = price_links(twice, [[cut], [cut]], time_limit=np.inf)
    assert [schedule.value, schedule.cost.sum()] == pytest.approx([2 * single.lower_bound] * 2)


@pytest.mark.parametrize("largest", [14, 28, 1000])
def test_the_cliques_are_priced_or_tied_as_far_as_they_fit(largest):
    day = {"profile": loads(CASE14, 0.7, 0.8, 0.9, 1.0), "ramp_pmax": 0.045}
    strong, tied = bound(CASE14, **day), bound(CASE14, relaxation="clique", **day).lower_bound
    result = bound(CASE14, {"largest_semidefinite": largest}, relaxation="clique", **day)
    assert result.stopped == ("converged" if largest > 56 else "ramps priced, not tied")
    lost = (tied - result.lower_bound) / (tied - strong.lower_bound)
    assert -0.02 < lost < (0.02 if largest > 56 else 0.9)


def test_an_infeasible_period_ends_the_run_with_a_proof(solved):
    case = acopf.load_case("pglib_opf_case14_ieee")
    result = bound(case, profile=loads(case, 0.9, 1.45, 1.0, 0.95), ramp=0.5)
    assert result.status == "infeasible" and "in period 1" in result.reason
    assert len(solved) < 4


@pytest.mark.parametrize("small", [0, 100])
def test_an_infeasible_ramp_gives_a_proof(small):
    case, profile = lossless(100, 230)
    result = bound(case, {"tie_at_once": small}, profile=profile, ramp_pmax=0.1)
    assert result.status == "infeasible" and result.reason.startswith("ramp")


def test_ctrl_c_after_one_period_bounds_them_all(solved):
    def interrupt(message):
        if message == "1 of 3 solves":
            raise KeyboardInterrupt

    day = {"profile": loads(CASE14, 0.98, 1, 1.02)}
    early = bound(CASE14, progress=interrupt, **day)
    assert (solved, early.stopped) == ([1], "interrupted")
    assert 0 < 1 - early.lower_bound / bound(CASE14, **day).lower_bound < 1e-4


def test_a_period_that_fails_is_bounded_by_its_neighbour(monkeypatch):
    def failing(window, problem):
        if problem.horizon.loads.mw[window.first].sum() > 260:
            raise MemoryError
        return periods_window.solve_window(window, problem)

    monkeypatch.setattr(periods_state, "solve_window", failing)
    result = bound(CASE14, profile=loads(CASE14, 1, 1.01), ramp=0.5)
    assert "MemoryError" in result.stopped
    assert result.lower_bound > 2.01 * 8075.12


def test_an_inaccurate_period_keeps_its_own_bound_if_that_is_better(monkeypatch):
    def inaccurate(window, problem):
        outcome = periods_window.solve_window(window, problem)
        if problem.horizon.loads.mw[window.first].sum() > 260:
            return replace(
                outcome, solve=replace(outcome.solve, status=Status.INACCURATE, objective=0.0)
            )
        return outcome

    day = {"profile": loads(CASE14, 0.5, 1.2)}
    exact = bound(CASE14, **day).lower_bound
    monkeypatch.setattr(periods_state, "solve_window", inaccurate)
    result = bound(CASE14, **day)
    assert (result.stopped, result.lower_bound) == ("inaccurate", pytest.approx(exact))


def test_no_time_at_all_still_gives_a_bound():
    result = bound(CASE14, profile=loads(CASE14, 1, 1), ramp=0.5, time_limit=0)
    assert result.stopped == "time limit" and 0.9 < result.lower_bound / (2 * 8075.12) < 1


def test_the_papers_way_copies_one_periods_cuts_to_all(tmp_path):
    one = acopf.bound(CASE14, relaxation="i2+", save=tmp_path / "one.npz")
    day = {"profile": loads(CASE14, 0.96, 1.0, 1.03), "ramp": 0.04, "relaxation": "i2+"}
    paper, tied = bound(CASE14, warm=tmp_path / "one.npz", **day), bound(CASE14, **day)
    first = acopf.bound(CASE14, warm=one, relaxation="i2+", rounds=1)
    assert (paper.method, paper.history.held[0]) == ("cuts", 3 * first.history.held[0])
    assert paper.lower_bound == pytest.approx(tied.lower_bound, rel=5e-5)
    assert paper.lower_bound > tied.history.bound[0] * (1 + 5e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_periods_range_between_its_neighbours_is_where_no_ramp_breaks(seed):
    case, point = random_network(seed)
    horizon = Horizon(case, loads(case, 1, 1, 1), ramp=0.2 + 0.5 * seed, ramp_pmax=0.4)
    pg, gen = np.tile(point.controls[:5], (3, 1)), case.generators
    low, high = (end[1] for end in horizon.links.room(pg))
    for share in np.random.default_rng(seed).random((50, 5)):
        pg[1] = gen.pmin_mw + share * np.minimum(gen.pmax_mw - gen.pmin_mw, 300)
        inside = (low <= pg[1]) & (pg[1] <= high)
        np.testing.assert_array_equal(horizon.links.excess(pg).max(axis=0) == 0, inside)


def test_a_probe_with_no_solution_still_gives_a_cut():
    """With its third generator held low, this congested grid cannot be served."""
    case = acopf.load_case("pglib_opf_case5_pjm")
    horizon = Horizon(case, loads(case, 1.0))
    high = case.generators.pmax_mw * [1, 1, 0.3, 0.1, 1]
    window = periods_window.Window(0, 1, limits_mw=(0 * high, high))
    outcome = periods_window.solve_window(window, Conic(horizon, Options()))
    cut, optimum = outcome.parts[0].network, bound(case).relaxed.controls[0]
    assert outcome.solve.value == np.inf
    assert cut.revenue @ optimum >= cut.need > np.maximum(cut.revenue[:5], 0) @ high


@pytest.mark.parametrize("ramps", [{}, {"ramp_pmax": 0.05}])
def test_priced_side_rows_come_near_one_tied_solve(ramps):
    battery = {
        "bus": [9],
        "power_mw": 5,
        "energy_mwh": 8,
        "initial_mwh": 1,
        "charge_efficiency": 0.9,
    }
    day = {"profile": loads(CASE14, 0.6, 0.7, 0.9, 1.0), "storage": pd.DataFrame(battery)} | ramps
    day["availability"] = pd.DataFrame({2: [0, 20, 140, 25]})
    result, tied = bound(CASE14, {"largest_window": 14}, **day), bound(CASE14, method="tied", **day)
    assert result.history.bound[0] == pytest.approx(tied.lower_bound, rel=3e-3)
    assert result.lower_bound == pytest.approx(tied.lower_bound, rel=3e-4)
    stored = result.storage.energy_mwh
    assert -1e-4 <= stored.min() < stored.max() <= 8.0001


@pytest.mark.parametrize(
    "storage", [None, pd.DataFrame({"bus": [9], "power_mw": 9, "energy_mwh": 9, "initial_mwh": 0})]
)
def test_a_stop_in_a_long_horizon_verifies_few_periods(storage, monkeypatch):
    year, evaluated, reduce = (
        loads(CASE14, *np.linspace(0.5, 1, 4000)),
        [],
        lagrangian._reduced_to_voltages,
    )

    def interrupt(message):
        if message.startswith("4 of"):
            raise KeyboardInterrupt

    monkeypatch.setattr(
        lagrangian, "_reduced_to_voltages", lambda *a: evaluated.append(1) or reduce(*a)
    )
    result = acopf.bound(CASE14, profile=year, storage=storage, workers=1, progress=interrupt)
    assert result.stopped == "interrupted" and len(evaluated) < 2000
    mean = acopf.bound(CASE14, profile=loads(CASE14, 0.75)).lower_bound
    assert result.lower_bound == pytest.approx(4000 * mean, rel=0.08)


def test_periods_that_share_their_multipliers_prove_what_copies_of_them_do():
    horizon = Horizon(CASE14, loads(CASE14, 0.7, 1.0, 1.2))
    for relaxation in ("strong", "nodal"):  # whose rows rest on the loads
        period = acopf.bound(CASE14, relaxation=relaxation).certificate.periods[0]
        shared, copies = [period] * 3, [dict(period) for _ in range(3)]
        assert lagrangian.lagrangian_bound(horizon, shared) == lagrangian.lagrangian_bound(
            horizon, copies
        )
