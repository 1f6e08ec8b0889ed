"""The clique relaxation, from `bound` to the saved file."""

import csv
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import two_buses
from scipy.optimize import milp
from scipy.sparse import csr_array

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.cuts.pool import Pool
from acopf_lib.dispatch.starts import flat_start
from acopf_lib.engines.form import Status
from acopf_lib.grid.elements import Branches, Buses, Costs
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.solve.certify import solve_model
from acopf_lib.solve.cliques import semidefinite
from acopf_lib.solve.cliques.cholesky import cheapest_squares, voltage_form
from acopf_lib.solve.cliques.low_rank import LowRank
from acopf_lib.solve.methods import linear_model
from acopf_lib.solve.options import Options

HERE = Path(__file__).parents[1]
with (HERE / "reference" / "clique_cases.csv").open(encoding="utf-8") as file:
    REFERENCE = {row["case"]: row for row in csv.DictReader(file)}
CASE30 = "pglib_opf_case30_ieee"


def bound(case, progress=False, **options):
    return acopf.bound(case, progress=progress, **options)


@cache
def solved(name, relaxation="clique"):
    return bound(name, relaxation=relaxation)


def linear_value(result):
    """The objective of the linear program with a result's cuts."""
    model = Pool.of(result.certificate).added_to(linear_model(result.horizon, Options()))
    return solve_model(model, Options()).objective


@pytest.mark.parametrize("name", ["14_ieee", "30_ieee", "57_ieee", "118_ieee"])
def test_the_bound_reaches_the_reference_and_verifies(name, tmp_path):
    name = f"pglib_opf_case{name}"
    result, row = solved(name), REFERENCE[name]
    assert (result.relaxation, result.stopped) == ("clique", "converged")
    assert result.lower_bound >= float(row["clique_bound"]) * (1 - 2e-5)
    assert result.lower_bound <= float(row["baseline_ac"]) * (1 + 5e-5)
    result.save(tmp_path / "saved.npz")
    assert acopf.verify(name, tmp_path / "saved.npz").verified


def test_tiny_impedances_do_not_spoil_the_bound():
    assert 0 < 1 - solved("pglib_opf_case89_pegase").lower_bound / 107285.67 < 0.003


def test_a_file_of_format_1_still_verifies():
    verdict = acopf.verify(CASE30, HERE / "fixtures" / "cliques_format_1.npz")
    assert verdict.verified
    assert verdict.lower_bound == pytest.approx(8208.51, rel=1e-5)


@pytest.mark.parametrize("name", [CASE30, "pglib_opf_case89_pegase"])
def test_the_linear_program_has_the_semidefinite_value(name):
    assert linear_value(solved(name)) == pytest.approx(solved(name).lower_bound, rel=1e-5)


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_warm_start_keeps_most_of_the_gain_after_load_noise(rounds, tmp_path):
    case = acopf.load_case("pglib_opf_case118_ieee")
    solved(case.name).save(tmp_path / "base.npz")
    noise = np.random.default_rng(0).normal(1.01, 0.01, len(case.buses))
    case = case.with_loads(case.buses.load_mw * noise)
    low, high = (bound(case, relaxation=name).lower_bound for name in ("strong", "clique"))
    warm = bound(case, warm=tmp_path / "base.npz", rounds=rounds)
    assert (warm.relaxation, warm.rounds) == ("clique", rounds)
    assert low + 0.8 * (high - low) <= warm.lower_bound <= high * (1 + 1e-5)


def test_a_warm_start_after_an_outage_regains_the_cold_bound():
    cold = bound(CASE30, relaxation="clique", outage=20, primal=True)
    low, high = cold.history.bound
    for rounds in (0, 1, None):
        warm = bound(CASE30, outage=20, warm=solved(CASE30), rounds=rounds)
        assert low + 0.9 * (high - low) <= warm.lower_bound <= cold.upper_bound
    assert warm.lower_bound == pytest.approx(cold.lower_bound, rel=1e-5)


