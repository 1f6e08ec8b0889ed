"""Shadow prices, the parts of a price and settlements, against independent values."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest
from networks import market
from pypower.api import case9, case30, case39, ppoption, runopf, runpf
from scipy.optimize import minimize

import acopf_lib as acopf
from acopf_lib.grid.elements import Costs

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-9)


def with_angle_limit():
    ppc = case9()
    ppc["branch"][7, 11:13] = -4, 4
    return ppc


def solved_tables(result, folder):
    result.write_tables(folder)
    return acopf.load_case(folder / "solved.m").origin.tables.fields


@pytest.mark.parametrize("solver", ["interior", "ipopt"])
@pytest.mark.parametrize("make", [case30, case39, with_angle_limit])
def test_multipliers_are_those_of_pypower(make, solver, tmp_path):
    theirs, result = runopf(make(), QUIET), acopf.bound(make(), dispatch_solver=solver)
    ours = solved_tables(result, tmp_path)
    assert theirs["success"] and theirs["bus"][:, 15:17].max() > 1
    for table, first, last in [("bus", 13, 17), ("gen", 21, 25), ("branch", 17, 21)]:
        found, wanted = ours[table][:, first:last], theirs[table][:, first:last]
        np.testing.assert_allclose(found, wanted, rtol=1e-2, atol=2e-3, err_msg=table)
    shadow = theirs["branch"][:, 17:19].sum(axis=1)
    np.testing.assert_allclose(result.branches.ac_shadow_price, shadow, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("by_current", [False, True])
@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case3_lmbd__api"])
def test_a_shadow_price_is_what_a_higher_rating_saves(name, by_current):
    case, limit = acopf.load_case(name, current_limits=by_current), ["rating_mva", "current_mva"]
    branches = acopf.bound(case, primal=True).branches
    assert branches.ac_shadow_price.max() > 1
    for k, row in branches.iterrows():
        own, step = getattr(case.branches, limit[by_current]), 0.005 * np.eye(len(branches))[k]
        more, less = (
            acopf.bound(
                case.replace(branches=case.branches.replace(**{limit[by_current]: own + change})),
                primal=True,
            )
            for change in (step, -step)
        )
        saved = (less.lower_bound - more.lower_bound, less.upper_bound - more.upper_bound)
        slopes = [row.shadow_price, row.ac_shadow_price]
        assert slopes == pytest.approx(np.array(saved) / 0.01, rel=5e-3, abs=2e-2)


def test_each_part_of_a_price_is_what_a_small_load_changes(tmp_path):
    case = acopf.load_case("pglib_opf_case30_ieee")
    result = acopf.bound(case, primal=True)
    buses, solved = result.buses, solved_tables(result, tmp_path) | {"version": "2"}

    def cost_and_output(k, mw):
        ppc = {name: np.array(solved[name]) for name in ("bus", "gen", "branch")}
        ppc["bus"][k, 2] += mw
        flow, _ = runpf(ppc | {"baseMVA": 100.0, "version": "2"}, QUIET)
        changed = case.with_loads(ppc["bus"][:, 2])
        return np.array([acopf.bound(changed, primal=True).upper_bound, flow["gen"][:, 1].sum()])

    energy, _ = (cost_and_output(0, 0.05) - cost_and_output(0, -0.05)) / 0.1
    for k in (1, 14, 29):
        price, output = (cost_and_output(k, 0.05) - cost_and_output(k, -0.05)) / 0.1
        parts = buses.loc[k, ["ac_energy_price", "ac_loss_price", "ac_congestion_price"]].tolist()
        assert parts == pytest.approx(
            [energy, energy * (output - 1), price - energy * output], 1e-3
        )
    assert buses.ac_congestion_price.max() > 20 and buses.note.eq("").all()


def test_a_price_that_is_not_unique_has_no_number():
    """The load is just what the cheap generator can make, so any price from 10 to 30 serves."""
    case = market([100], Costs(linear=[10, 30]), np.zeros(2), np.array([100, 100])).case
    result = acopf.bound(case.with_loads([0, 100]), primal=True)
    assert result.buses.ac_price.isna().all() and result.buses.note.eq("not unique").all()
    settled = result.settlement()
    assert settled.revenue.isna().all() and settled.note.eq("its price is not unique").all()
    assert acopf.bound(case.with_loads([0, 101]), primal=True).buses.ac_price[0] == pytest.approx(
        30
    )


def test_twin_lines_that_are_full_have_no_shadow_price_of_their_own():
    case = acopf.load_case("pglib_opf_case5_pjm")
    halves = case.branches[[5, 5]]
    halves = halves.replace(
        id=[6, 7], r=2 * halves.r, x=2 * halves.x, rating_mva=halves.rating_mva / 2
    )
    result = acopf.bound(case.replace(branches=case.branches[:5] + halves), primal=True)
    assert result.branches.note.tolist() == [""] * 5 + ["not unique"] * 2
    assert result.branches.ac_shadow_price.count() == 5 and result.buses.ac_price.notna().all()


def test_with_no_solution_there_is_no_number():
    stopped = acopf.bound("case9", primal=True, time_limit=0)
    assert stopped.branches.filter(like="shadow").isna().all(axis=None)
    assert (stopped.branches.note[0], stopped.buses.note[0]) == ("no solution", "no dispatch")
    with pytest.raises(acopf.InputError, match="primal=True"):
        stopped.settlement()
    nearest = acopf.check("case9").repaired.settlement()
    assert nearest.revenue.isna().all() and nearest.note[0] == "the dispatch is no optimum"
    with pytest.raises(acopf.InputError, match="prices are 'ac'"):
        acopf.bound("case9", primal=True).settlement("dc")


def best_by_enumeration(gen, rule, price):
    """Every sequence of states, each with its best outputs."""
    best, a, b, c = (
        -np.inf,
        *(getattr(gen.p_cost, k)[0] for k in ("quadratic", "linear", "constant")),
    )
    for on in map(np.array, product([0, 1], repeat=len(price))):
        states = [int(rule.initial_hours > 0)] * abs(int(rule.initial_hours)) + [*on]
        ended = [(state, len([*run])) for state, run in groupby(states)][:-1]
        if any(hours < (rule.min_up if state else rule.min_down) for state, hours in ended):
            continue
        both = on[1:] * on[:-1]
        found = minimize(
            lambda p, on=on: (on * ((a * p + b - price.real) * p + c)).sum() / 100,
            np.full(len(price), gen.pmin_mw[0]),
            bounds=[(gen.pmin_mw[0], gen.pmax_mw[0])] * len(price),
            constraints={
                "type": "ineq",
                "fun": lambda p, both=both: (
                    rule.ramp_up + np.outer([1, -1], both * np.diff(p)).ravel()
                ),
            },
            tol=1e-13,
        )
        reactive = on @ np.maximum(price.imag * gen.qmin_mvar, price.imag * gen.qmax_mvar)
        starts = (np.diff(states[-len(on) - 1 :]) > 0).sum()
        best = max(best, reactive - 100 * found.fun - starts * rule.start_cost)
    return best


@pytest.mark.parametrize("seed", range(4))
def test_lost_opportunities_are_those_of_every_schedule_enumerated(seed):
    random, case = np.random.default_rng(seed), acopf.load_case("case9")
    cost = case.generators.p_cost
    cost = cost.replace(quadratic=cost.quadratic * (seed % 2), linear=random.uniform(5, 25, 3))
    case = case.replace(generators=case.generators.replace(p_cost=cost, pmin_mw=40))
    units = pd.DataFrame({"generator": [1, 2, 3], "initial_hours": [2, -1, 1], "start_cost": 300})
    units[["min_up", "min_down"]] = random.integers(1, 4, (3, 2))
    units["ramp_up"] = units["ramp_down"] = random.uniform(50, 90, 3)
    day = {"profile": pd.DataFrame({"factor": [0.6, 0.8, 1.1, 0.7]}), "units": units}
    result = acopf.bound(case, **day, primal=True)
    for prices, columns in [
        ("relaxation", "price reactive_price"),
        ("ac", "ac_price ac_reactive_price"),
    ]:
        settled, (p, q) = result.settlement(prices), result.buses[columns.split()].to_numpy().T
        for g, rule in units.iterrows():
            price = (p + 1j * q).reshape(4, -1)[:, case.generators.bus[g]]
            own = result.generators.query(f"generator == {g + 1}")
            profit = price.real @ own.pg_mw + price.imag @ own.qg_mvar - own.cost.sum()
            best = best_by_enumeration(case.generators[[g]], rule, price)
            row = settled.loc[g, ["profit", "make_whole", "lost_opportunity"]].tolist()
            if np.isnan(price).any():  # with linear costs, a ramp and a limit may bind together
                assert prices == "ac" and np.isnan(row).all() and "not unique" in settled.note[g]
                continue
            assert row == pytest.approx([profit, max(-profit, 0), best - profit], abs=2e-3)
    gap = result.upper_bound - result.lower_bound
    assert 0 < result.settlement("relaxation").lost_opportunity.sum() <= gap + 1e-3
    assert result.commitment_gap + result.network_gap == pytest.approx(result.gap)
    assert result.network_gap < 2e-3


def test_a_battery_is_settled_and_a_convex_market_leaves_no_regret():
    battery = {
        "bus": 5,
        "power_mw": 20,
        "energy_mwh": 30,
        "initial_mwh": 0,
        "charge_efficiency": 0.9,
    }
    day = {"profile": pd.DataFrame({"factor": [0.6, 1.2, 1]}), "storage": pd.DataFrame([battery])}
    result = acopf.bound("case9", **day, ramp_pmax=0.3, primal=True)
    settled, price = result.settlement(), result.buses.query("bus == 5").ac_price.to_numpy()
    assert settled.storage.count() == 1 and settled.generator.count() == 3
    assert 0 < settled.revenue[3] == pytest.approx(price @ result.storage.power_mw)
    assert settled.lost_opportunity.max() < 0.05
    flat = acopf.dcopf("case9", **day, ramp_pmax=0.3)
    best = flat.price[:, 4] @ [-20, 18, 0]
    at_dc = result.settlement(flat).iloc[3]
    assert at_dc.profit + at_dc.lost_opportunity == pytest.approx(best)
    rows = [label.get_text() for label in result.plot_schedule().get_yticklabels()]
    assert rows == ["generator 2", "generator 3", "generator 1", "storage 1"]


@pytest.mark.parametrize("name", ["case30pwl", "case_RTS_GMLC", "case33bw", "case9Q"])
def test_no_generator_regrets_an_optimum_of_one_period(name):
    result = acopf.bound(name, primal=True)
    assert result.settlement().lost_opportunity.max(skipna=False) < 1e-5 * result.upper_bound


def test_a_gap_that_lies_with_the_network_is_called_so():
    units = pd.DataFrame({"generator": [1], "min_up": 1, "min_down": 1, "initial_hours": 1})
    result = acopf.bound("pglib_opf_case5_pjm", units=units, primal=True)
    assert result.network_gap > 0.1 and result.commitment_gap < 1e-3
    tighter = acopf.bound("pglib_opf_case5_pjm", units=units, primal=True, relaxation="clique")
    assert tighter.network_gap < result.network_gap / 2


def test_settling_units_prints_nothing(capfd):
    units = pd.DataFrame({"generator": range(1, 7), "min_up": 3, "min_down": 2, "initial_hours": 9})
    day = {"profile": pd.DataFrame({"factor": np.linspace(0.8, 1, 6)}), "units": units}
    result = acopf.bound("case30", **day, primal=True, progress=False)
    assert result.settlement("relaxation").lost_opportunity.count() == 6
    assert capfd.readouterr().out == ""
