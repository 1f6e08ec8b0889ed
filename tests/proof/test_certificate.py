"""A claim verifies for its own case, and fails once it, its multipliers or the case are changed."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from networks import changed

import acopf_lib as acopf
from acopf_lib.proof.verdict import check

NAME = "pglib_opf_case14_ieee__sad"


@pytest.fixture(scope="module")
def result():
    return acopf.bound(NAME)


def verdict_with(result, **changes):
    return check(dataclasses.replace(result.certificate, **changes), result.horizon)


def test_the_claim_is_recomputed(result):
    verdict = acopf.verify(NAME, result)
    assert (verdict.verified, verdict.status) == (True, "bounded")
    assert verdict.lower_bound == result.lower_bound


def test_a_claim_raised_by_a_billionth_fails(result):
    verdict = verdict_with(result, lower_bound=result.lower_bound * (1 + 1e-9))
    assert not verdict and verdict.lower_bound == result.lower_bound


def test_a_false_claim_of_infeasibility_fails(result):
    verdict = verdict_with(result, status="infeasible", lower_bound=None)
    assert not verdict and verdict.status == "bounded"


@pytest.mark.parametrize("family", ["balance", "drop", "angle_max"])
@pytest.mark.parametrize("factor", [0, 0.9, 1.1, -1, 1e300, np.nan])
def test_tampered_multipliers_fail(result, family, factor):
    given = result.certificate.periods[0]
    assert not verdict_with(result, periods=[{**given, family: factor * given[family]}])


def test_another_cases_certificate_fails(result):
    assert "unrelated network" in acopf.verify("case30", result).reason
    case = result.case
    cheaper = case.generators.p_cost.replace(linear=0.999 * case.generators.p_cost.linear)
    for other in [
        "pglib_opf_case14_ieee",
        case.with_scaled_loads(0.999),
        changed(case, "generators", p_cost=cheaper),
        changed(case, "buses", vmax=1.07),
        changed(case, "branches", r=0.99 * case.branches.r),
    ]:
        assert not acopf.verify(other, result)


def test_multipliers_follow_their_elements_through_a_reordering(result):
    case = result.case
    backwards = case.replace(branches=case.branches[::-1], generators=case.generators[::-1])
    assert acopf.verify(backwards, result)


def test_verifying_loads_no_model_and_no_solver(result, tmp_path):
    result.save(tmp_path / "saved.npz")
    script = (
        f"import sys, acopf_lib as a; assert a.verify({NAME!r}, 'saved.npz'); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded = [name.split(".") for name in run.stdout.split()]
    assert {name[1] for name in loaded if name[0] == "acopf_lib" and name[1:]} == {
        "api",
        "base",
        "grid",
        "readers",
        "proof",
    }
    assert not {name[0] for name in loaded} & {"qoco", "clarabel", "highspy", "gurobipy", "casadi"}


def test_long_squares_are_refused_however_many_buses_the_file_lists(result):
    listed, terms = result.certificate.identities, np.zeros(2000, int)
    padded = {**listed, "buses": np.pad(listed["buses"], [(0, 5000), (0, 0)])}
    period = {"balance": np.zeros(len(padded["buses"]), complex)}
    period |= {"clique_square": terms, "clique_bus": terms, "clique_factor": 0j * terms}
    assert "too long" in verdict_with(result, identities=padded, periods=[period]).reason
