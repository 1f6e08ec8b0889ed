"""Algorithm 1, part by part against the paper's formulas, and whole against the conic value."""

import dataclasses
import itertools

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.cuts.algorithm import CutRules, algorithm_1
from acopf_lib.cuts.pool import Family, Pool
from acopf_lib.engines.form import Status
from acopf_lib.grid.recipes import noisy_loads
from acopf_lib.models.variables import Variables
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.solve import certify
from acopf_lib.solve.certify import Solve

NAME = "pglib_opf_case89_pegase__api"  # with taps, shifts and binding ratings


@pytest.fixture(scope="module")
def first_round():
    result = acopf.bound(NAME, method="cuts", rounds=1)
    return Variables(result.case), result.relaxed


def rounds_at(first_round, objectives, pool=None, **rules):
    """Algorithm 1, with a solver that gives the same solution at each of these objectives."""
    x, solution = first_round
    values, pool = iter(objectives), Pool.joined([]) if pool is None else pool

    def minimise(_):
        return Solve(point=solution, objective=next(values))

    return algorithm_1(x, pool, minimise, CutRules(**rules), x.all_branches)


def cuts_for(first_round, pool=None, **rules):
    """The cuts in the second round's model, if there is one, and the first round's counts."""
    rounds = list(itertools.islice(rounds_at(first_round, [0, 1], pool, **rules), 2))
    return rounds[-1][1], rounds[0][2]


def cone_coordinates(x, family, at):
    """(x, y, w, z) of the paper's x² + y² ≤ wz, from the model's own expressions."""
    point, last = (x.w, x.v_to) if family is Family.JABR else (x.flow_from, x.i2_from)
    return np.array([part.at(at) for part in (point.real, point.imag, x.v_from, last)])


def as_vector(x, v, power, current):
    """A point whose voltage drops hold only if the caller sees to it."""
    controls = np.zeros(x.current.matrix.shape[1] - len(v) - 3 * len(power))
    return np.r_[v, controls, power.real, power.imag, current]


@pytest.mark.parametrize("family", [Family.JABR, Family.I2])
def test_a_cone_cut_is_the_papers_deepest_one_for_the_most_violated(first_round, family):
    x, solution = first_round
    at = as_vector(x, solution.v[0], solution.power[0], solution.current[0])
    a, b, w, z = cone_coordinates(x, family, at)
    violation, share = a**2 + b**2 - w * z, {Family.JABR: 0.55, Family.I2: 0.15}[family]
    pool, _ = cuts_for(first_round)
    cuts = pool[pool.family == family]
    count = int(np.ceil(share * (violation > 1e-5).sum()))
    assert count > 10
    assert set(cuts.branch) == set(np.argsort(-violation)[:count])

    # Two planes are the same if they keep one ratio at points that satisfy the voltage drops.
    n0 = np.sqrt(4 * a**2 + 4 * b**2 + (w - z) ** 2)
    corollary = np.array([4 * a, 4 * b, (w - z) - n0, -(w - z) - n0])
    rng, branch, ratios = np.random.default_rng(0), x.case.branches, []
    for _ in range(4):
        v, power = rng.uniform(0.8, 1.2, len(x.case.buses)), rng.normal(size=(len(w), 2)) @ [1, 1j]
        drop = v[branch.to_bus] - v[branch.from_bus] / branch.tap**2
        other = as_vector(x, v, power, (drop + 2 * (x.z.conj() * power).real) / abs(x.z) ** 2)
        theirs = -(corollary * cone_coordinates(x, family, other)).sum(axis=0)[cuts.branch]
        ratios.append(cuts.rows(x)[0].rows.at(other) / theirs)
    assert (ratios[0] > 0).all()
    assert np.array(ratios[1:]) == pytest.approx(np.tile(ratios[0], (3, 1)), rel=1e-3)


def test_a_limit_cut_touches_the_disc_nearest_the_flow(first_round):
    x, solution = first_round
    at = as_vector(x, solution.v[0], solution.power[0], solution.current[0])
    slack = x.case.branches.rating_mva / x.case.base_mva - abs(x.flow_to.at(at))
    cuts = cuts_for(first_round)[0].rows(x)[2]
    assert len(cuts.where) > 0
    assert set(cuts.where) == set(np.flatnonzero(slack < -1e-5))
    assert cuts.rows.at(at) == pytest.approx(slack[cuts.where])


def test_cuts_parallel_to_held_ones_are_rejected(first_round):
    pool, first = cuts_for(first_round)
    _, again = cuts_for(first_round, pool)
    assert (again.computed, again.added) == (first.added, 0)
    _, turned = cuts_for(first_round, pool.replace(direction=-pool.direction), epsilon_par=1e-12)
    assert turned.added == first.added


def test_only_old_slack_cuts_are_dropped(first_round):
    x, solution = first_round
    rating = x.case.branches.rating_mva / x.case.base_mva
    flow = x.flows(solution)[0][0]
    loose, tight = np.argmin(abs(flow) / rating), np.argmax(abs(flow) / rating)
    branch = np.array([loose, loose, tight])
    held = Pool(branch=branch, family=Family.LIMIT_FROM, direction=flow[branch], age=[3, 4, 9])
    pool, counts = cuts_for(first_round, held)
    assert counts.dropped == 1
    assert [*zip(pool.branch[:2], pool.age[:2], strict=True)] == [(loose, 4), (tight, 10)]


