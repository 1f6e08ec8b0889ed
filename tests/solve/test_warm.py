"""Warm starts, against the cold bound of the changed case."""

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.grid.recipes import noisy_loads, paper_loads
from acopf_lib.solve import certify

CASE = acopf.load_case("pglib_opf_case30_as")
GEN, BRANCH = CASE.generators, CASE.branches
NEIGHBOURS = {
    "loads": noisy_loads(CASE, seed=0),
    "costs": CASE.replace(
        generators=GEN.replace(p_cost=GEN.p_cost.replace(linear=1.03 * GEN.p_cost.linear))
    ),
    "limits": CASE.replace(branches=BRANCH.replace(rating_mva=0.75 * BRANCH.rating_mva)),
    "outage": CASE.without_branch(6),
}


@pytest.fixture(scope="module")
def base():
    return acopf.bound(CASE)


@pytest.mark.parametrize("change", NEIGHBOURS)
def test_rounds_rise_from_the_stored_bound_to_the_cold_one(base, change):
    case = NEIGHBOURS[change]
    cold = acopf.bound(case).lower_bound
    stored, warm = acopf.bound(case, warm=base, rounds=0), acopf.bound(case, warm=base)
    assert abs(cold / base.lower_bound - 1) > 1e-4
    assert 0.9 * cold < stored.lower_bound <= warm.history.bound[0] <= cold * (1 + 1e-8)
    assert warm.method == "cuts" and warm.lower_bound == pytest.approx(cold, rel=1e-4)
    assert acopf.verify(case, stored).verified and acopf.verify(case, warm).verified


def test_no_rounds_solve_nothing_and_one_round_solves_once(base, monkeypatch, tmp_path):
    base.save(tmp_path / "base.npz")
    case = NEIGHBOURS["loads"]
    cold, one = acopf.bound(case), acopf.bound(case, warm=tmp_path / "base.npz", rounds=1)
    monkeypatch.setattr(certify, "engine_named", None)
    none = acopf.bound(case, warm=tmp_path / "base.npz", rounds=0)
    assert (none.rounds, one.rounds) == (0, 1)
    assert none.lower_bound == pytest.approx(cold.lower_bound, rel=3e-4)
    assert one.lower_bound == pytest.approx(cold.lower_bound, rel=1e-4)


def test_cuts_follow_their_branches_when_the_rows_are_renumbered(base):
    rng = np.random.default_rng(0)
    order, rows = rng.permutation(30), rng.permutation(len(BRANCH))
    place = np.argsort(order)
    branch = BRANCH.replace(from_bus=place[BRANCH.from_bus], to_bus=place[BRANCH.to_bus])
    shuffled = CASE.replace(
        buses=CASE.buses[order],
        branches=branch[rows].replace(id=BRANCH.id),
        generators=GEN.replace(bus=place[GEN.bus]),
    )
    first = acopf.bound(shuffled, warm=base, rounds=1)
    assert acopf.bound(shuffled, warm=base, rounds=0).lower_bound == pytest.approx(base.lower_bound)
    assert first.history.solver_objective[0] == pytest.approx(base.lower_bound)


def test_the_cuts_of_a_removed_branch_go(base):
    on_it = np.count_nonzero(base.certificate.cuts["branch"] == 5)
    assert on_it and acopf.bound(CASE, outage=6, warm=base, rounds=0).cuts == base.cuts - on_it


def test_an_unrelated_network_is_refused_by_name(base, tmp_path):
    base.save(tmp_path / "base.npz")
    with pytest.raises(acopf.InputError, match=r"base\.npz: .*unrelated network"):
        acopf.bound("case57", warm=tmp_path / "base.npz")


def test_a_lookalike_network_gets_a_valid_bound(base):
    """This has the same buses and branches, and other impedances, loads and costs."""
    warm = acopf.bound("case30", warm=base, rounds=0)
    assert warm.lower_bound < 576.89  # its AC optimum, by MATPOWER


def test_an_outage_that_cuts_off_load_is_proved_infeasible_with_no_solve(base):
    result = acopf.bound(CASE, outage=34, warm=base, rounds=0)
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert result.shed_mw == pytest.approx(3.5)
    assert acopf.verify(CASE, result, outage=34).verified
    assert not acopf.verify(CASE, result).verified


@pytest.mark.parametrize("change", NEIGHBOURS)
def test_a_conic_solve_from_a_file_gives_the_cold_bound_in_fewer_iterations(base, change, tmp_path):
    base.save(tmp_path / "base.npz")
    cold = acopf.bound(NEIGHBOURS[change])
    warm = acopf.bound(NEIGHBOURS[change], warm=tmp_path / "base.npz", method="conic")
    assert warm.lower_bound == pytest.approx(cold.lower_bound, rel=1e-7)
    assert warm.history.iterations[0] < cold.history.iterations[0]


def resaved(result, path, edit):
    result.save(path)
    arrays = {name: edit(name, values) for name, values in np.load(path).items()}
    np.savez(path, **{name: values for name, values in arrays.items() if values is not None})
    return path


@pytest.mark.parametrize("method", ["conic", "cuts"])
@pytest.mark.parametrize("factor", [None, 0.0, -30.0, 1e12, np.nan])
def test_a_missing_or_poor_start_costs_only_time(base, factor, method, tmp_path):
    def spoiled(name, values):
        if "start" not in name:
            return values
        return None if factor is None else factor * values

    path, case = resaved(base, tmp_path / "base.npz", spoiled), NEIGHBOURS["loads"]
    warm = acopf.bound(case, warm=path, method=method)
    assert warm.stopped == "converged"
    close = 1e-7 if method == "conic" else 1e-4
    assert warm.lower_bound == pytest.approx(acopf.bound(case).lower_bound, rel=close)


def test_the_generators_start_is_saved_where_the_first_release_does_not_look(base, tmp_path):
    base.save(tmp_path / "base.npz")
    saved = np.load(tmp_path / "base.npz")
    assert [name for name in saved if "output" in name] == ["starts/0/start_output"]
    assert saved["starts/0/start_output"].real.sum() > CASE.buses.load_mw.sum()


def test_hours_that_start_between_their_neighbours_give_the_bounds_of_cold_ones():
    loads = paper_loads(CASE, 24)
    cold = [acopf.bound(CASE.with_loads(mw)) for mw in loads.mw]
    day = acopf.bound(CASE, profile=loads, workers=1)
    assert day.lower_bound == pytest.approx(sum(hour.lower_bound for hour in cold), rel=1e-7)
    assert day.history.iterations[0] < 0.7 * sum(hour.history.iterations[0] for hour in cold)
