"""Capability curves, in the relaxations, the verifier, the dispatch and its check."""

import numpy as np
import pandas as pd
import pytest
from matpower_text import lossless
from networks import changed, random_multipliers, random_network
from pypower import api as pypower

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.feasibility import largest_violation
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.runtime.fingerprints import fingerprint

CURVE = """mpc.bus(2, 4) = 60; mpc.gen(:, 4:5) = [0 0; 80 -80];
    mpc.gen(2, 11:16) = [0 100 -80 80 -40 40];"""


@pytest.fixture
def curved(tmp_path):
    return lossless(tmp_path, [(0, 200, 50, 1), (0, 100, 10, 1)], more=CURVE)


@pytest.mark.parametrize(
    "options", [{}, {"method": "cuts"}, {"relaxation": "nodal"}, {"dispatch_solver": "ipopt"}]
)
def test_the_optimum_is_pypower_s(options):
    case = pypower.case9()
    case["gen"][:, 10:16] = 0, 150, -40, 40, -5, 5
    case["gen"][2, 10:16] = 0, 100, -30, 30, 0, 10
    theirs = pypower.runopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    result = acopf.bound(case, primal=True, **options)
    assert theirs["success"] and result.upper_bound == pytest.approx(theirs["f"], rel=1e-6)
    assert result.lower_bound <= theirs["f"] * (1 + 1e-7)
    assert result.upper_bound > acopf.bound("case9", primal=True).upper_bound + 1
    assert "curve" in " ".join(result.generators.binding)


def test_a_curve_goes_with_the_saved_files(curved, tmp_path):
    result = acopf.bound(curved, primal=True, save=tmp_path / "a.npz", out=tmp_path / "out")
    assert [result.lower_bound, result.upper_bound] == pytest.approx([3022.526] * 2, abs=2e-3)
    assert acopf.verify(curved, tmp_path / "a.npz")
    assert not acopf.verify(
        changed(result.case, "generators", capability=np.nan), tmp_path / "a.npz"
    )
    for again in ({"method": "conic"}, {"rounds": 0}):
        warm = acopf.bound(tmp_path / "out" / "solved.m", warm=tmp_path / "a.npz", **again)
        assert warm.lower_bound == pytest.approx(result.lower_bound, rel=1e-6)
    assert "curve_max_2" in acopf.export(curved).rows


def test_a_curve_holds_where_availability_lifts_pmax_and_for_a_unit(tmp_path):
    low = lossless(
        tmp_path, [(0, 200, 50, 1), (0, 20, 10, 1)], more=CURVE + "mpc.gen(2, 4:5) = [70 -70];"
    )
    case, units = (
        acopf.load_case(low),
        pd.DataFrame({"generator": [2], "min_up": 1, "min_down": 1, "initial_hours": 1}),
    )
    assert fingerprint(case) == fingerprint(changed(case, "generators", capability=np.nan))
    for more in ({}, {"units": units}):
        with pytest.warns(acopf.InputWarning, match="over twice Pmax"):
            result = acopf.bound(
                case, availability=pd.DataFrame({2: [100, 20]}), primal=True, **more
            )
        assert [result.lower_bound, result.upper_bound] == pytest.approx(
            [3022.526 + 4200] * 2, abs=0.01
        )


def test_ramps_that_are_priced_keep_the_curve(curved):
    day = {"profile": pd.DataFrame({"factor": [0.6, 1.0]}), "ramp_pmax": 0.2}
    tied = acopf.bound(curved, **day, method="tied").lower_bound
    apart = acopf.bound(
        curved, **day, rounds=3, _thresholds=Thresholds(tie_at_once=0)
    ).history.bound
    assert apart[0] + 1 < apart[1] <= apart[2] == pytest.approx(tied, rel=1e-3)


def test_a_curve_is_named_where_it_is_broken_or_in_the_way(curved):
    case = acopf.load_case(curved)
    free = acopf.bound(changed(case, "generators", capability=np.nan), primal=True)
    assert "the capability curve of generator row 2 by 20.2" in acopf.check(case, free).reason
    stuck = acopf.bound(changed(case, "generators", pmin_mw=[0, 80]))
    assert "capability curve of generator row 2" in stuck.reason


@pytest.mark.parametrize("seed", range(6))
def test_no_multipliers_pass_the_cost_of_a_point_on_its_curves(seed):
    (case, point), rng = random_network(seed), np.random.default_rng(seed)
    p, q = (point.controls[kind][:, None] for kind in (case.controls.pg, case.controls.qg))
    along, (rise, fall) = np.array([-20.0, 0, 30]), np.sort(rng.uniform(-2, 2, (2, 5, 2)))
    ceiling, floor = (
        q + along * rise[:, [1, 0, 0]] + 1e-9,
        q + along * fall[:, [0, 0, 1]] - rng.uniform(1e-9, 9, (5, 1)),
    )
    curves = np.where(
        np.isin(range(5), [0, 1, 3])[:, None, None], np.dstack([p + along, floor, ceiling]), np.nan
    )
    horizon = Horizon.single(case := changed(case, "generators", capability=curves))
    assert largest_violation(horizon, point.voltage[None], point.controls[None]).passes
    result = acopf.bound(case)
    best = result.certificate.periods[0]
    assert result.history.solver_objective[0] == pytest.approx(result.lower_bound, rel=1e-5)
    for size in (0, 1e-3, 1, 1e3):
        noise = {k: v for k, v in random_multipliers(case, rng, size).items() if "curve" in k}
        given = {**best, **{k: best.get(k, 0) + v for k, v in noise.items()}}
        assert lagrangian_bound(horizon, [given]) <= point.cost
        assert lagrangian_bound(horizon, [given], costs=False) <= 0


def test_a_curve_that_is_not_convex_is_refused(curved):
    dented = [[[np.nan] * 3] * 3, [[0, -80, 80], [50, -80, 30], [100, -80, 60]]]
    with pytest.raises(
        acopf.InputError, match="generator row 2: its capability curve is not convex"
    ):
        changed(acopf.load_case(curved), "generators", capability=np.array(dented))
