"""The engines against each other and against dense linear algebra, and `auto`'s fallback."""

import dataclasses

import numpy as np
import pytest
from networks import market, random_network
from scipy.linalg import block_diag
from scipy.sparse import csr_array

import acopf_lib as acopf
from acopf_lib.engines import interior
from acopf_lib.engines.form import Scaled, Settings, Status
from acopf_lib.engines.interior.cones import Lorentz, smoothed, triangle
from acopf_lib.engines.interior.elimination import GroupedLDL
from acopf_lib.engines.interior.normal import NormalEquations
from acopf_lib.engines.registry import engine_named
from acopf_lib.grid.elements import Costs
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.presolve import rating_keeps_angle
from acopf_lib.models.variables import Variables
from acopf_lib.readers.scenario import scenario
from acopf_lib.solve.certify import solve_model
from acopf_lib.solve.methods import linear_model
from acopf_lib.solve.options import Options

JABR_118 = 129339.54


@pytest.mark.parametrize("engine", ["interior", "qoco", "clarabel"])
def test_each_open_conic_engine_certifies_the_papers_value(engine):
    result = acopf.bound("case118", relaxation="jabr", engine=engine)
    assert (result.engine, result.stopped) == (engine, "converged")
    assert result.lower_bound == pytest.approx(JABR_118, rel=2e-6)


@pytest.mark.parametrize("engine", ["interior", "qoco", "clarabel"])
@pytest.mark.parametrize(
    ("name", "factor", "tolerance"),
    [("pglib_opf_case89_pegase__api", 1.004, 8e-6), ("case30", 1.58, 1e-4)],
)
@pytest.mark.filterwarnings("ignore::acopf_lib.InputWarning")
def test_loads_just_too_high_get_a_proof_and_not_a_huge_bound(engine, name, factor, tolerance):
    """The tolerances are as loose as a large grid's, at which QOCO itself says "solved"."""
    case, options = acopf.load_case(name), Options(relaxation="jabr", engine=engine)
    horizon = scenario(case.with_loads(factor * case.buses.load_mw))
    assert solve_model(Model.of(horizon, options.builder), options, tolerance).value == np.inf


def test_gurobi_certifies_a_small_case_and_names_its_licence_on_a_large_one():
    result = acopf.bound("case14", relaxation="jabr", engine="gurobi")
    assert result.lower_bound == pytest.approx(8075.12, rel=2e-6)
    try:
        large = acopf.bound("case1354pegase", relaxation="jabr", engine="gurobi")
    except acopf.InputError as error:
        assert "size-limited licence" in str(error)
    else:  # this machine has a full licence
        assert large.lower_bound == pytest.approx(74009.28, rel=2e-5)


@pytest.mark.parametrize("engine", ["interior", "qoco", "clarabel", "highs", "gurobi"])
def test_each_engine_runs_the_cutting_plane_method(engine):
    conic = acopf.bound("pglib_opf_case14_ieee__api").lower_bound
    result = acopf.bound("pglib_opf_case14_ieee__api", method="cuts", engine=engine)
    assert (result.engine, result.stopped) == (engine, "converged")
    assert conic * (1 - 1e-4) < result.lower_bound < conic * (1 + 1e-7)


@pytest.mark.parametrize("name", ["case9", "case30", "case30Q", "case118"])
def test_highs_reaches_the_conic_bound_with_quadratic_costs(name):
    conic, result = acopf.bound(name).lower_bound, acopf.bound(name, engine="highs")
    assert result.stopped == "converged"
    assert conic * (1 - 1e-4) < result.lower_bound < conic * (1 + 1e-7)


def test_highs_takes_a_quadratic_cost_on_an_output_with_no_limits():
    cost = Costs(linear=np.array([10.0, 30]), quadratic=np.array([0.01, 0]))
    case = market([0], cost, -np.inf, np.inf).case.with_loads([0, 50])
    by_hand = 0.01 * 1000**2 + 10 * 1000 - 30 * 950
    assert acopf.bound(case, engine="highs").lower_bound == pytest.approx(by_hand, rel=1e-6)