@pytest.mark.parametrize(
    ("values", "stalled"),
    [
        ([100] * 5, False),  # the first round is no stall
        ([100] * 6, True),
        ([100, 100, 100, 101, 101, 101, 101, 101], False),
        ([100, 99, 100, 99, 100, 99], True),  # the return from a dip is no gain
        ([-100 + 1e-4 * k for k in range(6)], True),
        ([-100 + 1e-2 * k for k in range(6)], False),
    ],
)
def test_the_stopping_rule(first_round, values, stalled):
    rounds = rounds_at(first_round, [*values, 1e6], epsilon_par=-1)  # every round adds cuts
    assert len(list(itertools.islice(rounds, len(values) + 1))) == len(values) + (not stalled)


def test_it_reaches_the_conic_value_on_1354_buses_without_losing_ground():
    result = acopf.bound("case1354pegase", relaxation="i2", method="cuts")
    history = result.history
    assert result.stopped == "converged"
    assert 74012.25 * (1 - 5e-5) < result.lower_bound < 74012.26
    # A slack cut that is dropped may cost about 1e-5. Dropping active ones costs 2.6e-4.
    assert (history.solver_objective.pct_change()[1:] > -3e-5).all()
    assert history.dropped.sum() > history.held.iloc[-1]
    assert [*history.held[1:]] == [*(history.held + history.added - history.dropped)[:-1]]
    assert {prices.shape for prices in history.prices} == {(1, 1354)}
    assert acopf.verify("case1354pegase", result).verified


def test_one_warm_round_on_the_same_case_has_the_conic_value():
    conic = acopf.bound(NAME)
    again = acopf.bound(NAME, warm=conic, rounds=1)
    assert again.history.solver_objective[0] == pytest.approx(conic.lower_bound, rel=2e-6)


def test_a_warm_round_begins_at_the_stored_solution(monkeypatch):
    base = acopf.bound("case300")
    near = acopf.bound(noisy_loads(base.case, 0), warm=base, rounds=1).history.iloc[0]
    monkeypatch.setattr("acopf_lib.solve.certify.starting_point", lambda *_: None)
    afresh = acopf.bound(noisy_loads(base.case, 0), warm=base, rounds=1).history.iloc[0]
    assert near.solver_objective == pytest.approx(afresh.solver_objective, rel=2e-6)
    assert near.iterations < afresh.iterations


def test_stored_multipliers_follow_the_level_of_prices():
    base = acopf.bound("case118")
    lighter = base.case.with_scaled_loads(0.8)
    cold, warm = acopf.bound(lighter), acopf.bound(lighter, warm=base, rounds=0)
    as_stored = lagrangian_bound(cold.horizon, base.certificate.periods)
    assert 0 <= cold.lower_bound - warm.lower_bound < 0.2 * (cold.lower_bound - as_stored)
    assert acopf.verify(lighter, warm).verified


def test_a_warm_start_from_its_own_cuts_holds_just_those():
    cold = acopf.bound("case118", relaxation="i2", method="cuts")
    heavier = cold.case.with_scaled_loads(1.01)
    warm = acopf.bound(heavier, relaxation="i2", warm=cold, rounds=1)
    assert warm.history.held[0] == cold.cuts


def test_rounds_that_gain_nothing_at_the_start_do_not_end_the_run():
    impatient = acopf.CutRules(t_ftol=2)
    result = acopf.bound("case_ACTIVSg500", relaxation="jabr", method="cuts", rules=impatient)
    assert np.ptp(result.history.solver_objective[:3]) < 1
    conic = acopf.bound("case_ACTIVSg500", relaxation="jabr").lower_bound
    assert result.lower_bound == pytest.approx(conic, rel=1e-2)


def test_a_round_that_rounding_ends_near_its_bound_is_not_solved_again(monkeypatch):
    engines, attempt = [], certify._attempt

    def never_quite_solved(model, scaled, engine, *more):
        engines.append(engine)
        return dataclasses.replace(attempt(model, scaled, engine, *more), status=Status.INACCURATE)

    base = acopf.bound("case30", method="cuts")
    monkeypatch.setattr(certify, "_attempt", never_quite_solved)
    result = acopf.bound("case30", warm=base, rounds=2)
    assert engines == ["interior"] * result.rounds


def test_a_rule_of_ones_own_chooses_the_cuts():
    def by_share(family, branches, violations):
        assert (np.diff(violations) <= 0).all() and violations[-1] > 1e-5 and branches.min() >= 1
        return np.arange(len(branches)) < {"jabr": 0.55, "i2": 0.15}.get(family, 1) * len(branches)

    def run(choose):
        rules = acopf.CutRules(choose=choose)
        return acopf.bound("pglib_opf_case30_ieee", method="cuts", rules=rules).history

    assert run(by_share).added.tolist() == run(None).added.tolist()
    assert run(lambda family, branches, _: branches == 1).added.max() <= 4
    with pytest.raises(acopf.InputError, match="True or False"):
        run(lambda family, branches, _: branches)