def test_cuts_follow_their_buses_when_the_tables_are_reordered():
    case = acopf.load_case(CASE30)
    order = np.random.default_rng(1).permutation(len(case.buses))
    place, branch = np.argsort(order), case.branches[::-1]
    shuffled = case.replace(
        buses=case.buses[order],
        branches=branch.replace(from_bus=place[branch.from_bus], to_bus=place[branch.to_bus]),
        generators=case.generators.replace(bus=place[case.generators.bus]),
    )
    warm = bound(shuffled, warm=solved(CASE30), rounds=0)
    assert warm.lower_bound == pytest.approx(solved(CASE30).lower_bound, rel=1e-9)
    assert linear_value(warm) == pytest.approx(warm.lower_bound, rel=1e-5)


def profile(name, factors):
    bus = acopf.load_case(name).buses
    return Loads(np.outer(factors, bus.load_mw), np.outer(factors, bus.load_mvar))


def test_one_period_s_cuts_are_copied_to_every_period():
    single = solved(CASE30)
    warm = bound(CASE30, profile=profile(CASE30, [1, 1, 1]), warm=single, rounds=0)
    assert warm.cuts == 3 * single.cuts
    assert linear_value(warm) == pytest.approx(3 * single.lower_bound, rel=1e-5)


def test_periods_are_strengthened_one_by_one_under_their_ramps(tmp_path):
    name, factors = "pglib_opf_case5_pjm", [0.9, 1.0]
    clique = partial(bound, name, relaxation="clique", workers=1)
    apart = clique(profile=profile(name, factors))
    singles = [clique(profile=profile(name, [factor])).lower_bound for factor in factors]
    assert apart.lower_bound == pytest.approx(sum(singles), rel=1e-5)

    ties = {"profile": profile(name, factors), "ramp_pmax": 0.08}
    tied = clique(primal=True, save=tmp_path / "tied.npz", **ties)
    assert max(apart.lower_bound * 1.001, bound(name, **ties).lower_bound) < tied.lower_bound
    assert tied.lower_bound <= linear_value(tied) * (1 + 1e-5) <= tied.upper_bound * (1 + 2e-5)
    assert acopf.verify(name, tmp_path / "tied.npz", **ties).verified


@pytest.mark.parametrize("stop", [Status.TIME_LIMIT, Status.INTERRUPTED])
def test_a_stop_keeps_the_best_bound_so_far(stop, monkeypatch):
    now = time.monotonic

    def stopped_after(iterations):
        def watch(message):
            if message.startswith(f"cliques: iteration {iterations},"):
                if stop is Status.INTERRUPTED:
                    raise KeyboardInterrupt
                monkeypatch.setattr(time, "monotonic", lambda: now() + 1000)

        result = acopf.bound(CASE30, relaxation="clique", time_limit=900, progress=watch)
        monkeypatch.undo()
        assert result.stopped == stop
        return result.lower_bound

    last = solved(CASE30).history.iterations.iloc[-1]
    strong = solved(CASE30, "strong").lower_bound
    assert stopped_after(1) == strong
    assert strong < stopped_after(last - 2) < solved(CASE30).lower_bound


def test_an_early_stop_gains_by_mixing_its_multipliers_with_those_of_the_cones():
    def interrupt(message):
        if message.startswith("cliques: iteration 8,"):
            raise KeyboardInterrupt

    case = acopf.load_case("pglib_opf_case793_goc__api")
    stopped = bound(case, relaxation="nodal", progress=interrupt)
    strong, dispatch = stopped.history.bound.iloc[0], 379801.12
    assert strong + (dispatch - strong) / 5 < stopped.lower_bound < dispatch
    assert acopf.verify(case, stopped).verified


def test_progress_shows_the_certified_gap():
    lines = []
    result = bound(CASE30, relaxation="clique", primal=True, progress=lines.append)
    steps = [line for line in lines if line.startswith("cliques: iteration")]
    gaps = [float(line.split("gap ")[1].rstrip("%")) for line in steps]
    assert gaps == sorted(gaps, reverse=True) and gaps[0] == 18.84
    assert 100 * result.gap <= gaps[-1] < 0.1