def test_gurobis_refusal_gives_the_size_that_gurobi_counts(monkeypatch):
    gurobipy, counted = pytest.importorskip("gurobipy"), []
    from acopf_lib.engines.external import gurobi

    class Limited(gurobipy.Model):
        def optimize(self):
            self.update()
            counted.extend([self.NumVars, self.NumConstrs + self.NumQConstrs])
            raise gurobipy.GurobiError(gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED, "too large")

    monkeypatch.setattr(gurobipy, "Model", Limited)
    model = Model.of(Horizon.single(acopf.load_case("case9")), Options().builder)
    with pytest.raises(acopf.InputError, match="--method cuts") as refusal:
        gurobi.solve(Scaled(model.program).form, Settings())
    assert "{} variables and {} constraints".format(*counted) in str(refusal.value)


def test_highs_does_not_solve_a_model_whose_rows_it_refused():
    form = Scaled(linear_model(Horizon.single(acopf.load_case("case9")), Options()).program).form
    end = engine_named("highs")(dataclasses.replace(form, matrix=1e16 * form.matrix), Settings())
    assert (end.status, end.z) == (Status.FAILED, None) and "1e15" in end.message


def test_highs_refuses_cones_by_name():
    with pytest.raises(acopf.InputError, match="highs has no cones"):
        acopf.bound("case14", method="conic", engine="highs")


@pytest.mark.parametrize("seed", range(8))
def test_our_engine_agrees_with_clarabel_on_random_networks(seed):
    case, _ = random_network(seed, n=12)
    ours, theirs = (acopf.bound(case, engine=e).lower_bound for e in ("interior", "clarabel"))
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_short_unrated_lines_do_not_spoil_the_certificate():
    """Here the relaxation drives squared currents to a million."""
    result = acopf.bound("case3375wp", engine="interior")
    assert result.lower_bound == pytest.approx(result.history.solver_objective[0], rel=2e-6)


def test_auto_moves_on_from_an_engine_whose_multipliers_are_poor(monkeypatch):
    def boastful(form, settings, solve=interior.solve):
        solution = solve(form, dataclasses.replace(settings, accept=lambda _: True))
        return dataclasses.replace(solution, z=0.9 * solution.z)

    monkeypatch.setattr(interior, "solve", boastful)
    alone = acopf.bound("case118", relaxation="jabr", engine="interior")
    assert alone.stopped == "inaccurate"
    assert alone.lower_bound < 0.999 * JABR_118
    rescued = acopf.bound("case118", relaxation="jabr")
    assert rescued.engine == "qoco"
    assert rescued.lower_bound == pytest.approx(JABR_118, rel=2e-6)


def test_the_scaling_maps_s_to_z():
    rng = np.random.default_rng(0)
    s, z, ds = rng.normal(size=(3, 4, 50))
    for inside in (s, z):
        inside[0] = np.linalg.norm(inside[1:], axis=0) + rng.uniform(0.01, 2, 50)
    pair, dense = Lorentz(s, z), np.zeros((4, 4, 50))
    dense[triangle(4)] = dense[triangle(4)[::-1]] = pair.weights()
    assert pair.weigh(s) == pytest.approx(z)
    assert pair.weigh(ds) == pytest.approx(np.einsum("ijk,jk->ik", dense, ds))
    edge = s + ds / pair.inverse_max_step(ds, ds)[0]
    assert Lorentz.least_eigenvalue(edge).min() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_grouped_elimination_matches_a_dense_solve(seed):
    rng, size = np.random.default_rng(seed), 40
    groups = [np.arange(18).reshape(3, 6), np.arange(18, 24)[None]]
    group = np.r_[np.tile(np.arange(6), 3), np.arange(6, 12), np.full(16, -1)]
    allowed = (group[:, None] == group) | (group[:, None] < 0) | (group < 0)
    allowed[0, 1] = True  # two groups touch, and must be left to the general factorisation
    upper = np.triu(rng.normal(size=(size, size)) * allowed * (rng.random((size, size)) < 0.4), 1)
    upper += np.diag(rng.choice([-20, 20], size))
    i, j = np.nonzero(upper)
    factors, right = GroupedLDL(i, j, size, groups), rng.normal(size=size)
    factors.factorise(np.bincount(factors.places(i, j), upper[i, j], factors.length), 0.0)
    assert factors.solve(right) == pytest.approx(
        np.linalg.solve(upper + np.triu(upper, 1).T, right)
    )


