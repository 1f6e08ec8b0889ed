"""The plain way to clique cuts, which the benchmark times beside ours.

Take the maximal cliques of a minimum-degree elimination, up to a size. Write each block in the
basis (V₁, 10 (V_j − V₁)), and solve with Clarabel. Keep the cut ⟨Z, W⟩ ≥ 0 of each dual block Z,
and solve again.
"""

from __future__ import annotations

import heapq
from itertools import combinations

import clarabel
import numpy as np
from scipy import sparse

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone
from acopf_lib.cuts.squares import branch_between
from acopf_lib.engines.form import Scaled, StandardForm
from acopf_lib.grid.case import Case
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.models.variables import Variables


def recipe_objective(case: Case, largest: int) -> float:
    """The second solve's objective, which is a solver's opinion and no bound."""
    x, cliques = Variables(case), minimum_degree_cliques(case, largest)
    products, row_of = voltage_products(x, cliques)
    scaled = Scaled(strong_relaxation(x))
    form, products = scaled.form, products.widened(scaled.program.width)
    embeddings = {k: _embedding(k) for k in set(map(len, cliques))}
    rows = [row_of[i, j] for clique in cliques for i in clique for j in clique]
    blocks = (sparse.block_diag([embeddings[len(c)] for c in cliques], "csr") @ products[rows]).real

    first = _solve(form, blocks, [clarabel.PSDTriangleConeT(2 * len(c)) for c in cliques])
    owner = np.repeat(np.arange(len(cliques)), [embeddings[len(c)].shape[0] for c in cliques])
    dual = np.array(first.z)[len(form.offset) :]
    dual /= np.sqrt(np.bincount(owner, dual**2))[owner]
    cuts = sparse.csr_array((dual, (owner, np.arange(len(owner))))) @ blocks
    second = _solve(form, cuts, [clarabel.NonnegativeConeT(len(cliques))])
    return (second.obj_val + form.constant) * scaled.cost_scale


def minimum_degree_cliques(case: Case, largest: int) -> list[list[int]]:
    around: list[set[int]] = [set() for _ in range(len(case.buses))]
    for i, j in zip(case.branches.from_bus.tolist(), case.branches.to_bus.tolist(), strict=True):
        around[i].add(j)
        around[j].add(i)
    queue = sorted((len(others), i) for i, others in enumerate(around))
    done, inner, cliques = set(), set(), []
    while queue:
        degree, i = heapq.heappop(queue)
        if i in done or degree != len(around[i]):
            continue
        done.add(i)
        if 2 <= degree < largest and frozenset(around[i] | {i}) not in inner:
            cliques.append([i, *sorted(around[i])])
        if degree < largest:
            inner.add(frozenset(around[i]))
        for j in around[i]:
            around[j] = (around[j] | around[i]) - {i, j}
            heapq.heappush(queue, (len(around[j]), j))
    return cliques


def voltage_products(x: Variables, cliques: list[list[int]]) -> tuple[Affine, dict]:
    """W_ij within the cliques, with new variables where there is no branch, and each one's row."""
    case, n = x.case, len(x.case.buses)
    i, j = np.array(sorted({p for clique in cliques for p in combinations(sorted(clique), 2)})).T
    branch = branch_between(case, i, j)
    loose, k = np.flatnonzero(branch < 0), np.flatnonzero(branch >= 0)
    limit = (case.buses.vmax[i] * case.buses.vmax[j])[loose]
    real, imag = (x.space.add(name, loose, -limit, limit) for name in ("pair_re", "pair_im"))
    w, forward = x.w[branch[k]], case.branches.from_bus[branch[k]] == i[k]
    upper = Affine.stacked([w.real + np.where(forward, 1j, -1j) * w.imag, real + 1j * imag])
    i, j = i[np.r_[k, loose]], j[np.r_[k, loose]]
    pairs = zip(np.r_[:n, i, j].tolist(), np.r_[:n, j, i].tolist(), strict=True)
    return Affine.stacked([x.v, upper, upper.conj()]), {p: row for row, p in enumerate(pairs)}


def _embedding(k: int) -> sparse.csr_array:
    """From W's entries to Clarabel's triangle of [[Re X, −Im X], [Im X, Re X]], as real parts."""
    basis = 10 * np.eye(k)
    basis[:, 0] = [1] + [-10] * (k - 1)
    column, row = np.tril_indices(2 * k)
    turn = np.where((row < k) & (column >= k), 1j, 1) * np.where(row == column, 1, np.sqrt(2))
    return sparse.csr_array(turn[:, None] * np.kron(basis, basis)[row % k * k + column % k])


def _solve(form: StandardForm, rows: sparse.csr_array, cones: list) -> clarabel.DefaultSolution:
    """The form, with `rows` in further cones."""
    own = [
        clarabel.ZeroConeT(form.count(Cone.ZERO)),
        clarabel.NonnegativeConeT(form.count(Cone.NONNEGATIVE)),
    ]
    for block in form.blocks:
        own += [clarabel.SecondOrderConeT(block.dimension)] * block.count_ * (block.cone > 1)
    settings, order = clarabel.DefaultSettings(), form.cone_major()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "faer"
    settings.static_regularization_constant, settings.chordal_decomposition_enable = 1e-6, False
    matrix = sparse.csc_matrix(-sparse.vstack([form.matrix[order], rows]))
    offset = np.pad(form.offset[order], (0, rows.shape[0]))
    curvature = sparse.csc_matrix(sparse.diags(form.curvature))
    return clarabel.DefaultSolver(
        curvature, form.slope, matrix, offset, own + cones, settings
    ).solve()
