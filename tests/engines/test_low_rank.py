"""The low-rank problem's parts, against differences and dense linear algebra."""

import numpy as np
import pytest
from networks import random_network
from scipy.sparse import csr_array, random_array

from acopf_lib.dispatch.starts import flat_start
from acopf_lib.engines.low_rank.cholesky import Cholesky
from acopf_lib.engines.low_rank.gram import Gram
from acopf_lib.engines.low_rank.problem import PENALTY, LowRankProblem
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.models.model import Model
from acopf_lib.models.nodal import with_nodal_limits
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.solve.cliques.low_rank import LowRank


@pytest.mark.parametrize("seed", range(4))
def test_a_gram_matrix_is_factorised_just_if_it_is_definite(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 6], 120)
    on_nodes = random_array((150, len(sizes)), density=0.02, rng=rng).toarray() > 0
    on_nodes = on_nodes[rng.integers(150, size=300)]  # many rows share their columns
    dense = np.repeat(on_nodes, sizes, axis=1) * rng.normal(size=(300, sizes.sum()))
    c, weights, every = csr_array(dense), rng.random(300), np.arange(sizes.sum())
    factors = Cholesky(csr_array(on_nodes.T @ on_nodes), sizes)
    assert any(front.children for front in factors.fronts)
    for diagonal in (-1e-6, 0.1):
        values = np.zeros(factors.length)
        Gram(c, factors.places).add_to(values, c.data, weights)
        values[factors.places(every, every)] += diagonal
        assert factors.factorise(values) == (diagonal > 0)
    right = rng.normal(size=len(every))
    expected = np.linalg.solve(dense.T * weights @ dense + 0.1 * np.eye(len(every)), right)
    assert factors.solve(right) == pytest.approx(expected)


def differences(function, x, step=1e-6):
    moves = step * np.eye(len(x))
    return np.transpose([(function(x + d) - function(x - d)) / (2 * step) for d in moves])


@pytest.mark.parametrize("seed", range(4))
def test_the_derivatives_and_the_newton_step_agree_with_differences(seed):
    (case, _), rng = random_network(seed), np.random.default_rng(seed)
    loads = (np.outer([1, 0.9], load) for load in (case.buses.load_mw, case.buses.load_mvar))
    model = Model.of(Horizon(case, Loads(*loads), ramp_pmax=0.3), strong_relaxation)
    relaxation = LowRank(with_nodal_limits(model), flat_start(model.horizon))
    problem = LowRankProblem(relaxation.scaled.form, relaxation.products, 2, np.inf)
    x = 0.1 * rng.normal(size=problem.C.shape[1])
    gradient, a, g = problem.linearise(x)
    for k, ours in enumerate([gradient, a.toarray(), g.toarray()]):
        theirs = differences(lambda x, k=k: problem.values(x)[k], x)
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-4)

    y, (z, d) = rng.normal(size=a.shape[0]), rng.random((2, g.shape[0]))

    def stationarity(x):
        gradient, a, g = problem.linearise(x)
        return gradient - a.T @ y - g.T @ z

    hessian = differences(stationarity, x)
    a, g = (matrix.toarray() for matrix in problem.linearise(x)[1:])
    problem.metric = np.where(relaxation.name == "v", 0.5, ~relaxation.products.lifted)  # I
    problem.assemble(y, z, d)
    condensed = hessian + g.T * d @ g + PENALTY * a.T @ a
    least = -np.linalg.eigvalsh(condensed)[0]
    assert not problem.factorise(least - 0.1) and problem.factorise(least + 0.1)
    top, bottom = rng.normal(size=len(x)), rng.normal(size=len(y))
    dx, dy = problem.solve(top, bottom)
    left = (hessian + g.T * d @ g + (least + 0.1) * np.eye(len(x))) @ dx - a.T @ dy
    assert left == pytest.approx(top, abs=1e-5 * abs(a.T @ dy).max())
    assert a @ dx + dy / PENALTY == pytest.approx(bottom)