@pytest.mark.parametrize("linked", [0, 2, 6])
@pytest.mark.parametrize("seed", range(3))
def test_the_normal_equations_match_a_dense_solve(seed, linked):
    """Four periods of six outputs and three equations, two of which have a slack."""
    rng = np.random.default_rng(seed)
    a = np.c_[block_diag(*rng.normal(size=(4, 3, 6))), np.kron(np.eye(4), np.eye(3)[:, 1:])]
    ramps = np.kron(np.diff(np.eye(4), axis=0), np.eye(6)[:linked])
    g = np.r_[np.eye(32), np.c_[ramps, np.zeros((len(ramps), 8))]]
    curvature, weights = rng.random(32), 0.1 + rng.random(len(g))
    top, bottom = rng.normal(size=32), rng.normal(size=12)
    system = NormalEquations(curvature, csr_array(a), csr_array(g))
    system.factorise(weights, 0.0, 0.0, 0.0, np.inf)
    h = np.diag(curvature) + g.T @ np.diag(weights) @ g
    dense = np.linalg.solve(np.block([[h, -a.T], [a, np.zeros((12, 12))]]), np.r_[top, bottom])
    error = 1e-5 if linked == 6 else 1e-8  # N is then singular but for its shift
    assert np.concatenate(system.solve(top, bottom)) == pytest.approx(dense, abs=error)


@pytest.mark.parametrize("name", ["pglib_opf_case89_pegase__api", "pglib_opf_case200_activ__sad"])
def test_hiding_implied_rows_keeps_the_bound(name, monkeypatch):
    case = acopf.load_case(name)
    assert 0.05 < rating_keeps_angle(Variables(case)).mean() < 1
    thinned = acopf.bound(case).lower_bound
    monkeypatch.setattr("acopf_lib.solve.certify.without_implied_rows", lambda whole, x: whole)
    assert thinned == pytest.approx(acopf.bound(case).lower_bound, rel=2e-7)


@pytest.mark.parametrize("dimension", [1, 4])
def test_smoothing_gives_a_point_of_the_central_path(dimension):
    rng = np.random.default_rng(dimension)
    difference, product = rng.normal(size=(dimension, 50)), rng.uniform(1e-6, 1, 50)
    s, z = smoothed(difference, product)
    assert s - z == pytest.approx(difference)
    assert (s * z).sum(axis=0) == pytest.approx(product)
    assert s[0] * z[1:] + z[0] * s[1:] == pytest.approx(np.zeros((dimension - 1, 50)), abs=1e-12)
    assert min(Lorentz.least_eigenvalue(s).min(), Lorentz.least_eigenvalue(z).min()) > 0


def test_a_workspace_is_kept_for_a_program_that_fits_and_replaced_for_one_that_does_not():
    def form(case):
        return Scaled(Model.of(Horizon.single(case), Options().builder).program).form

    case, workspace, patterns = acopf.load_case("case30"), {}, []
    moved = case.branches.replace(to_bus=np.r_[20, case.branches.to_bus[1:]])
    for other in [case, case.with_loads(0.9 * case.buses.load_mw), case.replace(branches=moved)]:
        shared = interior.solve(form(other), Settings(workspace=workspace))
        assert shared.x == pytest.approx(interior.solve(form(other), Settings()).x, abs=1e-9)
        patterns.append(workspace["ldl"])
    assert patterns[0] is patterns[1] is not patterns[2]
