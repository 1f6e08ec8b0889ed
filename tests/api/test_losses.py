"""The objective `losses`: generation less load, in MW, certified like a cost."""

import json

import numpy as np
import pytest
from pypower.api import case30, ppoption, runopf

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.cli import main

NO_COSTS = ["case4_dist", "case4gs", "case59", "case533mt_hi", "case533mt_lo"]


def losses(case, **options):
    return acopf.bound(case, objective="losses", progress=False, **options)


def day(case, *shares):
    return acopf.Loads(*(np.outer(shares, x) for x in (case.buses.load_mw, case.buses.load_mvar)))


def test_the_least_losses_are_those_of_pypower_with_one_price_for_every_unit():
    data = case30()
    data["gencost"][:, 4:] = [0, 1, 0]
    least = runopf(data, ppoption(VERBOSE=0, OUT_ALL=0))["f"] - data["bus"][:, 2].sum()
    result = losses(case30(), primal=True, relaxation="clique")
    assert result.upper_bound == pytest.approx(least, rel=1e-4)
    assert 0.99 * least < result.lower_bound <= result.upper_bound
    assert result.branches.loss_mw.sum() == pytest.approx(result.upper_bound, abs=1e-4)


@pytest.mark.parametrize("name", NO_COSTS)
def test_a_case_with_no_costs_gets_a_bound_on_its_losses_or_a_proof(name):
    with pytest.raises(acopf.InputError, match="--objective losses"):
        acopf.bound(name)
    result = losses(name, primal=True)
    assert acopf.verify(name, result, objective="losses").verified
    if result.status != "infeasible":
        assert 0 < result.lower_bound <= result.upper_bound
        assert result.generators.cost.isna().all()


def test_a_price_is_the_change_in_losses_for_one_more_mw_of_load():
    case = acopf.load_case("case14")
    base = losses(case, primal=True)
    more = losses(case.with_loads(case.buses.load_mw + 0.05 * (case.buses.id == 14)), primal=True)
    row = base.buses.iloc[-1]
    assert row.price == pytest.approx((more.lower_bound - base.lower_bound) / 0.05, rel=0.02)
    assert row.ac_price == pytest.approx((more.upper_bound - base.upper_bound) / 0.05, rel=0.02)


def test_the_generators_table_still_gives_the_true_cost():
    case = acopf.load_case("case9")
    table = losses(case).generators
    assert table.cost.tolist() == pytest.approx(case.generators.p_cost.at(table.pg_mw.to_numpy()))


@pytest.mark.parametrize("method", ["conic", "cuts", "tied"])
def test_the_losses_of_a_day_are_the_sum_over_its_periods(method):
    case = acopf.load_case("case9")
    apart = sum(losses(case.with_scaled_loads(share)).lower_bound for share in (0.8, 1.1))
    result = losses(case, profile=day(case, 0.8, 1.1), method=method, primal=True)
    assert result.lower_bound == pytest.approx(apart, rel=1e-3)
    assert result.lower_bound <= result.upper_bound < 1.02 * apart


def test_priced_ramps_give_the_bound_of_tied_ones():
    case = acopf.load_case("case30")
    scenario = {"profile": day(case, 0.8, 0.9, 0.85), "ramp_pmax": 0.07}
    tied = losses(case, method="tied", **scenario)
    priced = losses(case, **scenario, _thresholds=Thresholds(tie_at_once=0))
    assert priced.history.solver_objective[1] == pytest.approx(priced.history.bound[1], rel=1e-4)
    assert priced.lower_bound == pytest.approx(tied.lower_bound, rel=1e-4)


def test_stored_multipliers_follow_a_change_of_load():
    case = acopf.load_case("case118")
    heavier = case.with_scaled_loads(1.01)
    warm, cold = losses(heavier, warm=losses(case), rounds=0), losses(heavier)
    assert 0.99 * cold.lower_bound < warm.lower_bound <= cold.lower_bound * (1 + 1e-6)


def test_every_command_takes_the_objective(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def answer(command, status=0):
        assert main([*command.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    least = answer("bound case9 --objective losses --save a.npz")["lower_bound"]
    assert answer("verify case9 a.npz --objective losses")["lower_bound"] == pytest.approx(least)
    assert "--objective losses" in answer("verify case9 a.npz", status=1)["reason"]
    row = answer("screen case9 --objective losses --outages 2")["rows"][0]
    assert row["lower_bound"] == pytest.approx(losses("case9", outage=2).lower_bound, rel=1e-6)
    answer("export case9 a.lp --objective losses")
    solver = pytest.importorskip("highspy").Highs()
    solver.silent(), solver.readModel("a.lp"), solver.run()
    assert solver.getObjectiveValue() == pytest.approx(least, rel=1e-4)


def test_bounds_on_losses_are_shown_in_mw():
    assert " MW" in repr(losses("case9")) and "$" not in repr(losses("case9"))


def test_an_unknown_objective_is_refused():
    with pytest.raises(acopf.InputError, match="no objective 'loss'; choose from cost, losses"):
        acopf.bound("case9", objective="loss")


@pytest.mark.parametrize(
    ("objective", "labels"),
    [("cost", [r"Cost (\$/h)", r"Price (\$/MWh)"]), ("losses", ["Losses (MW)", "Price (MW/MW)"])],
)
def test_the_plots_have_the_units_of_the_objective(objective, labels):
    from matplotlib.figure import Figure

    result, (top, bottom) = acopf.bound("case9", objective=objective), Figure().subplots(2)
    assert [result.plot_bound(top).get_ylabel(), result.plot_prices(bottom).get_ylabel()] == labels