def test_prices_that_vanish_in_the_cones_do_not_set_the_unit_of_cost():
    case = acopf.load_case(CASE30)
    horizon, slopes = Horizon.single(case), case.controls.cost.linear
    start = flat_start(horizon).replace(price=np.full((1, 30), 1e-9 + 0j))
    unit = LowRank(Model.of(horizon, strong_relaxation), start).scaled.cost_scale
    assert unit > slopes.max() * case.base_mva / 1000


def test_a_lack_of_memory_leaves_the_strong_bound(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(semidefinite, "iterates", refuse)
    result = bound(CASE30, relaxation="clique")
    assert result.stopped == "out of memory for the cliques"
    assert result.lower_bound == solved(CASE30, "strong").lower_bound


def test_an_exported_model_has_the_bound_s_value_in_another_solver(tmp_path):
    highspy = pytest.importorskip("highspy")
    result = solved("pglib_opf_case118_ieee")
    acopf.export(result.case, tmp_path / "model.mps", warm=result, progress=False)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.lower_bound, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "gap", "relaxation"),
    [
        (CASE30, 0.2, "jabr"),
        (CASE30, 0.01, "clique"),
        ("pglib_opf_case30_ieee__sad", 0.1, "strong"),
    ],
)
def test_a_gap_is_met_by_the_cheapest_relaxation_that_can(name, gap, relaxation):
    result = bound(name, gap=gap)
    assert (result.relaxation, result.stopped) == (relaxation, "gap reached")
    assert result.gap <= gap


def test_a_gap_that_is_out_of_reach_says_what_was_reached():
    result = bound("pglib_opf_case3_lmbd__api", gap=1e-3)
    assert (result.status, result.stopped) == ("bounded", "gap not reached")
    assert 1e-3 < result.gap < 1e-2
    capped = bound(CASE30, gap=0.01, relaxation="strong")
    assert (capped.relaxation, capped.stopped) == ("strong", "gap not reached")


@pytest.mark.parametrize("gap", [-0.01, 1, 5, np.nan, "1%"])
def test_a_gap_must_be_a_fraction(gap):
    with pytest.raises(acopf.InputError, match="fraction"):
        bound("case14", gap=gap)


def test_cliques_prove_infeasible_a_load_that_the_cones_admit(tmp_path):
    case = acopf.load_case(CASE30).with_scaled_loads(1.11)
    assert bound(case).status == "bounded"
    assert bound(case, relaxation="clique", save=tmp_path / "proof.npz").status == "infeasible"
    assert acopf.verify(case, tmp_path / "proof.npz").status == "infeasible"


def test_the_rank_rises_until_the_bound_is_the_semidefinite_one():
    reference = 17535.24  # by an interior-point solve on chordal blocks
    stuck, risen = (
        bound("pglib_opf_case5_pjm", relaxation="clique", _thresholds=Thresholds(ranks=ranks))
        for ranks in [(1,), (1, 2)]
    )
    assert stuck.stopped == "inaccurate" and stuck.lower_bound < 0.999 * reference
    assert risen.lower_bound == pytest.approx(reference, rel=2e-5)


def test_a_run_gives_the_same_answer_twice():
    assert bound(CASE30, relaxation="clique").lower_bound == solved(CASE30).lower_bound


def test_a_form_that_is_indefinite_at_one_place_is_paid_for_there():
    case = acopf.load_case("case300")
    n, m = len(case.buses), len(case.branches)
    on_v = np.where(np.arange(n) == 17, -30.0, 1.0)
    form = voltage_form(case, {"v": on_v, "l": abs(case.branches.z) ** 2})
    lowest = np.linalg.eigvalsh(form.toarray())[0]
    squares = cheapest_squares(case, form, 1e-3, np.inf)
    a = csr_array((squares.factor, (squares.square, squares.bus)), (n, n)).toarray()
    added = a.conj().T @ a - form.toarray()
    assert abs(added - np.diag(added.diagonal())).max() < 1e-9 * m
    assert -lowest < added.trace().real < -lowest * n / 20
    assert cheapest_squares(case, form, 1e-3, -lowest / 2) is None


