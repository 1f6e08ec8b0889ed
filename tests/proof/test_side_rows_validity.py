"""No side row excludes a schedule that obeys the user's rules, and no multipliers pass its cost."""

import dataclasses
import json

import highspy
import numpy as np
import pandas as pd
import pytest
from networks import random_multipliers, random_network

import acopf_lib as acopf
from acopf_lib.proof.families import SIDE_FAMILIES
from acopf_lib.proof.feasibility import largest_violation, objective_value
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.readers.scenario import scenario

T, SWITCHED = 6, [0, 1, 3, 4]  # the third generator has no Pmax


def random_day(seed):
    """A schedule is drawn first. Then come rules that it just obeys, and loads that balance it."""
    (case, point), rng = random_network(seed), np.random.default_rng(seed)
    gen, hours = case.generators, rng.choice([0.25, 1, 2])
    constant = gen.q_cost.replace(constant=rng.uniform(-50, 50, 5))
    case = case.replace(
        generators=gen.replace(
            q_cost=constant.replace(constant=constant.constant * np.isnan(gen.q_per_p))
        )
    )
    on = np.ones((T + 1, 5), bool)
    on[:, SWITCHED] = rng.random((T + 1, 4)) < 0.7
    p = on * rng.uniform(gen.pmin_mw, np.minimum(gen.pmax_mw, 300), (T + 1, 5))
    q = on[1:] * point.controls[5:10]
    stored = rng.uniform(-10, 10, (T, 2))
    gain = np.where(stored < 0, -stored * [1, 0.9], -stored / [1, 0.8]) * hours
    energy = np.cumsum(np.r_[[[0, 0]], gain], axis=0)
    energy -= energy.min(axis=0)

    load = np.tile(case.buses.load_mw + 1j * case.buses.load_mvar, (T, 1))
    more = p[1:] - point.controls[:5]
    more = more + 1j * np.where(np.isnan(gen.q_per_p), q - point.controls[5:10], more * gen.q_per_p)
    np.add.at(load.T, np.r_[gen.bus, 2, 5], np.c_[more, stored].T)
    rules = [tight_rules(on[:, g], p[:, g], hours, rng) | {"generator": g + 1} for g in SWITCHED]
    spare = rng.choice([0, 0.1, 5], (2, T, 2))
    t, k = np.indices((T, 2)).reshape(2, -1)
    windy = np.where(on[1:, 1:3], p[1:, 1:3], gen.pmin_mw[1:3])
    problem = {
        "profile": acopf.Loads(load.real, load.imag, hours),
        "units": pd.DataFrame(rules),
        "availability": pd.DataFrame(
            {
                "period": t,
                "generator": k + 2,
                "pmin_mw": (windy - spare[0]).ravel(),
                "pmax_mw": (windy + spare[1]).ravel(),
            }
        ),
        "storage": pd.DataFrame(
            {
                "bus": case.buses.id[[2, 5]],
                "power_mw": abs(stored).max(axis=0),
                "energy_mwh": energy.max(axis=0),
                "initial_mwh": energy[0],
                "final_mwh": energy[-1],
                "charge_efficiency": [1, 0.9],
                "discharge_efficiency": [1, 0.8],
            }
        ),
    }
    controls = np.c_[p[1:], stored, q, 0 * stored, np.tile(point.controls[10:], (T, 1))]
    return (
        case,
        problem,
        (np.tile(point.voltage, (T, 1)), controls, np.c_[on[1:], np.ones((T, 2), bool)]),
    )


def tight_rules(on, p, hours, rng):
    edges = np.r_[0, np.flatnonzero(np.diff(on)) + 1]
    lengths, states, step = hours * np.diff(edges), on[edges[:-1]], np.diff(p)[on[1:] & on[:-1]]
    starts, stops = p[1:][on[1:] & ~on[:-1]], p[:-1][on[:-1] & ~on[1:]]
    return {
        "min_up": lengths[states].min(initial=9),
        "min_down": lengths[~states].min(initial=9),
        "initial_hours": hours if on[0] else -hours,
        "initial_mw": p[0],
        "ramp_up": step.max(initial=0) / hours,
        "ramp_down": -step.min(initial=0) / hours,
        "start_mw": starts.max() if len(starts) else None,
        "stop_mw": stops.max() if len(stops) else None,
        "start_cost": rng.uniform(0, 500),
        "stop_cost": rng.uniform(0, 50),
    }


