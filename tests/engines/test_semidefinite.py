"""The semidefinite engine's parts, against dense linear algebra."""

from itertools import combinations

import numpy as np
import pytest

from acopf_lib.algebra.chordal import Elimination
from acopf_lib.engines.semidefinite.cone import Hermitian, entries, matrices
from acopf_lib.engines.semidefinite.fronts import Multifrontal


def definite(rng, k):
    a = rng.normal(size=(3, k, k)) + 1j * rng.normal(size=(3, k, k))
    return entries(a @ a.conj().mT + np.eye(k))


@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_scaling_maps_s_to_z(k):
    rng = np.random.default_rng(k)
    s, z, step = definite(rng, k), definite(rng, k), rng.normal(size=(k * k, 3))
    cone = Hermitian(s, z)
    assert cone.weigh(s) == pytest.approx(z)
    assert np.einsum("cij,jc->ic", cone.weights(), step) == pytest.approx(cone.weigh(step))
    assert matrices(cone.centring(2.0, 0 * s, 0 * s)) == pytest.approx(
        2 * np.linalg.inv(matrices(s))
    )


def test_the_longest_step_ends_on_the_boundary():
    rng = np.random.default_rng(0)
    s, z, (ds, dz) = definite(rng, 4), definite(rng, 4), rng.normal(size=(2, 16, 3))
    primal, dual = Hermitian(s, z).inverse_max_step(ds, dz)
    for end in (s + ds / primal, z + dz / dual):
        assert np.linalg.eigvalsh(matrices(end)).min() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_fronts_solve_a_quasi_definite_system(seed):
    rng, n = np.random.default_rng(seed), 600
    negative = rng.random(n) < 0.2
    near = abs(np.subtract.outer(range(n), range(n))) < 12
    coupling = rng.normal(size=(n, n)) * near * np.outer(negative, ~negative)
    sparse = coupling + coupling.T + np.diag(np.where(negative, -1.0, 1.0))
    positive = np.flatnonzero(~negative)
    blocks = [rng.permutation(positive[k : k + 20])[:9] for k in range(0, len(positive) - 20, 7)]
    values = [root @ root.T for root in rng.normal(size=(len(blocks), 9, 9))]
    dense, right = sparse.copy(), rng.normal(size=n)
    for block, value in zip(blocks, values, strict=True):
        dense[np.ix_(block, block)] += value

    stage = np.arange(n) // 5 + rng.integers(4, size=n)
    pattern = np.nonzero(np.triu(sparse))
    factors = Multifrontal(np.array(pattern), blocks, stage, negative)
    factors.factorise(sparse[pattern], values)
    assert len(factors.fronts) > 1
    assert factors.solve(right) == pytest.approx(np.linalg.solve(dense, right))


@pytest.mark.parametrize("seed", range(5))
def test_the_cliques_are_those_of_a_chordal_graph_with_every_edge(seed):
    edges = np.random.default_rng(seed).integers(40, size=(70, 2)).tolist()
    cliques = [set(clique) for clique in Elimination.of(40, edges).cliques()]
    assert all(any(set(edge) <= clique for clique in cliques) for edge in edges)
    # A chordal graph always has a vertex whose neighbours are all joined to each other.
    joined, left = {pair for c in cliques for pair in combinations(sorted(c), 2)}, set(range(40))
    while left:
        around = {i: sorted(j for j in left if (min(i, j), max(i, j)) in joined) for i in left}
        simplicial = {i for i in left if set(combinations(around[i], 2)) <= joined}
        assert simplicial
        left -= simplicial
