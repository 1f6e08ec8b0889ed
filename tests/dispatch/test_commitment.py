"""Schedules with units, storage and wind: against enumeration, PyPSA, and days solved by hand."""

from itertools import groupby, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from days import lossless_day
from networks import market

import acopf_lib as acopf
from acopf_lib.dispatch import find_dispatch, solvers
from acopf_lib.dispatch.commitment import schedules
from acopf_lib.grid.elements import Branches, Buses, Costs, Generators
from acopf_lib.proof.feasibility import largest_violation
from acopf_lib.readers.scenario import scenario

PYPSA = pd.read_csv(Path(__file__).parents[1] / "reference" / "pypsa_days.csv", index_col=0).cost


def solved(case, **problem):
    """Every result of these tests must also pass the verifier, and add up."""
    result = acopf.bound(case, primal=True, progress=False, **problem)
    scenario = {k: v for k, v in problem.items() if k not in ("engine", "method", "relaxation")}
    assert acopf.verify(case, result, **scenario).verified
    if result.dispatch is not None and result.objective == "cost":
        assert result.lower_bound <= result.upper_bound + 1e-6 * abs(result.upper_bound)
        assert result.generators.cost.sum() == pytest.approx(result.upper_bound)
    return result


def on_a_line(loads_mw, cost, hours=1.0, pmin=0, pmax=100, **problem):
    day = market(loads_mw, cost, np.array(pmin), np.array(pmax))
    return solved(day.case, profile=acopf.Loads(day.loads.mw, day.loads.mvar, hours), **problem)


def by_period(result, column):
    return result.generators.pivot(index="period", columns="generator", values=column).to_numpy()


def unit(generator, **columns):
    rules = {"generator": generator, "min_up": 1, "min_down": 1, "initial_hours": -9}
    return pd.DataFrame([rules | columns])


def battery(**columns):
    return pd.DataFrame([{"bus": 2, "power_mw": 20, "energy_mwh": 30, "initial_mwh": 0} | columns])


def random_system(seed):
    """Three units on a triangle, whose ratings, voltages and reactive power all matter."""
    rng = np.random.default_rng(seed)
    pmax, q = rng.uniform(60, 130, 3), rng.uniform(15, 60, 3)
    cost = Costs(
        linear=rng.uniform(10, 40, 3),
        quadratic=rng.uniform(0, 0.1, 3) * (seed % 2),
        constant=rng.uniform(0, 500, 3),
    )
    case = acopf.Case(
        name=f"triangle{seed}",
        base_mva=100,
        buses=Buses(
            id=[1, 2, 3],
            vmin=0.95,
            vmax=1.05,
            load_mw=rng.uniform(20, 70, 3),
            load_mvar=rng.uniform(5, 25, 3),
        ),
        branches=Branches(
            id=[1, 2, 3],
            from_bus=[0, 1, 2],
            to_bus=[1, 2, 0],
            r=rng.uniform(0.01, 0.05, 3),
            x=rng.uniform(0.1, 0.25, 3),
            rating_mva=rng.uniform(35, 90, 3),
        ),
        generators=Generators(
            id=[1, 2, 3],
            bus=[0, 1, 2],
            pmin_mw=0.2 * pmax,
            pmax_mw=pmax,
            qmin_mvar=-q,
            qmax_mvar=q,
            p_cost=cost,
        ),
    )
    rules = {name: rng.integers(1, 4, 3) for name in ("min_up", "min_down")}
    rules |= {"initial_hours": rng.choice([-4, 1, 4], 3), "start_cost": rng.uniform(0, 800, 3)}
    return case, rng.uniform(0.5, 1.2, 4), pd.DataFrame({"generator": [1, 2, 3], **rules})