CONGESTED = "pglib_opf_case39_epri__api"


@pytest.fixture(scope="module")
def nodal():
    return acopf.bound(CONGESTED, relaxation="nodal", primal=True, progress=False)


@pytest.mark.parametrize("name", ["case24_ieee_rts__sad", "case30_as__sad", "case60_c__sad"])
def test_nodal_limits_reach_an_independent_solve(name):
    name = f"pglib_opf_{name}"
    reference = pd.read_csv(HERE / "reference" / "nodal_cases.csv", index_col=0).nodal_bound[name]
    result = acopf.bound(name, relaxation="nodal", primal=True, progress=False)
    assert reference * (1 - 1e-4) <= result.lower_bound <= result.upper_bound * (1 + 1e-7)
    assert result.lower_bound > 1.001 * result.history.bound[1]


def test_a_larger_grid_goes_straight_to_nodal_limits(nodal):
    result = bound(CONGESTED, relaxation="nodal", _thresholds=Thresholds(brief_cliques=0))
    assert (result.rounds, nodal.rounds) == (2, 3)
    assert result.lower_bound == pytest.approx(nodal.lower_bound, rel=1e-5)


def test_a_gap_that_cliques_leave_open_goes_on_to_nodal_limits(nodal):
    result = acopf.bound(CONGESTED, gap=2 * nodal.gap + 1e-4, progress=False)
    assert (result.relaxation, result.stopped) == ("nodal", "gap reached")


def test_nodal_cuts_serve_other_loads_many_periods_and_export(nodal, tmp_path):
    nodal.save(path := tmp_path / "saved.npz")
    day = {"profile": pd.DataFrame({"factor": [1, 0.998]}), "ramp_pmax": 0.0005, "workers": 1}
    cold = acopf.bound(CONGESTED, relaxation="nodal", progress=False, **day)
    cliques = acopf.bound(CONGESTED, relaxation="clique", progress=False, **day).lower_bound
    warm = acopf.bound(CONGESTED, warm=path, rounds=1, progress=False, **day)
    assert warm.relaxation == "nodal"
    assert 0.8 < (warm.lower_bound - cliques) / (cold.lower_bound - cliques) < 1.01
    model = acopf.export(CONGESTED, warm=path)
    upper = np.where(model.equality, model.rhs, np.inf)
    rows, limits = (model.matrix, model.rhs, upper), (model.lower, model.upper)
    optimum = milp(model.linear, constraints=rows, bounds=limits).fun + model.constant
    assert optimum == pytest.approx(nodal.lower_bound, rel=1e-4)


def triangle(**generator):
    return two_buses().replace(
        buses=Buses(id=[1, 2, 3], vmin=0.9, vmax=1.1, load_mw=[0, 60, 80], load_mvar=[0, 10, 20]),
        branches=Branches(id=[1, 2, 3], from_bus=[0, 0, 1], to_bus=[1, 2, 2], r=0.05, x=0.1),
        generators=two_buses().generators[:1].replace(**generator),
    )


def test_nodal_limits_cut_off_waste_that_has_no_price():
    """Cliques burn all that this generator is paid to make, so that every price is zero."""
    paid = triangle(pmax_mw=160, p_cost=Costs(linear=[-10]), q_cost=None)
    result = acopf.bound(paid, relaxation="nodal", primal=True, progress=False)
    assert result.history.bound[1] == pytest.approx(-1600)
    assert result.gap < 1e-3


def test_nodal_limits_prove_that_a_surplus_cannot_be_burnt():
    """On this triangle, true losses cannot take the 15 MW that the generator must make too much."""
    case = triangle(pmin_mw=155)
    assert acopf.bound(case, relaxation="clique", progress=False).status == "bounded"
    proof = acopf.bound(case, relaxation="nodal", progress=False)
    assert (proof.status, acopf.verify(case, proof).verified) == ("infeasible", True)
    assert proof.reason.startswith("surplus")
    assert proof.shed_mw in (None, 0)