@pytest.mark.parametrize("seed", range(16))
def test_no_multipliers_prove_more_than_a_checked_schedule_costs(seed):
    case, problem, (voltage, controls, on) = random_day(seed)
    result, rng = acopf.bound(case, progress=False, **problem), np.random.default_rng(seed)
    horizon = result.horizon
    assert largest_violation(horizon, voltage, controls, on).passes
    cost = objective_value(horizon, controls, on)
    assert result.lower_bound <= cost
    assert result.lower_bound == pytest.approx(result.history.solver_objective[0], rel=1e-4)
    for size in [1e-3, 1, 100]:
        noise = [random_multipliers(horizon.case, rng, size) for _ in range(T)]
        periods = [
            {**own, **{name: own.get(name, 0) + more[name] for name in SIDE_FAMILIES}}
            for own, more in zip(result.certificate.periods, noise, strict=True)
        ]
        assert lagrangian_bound(horizon, periods) <= cost
        assert lagrangian_bound(horizon, periods, costs=False) <= 0


@pytest.mark.parametrize("seed", range(6))
def test_the_exported_integer_model_admits_the_schedule_at_no_more_than_its_cost(seed, tmp_path):
    case, problem, (_, controls, on) = random_day(seed)
    path, highs = tmp_path / ("day.lp" if seed % 2 else "day.mps"), highspy.Highs()
    model = acopf.export(case, path, progress=False, **problem)
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    lp = highs.getLp()
    kinds = zip(lp.col_names_, lp.integrality_, strict=True)
    assert {name for name, kind in kinds if kind.name == "kInteger"} == set(model.integer_columns)
    assert {"on_1_t0", "start_5_t5", "charging_s2_t3"} < set(model.integer_columns)
    for t, g in np.ndindex(T, 5):
        if g in SWITCHED:
            highs.changeColBounds(lp.col_names_.index(f"on_{g + 1}_t{t}"), on[t, g], on[t, g])
    highs.run()
    cost = objective_value(scenario(case, **problem), controls, on)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert model.lower_bound - 1e-5 * abs(cost) <= highs.getObjectiveValue() <= cost


@pytest.mark.parametrize("relaxation", ["jabr", "clique", "nodal"])
def test_every_relaxation_reads_the_side_rows(relaxation):
    case, problem, (_, controls, on) = random_day(2)
    result = acopf.bound(case, relaxation=relaxation, progress=False, **problem)
    assert result.lower_bound <= objective_value(result.horizon, controls, on)
    assert result.lower_bound == pytest.approx(result.history.solver_objective.iloc[-1], rel=1e-3)
    again = acopf.bound(case, warm=result, rounds=1, progress=False, **problem)
    assert again.lower_bound >= result.lower_bound - 1e-9 * abs(result.lower_bound)


DAY = {"profile": pd.DataFrame({"factor": [0.5, 1.2, 0.6]})}
UNITS = pd.DataFrame({"generator": [1, 2], "min_up": 3, "min_down": 1, "initial_hours": [1, -1]})
BATTERY = pd.DataFrame({"bus": [5], "power_mw": 30, "energy_mwh": 20, "initial_mwh": 0})


@pytest.mark.parametrize(
    "cheaper",
    [
        {"storage": BATTERY.assign(energy_mwh=60)},
        {"storage": BATTERY.assign(initial_mwh=20)},
        {"storage": pd.concat([BATTERY, BATTERY])},
        {"units": UNITS.assign(start_cost=0)},
        {"units": UNITS.assign(initial_hours=9)},
        {"units": None},
        {"period_hours": 4},
    ],
    ids=str,
)
def test_a_certificate_fails_for_a_fleet_that_can_do_better_than_its_claim(cheaper, tmp_path):
    problem, path = DAY | {"units": UNITS, "storage": BATTERY}, tmp_path / "day.npz"
    claim = acopf.bound("case9", save=path, progress=False, **problem).lower_bound
    other = acopf.bound("case9", primal=True, progress=False, **problem | cheaper)
    verdict = acopf.verify("case9", path, **problem | cheaper)
    assert acopf.verify("case9", path, **problem).verified
    assert verdict.lower_bound <= other.upper_bound < claim
    assert not verdict.verified
    assert json.loads(np.load(path)["header"].tobytes())["version"] == 2


def test_a_file_without_side_rows_proves_what_their_zero_multipliers_give():
    plain = acopf.bound("case9", progress=False, **DAY)
    idle = BATTERY.assign(power_mw=0)
    assert acopf.verify("case9", plain, storage=idle, **DAY).verified
    assert not acopf.verify("case9", plain, storage=BATTERY, **DAY).verified
    forged = dataclasses.replace(plain.certificate, lower_bound=None, status="infeasible")
    assert not acopf.verify(
        "case9", dataclasses.replace(plain, certificate=forged), units=UNITS, **DAY
    )