def enumerated(case, factors, units):
    """The least cost over every schedule, from plain solves of one period with some generators."""
    hourly = np.full((len(factors), 2, 2, 2), np.inf)
    for (t, factor), on in product(enumerate(factors), list(product([0, 1], repeat=3))[1:]):
        some = case.replace(generators=case.generators[np.array(on, bool)])
        cost = acopf.bound(some.with_scaled_loads(factor), primal=True, progress=False).upper_bound
        hourly[t, *on] = np.inf if cost is None else cost

    def allowed(rule):
        for states in product([0, 1], repeat=len(factors)):
            past = [int(rule.initial_hours > 0)] * abs(rule.initial_hours)
            runs = [(state, len(list(run))) for state, run in groupby([*past, *states])]
            if all(hours >= (rule.min_up if on else rule.min_down) for on, hours in runs[:-1]):
                yield states, rule.start_cost * sum(on for on, _ in runs[1:])

    return min(
        hourly[range(len(factors)), a, b, c].sum() + x + y + z
        for (a, x), (b, y), (c, z) in product(*map(allowed, units.itertuples()))
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_best_of_all_schedules_lies_between_our_bound_and_our_schedule(seed):
    case, factors, units = random_system(seed)
    best = enumerated(case, factors, units)
    result = solved(case, profile=pd.DataFrame({"factor": factors}), units=units)
    if best == np.inf:
        assert result.dispatch is None
    else:
        assert result.lower_bound <= best * (1 + 1e-7)
        assert best * (1 - 1e-5) <= result.upper_bound <= best * 1.005


@pytest.mark.parametrize("seed", PYPSA.index)
def test_on_a_lossless_network_we_agree_with_pypsa(seed):
    day = lossless_day(seed)
    cost = Costs(
        linear=np.r_[day["price"], day["backup_price"], 0], constant=np.r_[day["constant"], 0, 0]
    )
    network = market(day["load"], cost, np.r_[day["pmin"], 0, 0], np.r_[day["pmax"], 500, 100])
    problem = {"profile": network.loads, "units": day["units"], "storage": day["storage"]}
    problem["availability"] = pd.DataFrame({5: day["wind"]})
    result = solved(network.case, **problem)
    assert result.lower_bound <= PYPSA[seed] * (1 + 1e-8)
    assert PYPSA[seed] * (1 - 1e-6) <= result.upper_bound <= PYPSA[seed] * 1.002
    assert acopf.dcopf(network.case, **problem).cost == pytest.approx(PYPSA[seed], rel=2e-3)


@pytest.mark.parametrize("method", ["conic", "cuts"])
def test_a_battery_moves_cheap_energy_less_its_losses(method):
    lossy = battery(charge_efficiency=0.9, discharge_efficiency=0.8)
    result = on_a_line([50, 50, 130, 130], Costs(linear=[10, 50]), storage=lossy, method=method)
    cost = 10 * (300 + 30 / 0.9) + 50 * (60 - 30 * 0.8)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([cost, cost], rel=1e-5)
    assert result.storage.energy_mwh[[1, 3]].tolist() == pytest.approx([30, 0], abs=1e-3)
    assert set(result.generators.generator) == {1, 2}


def test_a_battery_ends_with_at_least_its_final_energy():
    result = on_a_line([50, 50], Costs(linear=[10]), storage=battery(initial_mwh=5, final_mwh=25))
    assert result.upper_bound == pytest.approx(10 * (100 + 20))


def test_a_dispatch_never_burns_power_by_charging_and_discharging_at_once():
    """Generation is paid for, so the relaxation does. A full battery can only take turns."""
    full = battery(initial_mwh=30, charge_efficiency=0.5, discharge_efficiency=0.5)
    result = on_a_line([50], Costs(linear=[-10]), storage=full)
    assert result.upper_bound == pytest.approx(-500)
    assert result.lower_bound < -600


@pytest.mark.parametrize("heuristic", ["H1", "H2"])
def test_both_heuristics_keep_the_energy_and_the_ramps(heuristic):
    stored = battery(bus=5, initial_mwh=10, final_mwh=12, charge_efficiency=0.9)
    day = {"profile": pd.DataFrame({"factor": [0.7, 0.9, 1.1, 0.8]}), "ramp_pmax": 0.1}
    result = acopf.bound("case9", storage=stored, progress=False, **day)
    dispatch = find_dispatch(result.horizon, result.relaxed, heuristic=heuristic)
    assert result.lower_bound <= dispatch.cost <= 1.001 * result.lower_bound
    assert dispatch.controls[2, 3] == pytest.approx(20, abs=0.01)


def test_wind_gives_what_is_available_and_no_more():
    wind = pd.DataFrame({"period": [0, 1, 2], "generator": 1, "pmax_mw": [0, 30, 150]})
    result = on_a_line([120, 120, 120], Costs(linear=[0, 10]), pmax=[100, 200], availability=wind)
    assert by_period(result, "pg_mw")[:, 0] == pytest.approx([0, 30, 120], abs=1e-4)
    assert result.lower_bound == pytest.approx(2100, rel=1e-6)


PEAK = {"cost": Costs(linear=[10, 20, 90], constant=[0, 50, 0]), "pmin": [0, 30, 0]}


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [0, 1, 0, 0, 1]),
        ({"min_up": 1.5}, [0, 1, 1, 0, 1]),
        ({"min_down": 3}, [0, 1, 1, 1, 1]),
        ({"start_cost": 800}, [0, 1, 1, 1, 1]),
        ({"start_cost": 9000}, [0, 0, 0, 0, 0]),
        ({"min_down": 3, "initial_hours": -1}, [0, 0, 0, 0, 1]),
        ({"start_mw": 30}, [0, 1, 0, 1, 1]),
        ({"stop_mw": 30}, [0, 1, 1, 0, 1]),
    ],
)
def test_a_peaking_unit_follows_its_rules(rules, expected):
    result = on_a_line([29, 150, 60, 60, 150], **PEAK, units=unit(2, **rules))
    on = by_period(result, "on")
    assert on[:, 1].tolist() == expected
    assert not by_period(result, "pg_mw")[on == 0].any()
    assert not by_period(result, "qg_mvar")[on == 0].any()


