"""The history says how each kind of round ended, and a stop loses nothing that was proved."""

from dataclasses import replace

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.engines.form import Status
from acopf_lib.solve.blocks import state, window

CASE = acopf.load_case("pglib_opf_case14_ieee")


def day(*factors):
    return acopf.Loads(*(np.outer(factors, x) for x in (CASE.buses.load_mw, CASE.buses.load_mvar)))


def bound(case=CASE, progress=False, **options):
    return acopf.bound(case, workers=1, progress=progress, **options)


def ctrl_c_at(words):
    def report(message):
        if words in message:
            raise KeyboardInterrupt

    return report


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "cuts"}, {"method": "tied"}, {"relaxation": "clique"}],
    ids=["priced", "cuts", "tied", "cliques"],
)
def test_finished_rounds_are_solved(options):
    large = Thresholds(tie_at_once=0)
    history = bound(profile=day(0.8, 1.0), ramp_pmax=0.12, _thresholds=large, **options).history
    assert set(history.solver_status) == {"solved"} and history.solver_objective.notna().all()
    assert len(history) > 1 or options == {"method": "tied"}


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("iteration 5,", {}),
        ("iteration 5,", {"method": "cuts"}),
        ("1 of 3 solves", {"profile": day(0.98, 1, 1.02)}),
        ("cliques: iteration 9,", {"relaxation": "clique"}),
        ("1 of 2 solves; cliques", {"relaxation": "clique", "profile": day(0.98, 1)}),
    ],
)
def test_a_round_that_ctrl_c_cuts_short_has_no_objective(words, options):
    last = bound(progress=ctrl_c_at(words), **options).history.iloc[-1]
    assert last.solver_status == "interrupted" and np.isnan(last.solver_objective)


def test_a_round_that_the_clock_cuts_short_has_no_objective():
    last = bound(time_limit=0).history.iloc[-1]
    assert last.solver_status == "time limit" and np.isnan(last.solver_objective)


@pytest.mark.parametrize("status", [Status.INACCURATE, Status.TIME_LIMIT, Status.FAILED])
def test_joined_periods_have_the_worst_of_their_statuses(monkeypatch, status):
    def one_falls_short(part, problem):
        outcome = window.solve_window(part, problem)
        if part.first == 0:
            return replace(outcome, solve=replace(outcome.solve, status=status))
        return outcome

    monkeypatch.setattr(state, "solve_window", one_falls_short)
    assert bound(profile=day(0.9, 1)).history.solver_status.tolist() == [status.value]


@pytest.mark.parametrize("options", [{"outage": 1}, {"profile": day(1, 1.45)}])
def test_a_round_that_proves_infeasibility_says_so(options):
    assert bound(**options).history.solver_status.iloc[-1] == "infeasible"


def test_cliques_that_stop_at_the_gap_are_not_called_solved():
    history = bound("pglib_opf_case30_ieee", gap=0.05).history
    assert history.solver_status.tolist() == ["solved", "solved", "gap reached"]


def test_ctrl_c_during_the_separation_keeps_that_rounds_bound(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    case = CASE.without_branch(3)
    warm = bound()
    one_round = bound(case, warm=warm, rounds=1).lower_bound
    monkeypatch.setattr("acopf_lib.cuts.algorithm.most_violated_cuts", interrupt)
    result = bound(case, warm=warm)
    assert (result.stopped, result.lower_bound) == ("interrupted", one_round)