@pytest.mark.parametrize("rules", [{"min_up": 3, "initial_hours": 1}, {"must_run": 1}])
def test_a_unit_that_is_not_needed_may_have_to_run(rules):
    result = on_a_line([50, 50, 50], **PEAK, units=unit(2, **rules))
    assert by_period(result, "on")[:, 1].tolist() == [1, 1, "must_run" in rules]


@pytest.mark.parametrize("ramps", [{"ramp": 0.1}, {"ramp_pmax": 0.1}])
def test_the_horizon_s_ramps_let_a_unit_start_and_stop(ramps):
    both = pd.concat([unit(1, initial_hours=9), unit(2)])
    result = on_a_line([100, 150, 100], Costs(linear=[10, 20]), pmin=[0, 30], units=both, **ramps)
    assert by_period(result, "pg_mw")[:, 1] == pytest.approx([0, 50, 0], abs=1e-4)


def test_ramps_follow_the_available_power_and_not_the_case_s_limits():
    sun = pd.DataFrame({1: [0, 40]})
    result = on_a_line(
        [50, 50], Costs(linear=[0, 10]), pmax=[0, 100], availability=sun, ramp_pmax=0.5
    )
    assert result.upper_bound == pytest.approx(10 * (50 + 30))
    limits = pd.DataFrame({"period": [0, 1], "generator": 1, "pmin_mw": 20, "pmax_mw": 90})
    pumped = {"units": unit(1, initial_hours=1, initial_mw=-50), "availability": limits}
    result = on_a_line([50, 60], Costs(linear=[10]), pmin=-100, ramp=0.5, **pumped)
    assert result.upper_bound == pytest.approx(1100)


def test_a_day_in_quarter_hours_has_the_schedule_of_the_day_in_hours():
    loads = [50, 150, 60, 60, 60, 150, 50]
    problem = {"units": unit(2, min_up=2, start_cost=300), "storage": battery(power_mw=5)}
    hours = on_a_line(loads, **PEAK, **problem)
    quarters = on_a_line(np.repeat(loads, 4), **PEAK, hours=0.25, **problem)
    assert quarters.upper_bound / 4 == pytest.approx(hours.upper_bound, rel=1e-6)
    assert by_period(quarters, "on").sum() == 4 * by_period(hours, "on").sum()


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"units": unit(2, min_down=5, initial_hours=-1)}, "commitment: minimum down time of gen"),
        ({"units": unit(2, min_down=2, initial_hours=-1, start_mw=10)}, "commitment: start_mw of"),
        ({"units": unit(2, must_run=1), "pmin": [0, 60]}, "surplus: 50 MW of load and at least 60"),
        (
            {"units": unit(2, initial_hours=3, initial_mw=90, stop_mw=70), "pmin": [0, 60]},
            "commitment: stop_mw of generator row 2 (70 MW)",
        ),
        ({"storage": battery(power_mw=1, final_mwh=30)}, "energy: stored energy of storage unit 1"),
        ({"availability": pd.DataFrame({2: [100, 0]})}, "shortage: 150 MW of load and at most 100"),
    ],
)
def test_a_day_that_cannot_be_served_is_proved_so(problem, cause):
    result = on_a_line([50, 150], Costs(linear=[10, 20]), **problem)
    assert result.status == "infeasible"
    assert result.reason.startswith(cause)


def test_a_minimum_time_is_blamed_only_where_a_unit_would_switch():
    cost = Costs(linear=[10, 20])
    steady = unit(2, min_up=3, min_down=3, initial_hours=1)
    short = on_a_line([150, 250, 150], cost, pmin=30, units=steady)
    assert short.reason.startswith("shortage: 250 MW of load and at most 200 MW")
    assert set(short.conflict.limit) == {"pmax", "load"}
    torn = on_a_line([190, 35, 190], cost, pmin=30, units=unit(2, min_down=2, initial_hours=9))
    assert torn.reason.startswith("commitment: minimum down time of generator row 2")


def test_a_dark_night_behind_one_line_is_an_overload_and_no_fault_of_an_idle_unit():
    sun, day = pd.DataFrame({3: [0, 270, 0]}), pd.DataFrame({"factor": [0.9] * 3})
    units = pd.concat([unit(g, min_up=3, min_down=3, initial_hours=9) for g in (1, 2)])
    result = solved("case9", outage=1, profile=day, availability=sun, units=units)
    assert result.reason.startswith("overload: rating of branch row 7 (250 MVA)")
    limits = result.conflict[result.conflict.limit != "load"]
    assert set(limits.period) == {0, 2}
    assert set(limits[limits.table == "generator"].limit) == {"pmax"}


def test_where_only_half_a_unit_could_serve_no_schedule_is_found():
    result = on_a_line([20], Costs(linear=[10]), pmin=40, units=unit(1))
    assert (result.status, result.dispatch) == ("bounded", None)
    assert 0.2 <= result.generators.on[0] <= 0.5


def test_units_can_be_kept_on_and_a_given_schedule_dispatched():
    result = on_a_line([50, 150, 60], **PEAK, units=unit(2))
    forced = np.array([[True], [False], [False]])
    *_, repaired = schedules(result.horizon, result.relaxed, at_least=forced)
    assert repaired.on[:, 1].tolist() == [True, True, False]
    assert find_dispatch(result.horizon, on=forced).cost == pytest.approx(850 + 5500 + 600)


def test_gurobi_chooses_the_same_units():
    result = on_a_line([50, 150], **PEAK, units=unit(2), engine="gurobi", method="cuts")
    assert by_period(result, "on")[:, 1].tolist() == [0, 1]


def test_losses_need_no_costs_and_pay_for_no_start():
    rules = pd.concat([unit(k, start_cost=1e6) for k in (1, 2, 3)])
    result, plain = (
        solved("case9", units=rules, objective="losses"),
        solved("case9", objective="losses"),
    )
    assert result.lower_bound <= result.upper_bound <= plain.upper_bound * 1.001


@pytest.mark.parametrize(
    ("problem", "kind"),
    [
        ({"units": unit(2, min_up=3)}, "minimum time"),
        ({"units": unit(2, min_down=2, initial_hours=-0.5)}, "minimum time"),
        ({"units": unit(2, must_run=1)}, "must-run rule"),
        ({"units": unit(2, start_mw=40)}, "ramp limit"),
        ({"units": unit(2, stop_mw=40)}, "ramp limit"),
        ({"units": unit(1)}, "state"),
        ({"availability": pd.DataFrame({1: [100, 90, 100]})}, "available power"),
        ({"storage": battery(energy_mwh=2)}, "stored energy"),
        ({"storage": battery(final_mwh=2)}, "stored energy"),
    ],
)
def test_the_check_refuses_a_schedule_under_stricter_rules(problem, kind):
    loose = {"units": unit(2), "storage": battery(energy_mwh=5)}
    result = on_a_line([50, 150, 60], **PEAK, **loose)
    strict = acopf.bound(
        result.case, profile=result.horizon.loads, progress=False, **loose | problem
    )
    found = result.dispatch
    violation = largest_violation(strict.horizon, found.voltage, found.controls, found.on)
    assert (violation.passes, violation.kind) == (False, kind)


def test_a_market_of_bids_with_no_fixed_load_gets_a_schedule():
    units = pd.concat([unit(k, initial_hours=4) for k in (1, 2)])
    bids = {"pmin": [20, 30, -120], "pmax": [100, 100, 0], "units": units}
    result = on_a_line([0], Costs(linear=[30, 60, 500]), **bids)
    assert result.upper_bound == pytest.approx(90 * 30 + 30 * 60 - 120 * 500)


def test_the_search_goes_on_after_the_solver_crashes_once(monkeypatch):
    search, calls = solvers.search, []

    def crash_once(*arguments):
        calls.append(1)
        return search(*arguments) if len(calls) > 1 else 1 / 0

    monkeypatch.setattr(solvers, "search", crash_once)
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        result = acopf.bound("case9", units=unit(3), dispatch_solver="interior")
    assert result.upper_bound is not None


def test_a_long_minimum_time_takes_rows_in_proportion_and_proves_the_same(monkeypatch):
    def problem(periods):
        units = pd.concat([unit(1, min_up=9999, initial_hours=-1), unit(2, min_down=7, min_up=2)])
        loads = 60 + 35 * np.sin(np.arange(periods))
        day = market(
            loads, Costs(linear=[10, 20, 90], constant=[400, 300, 0]), np.array([30, 20, 0])
        )
        return day.case, {"profile": day.loads, "units": units}

    def entries(periods):
        case, day = problem(periods)
        return sum(len(rows.value) for rows in scenario(case, **day).side_rows.families)

    assert entries(4000) < 2.01 * entries(2000)
    case, day = problem(12)
    plain = solved(case, **day)
    monkeypatch.setattr("acopf_lib.grid.fleet_rows.LONG", 3)
    totalled = solved(case, **day)
    assert totalled.lower_bound == pytest.approx(plain.lower_bound, rel=1e-7)
    assert totalled.upper_bound == pytest.approx(plain.upper_bound, rel=1e-3)
    assert acopf.verify(case, plain, **day).verified  # as one that an earlier version saved
