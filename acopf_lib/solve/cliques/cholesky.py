"""From a semidefinite solve's multipliers to clique cuts.

Without its semidefinite terms, the Lagrangian is a Hermitian form Vᴴ Z V in the voltages, as sparse
as the network. At a dual solution Z ⪰ 0, and each row a of its Cholesky factor is a square |a V|²
on one clique. These squares add up to Z to the last digit, however the solver ended.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from acopf_lib.base.arrays import Floats
from acopf_lib.base.graphs import components
from acopf_lib.cuts.squares import Squares, branch_between
from acopf_lib.grid.case import Case
from acopf_lib.models.nodal import admittance_matrix
from acopf_lib.models.variables import Variables
from acopf_lib.solve.cliques.lifted import branch_forms

Weights = Mapping[str, Floats]  # the Lagrangian's weights on v, p, q and l, and any on `injected`


def voltage_form(case: Case, weights: Weights) -> csr_array:
    """Z, from v = |V|², l = |I|² and p + jq = (V behind the tap) · conj(I), and |Y V|²."""
    behind_tap, current = branch_forms(case)
    on_power = diags_array(weights["p"] - 1j * weights["q"]) @ behind_tap
    half = current.conj().T @ (on_power + diags_array(weights["l"]) @ current) / 2
    form = half + half.conj().T + diags_array(weights["v"])
    if "injected" in weights:
        y = admittance_matrix(case)
        form += y.conj().T @ diags_array(weights["injected"]) @ y
    return csr_array(form)


def cancelling_multipliers(x: Variables, weights: Weights) -> dict[str, NDArray[Any]]:
    """The multipliers that move these weights onto v and w, where the squares cancel them."""
    branch = x.case.branches
    drop = -weights["l"] / abs(x.z) ** 2
    parallel = (2 * drop - (weights["p"] + 1j * weights["q"]) / x.z) / x.ratio.conj()
    is_first = branch_between(x.case, branch.from_bus, branch.to_bus) == x.all_branches
    return {"drop": drop, "parallel": np.where(is_first, 0, parallel)}


def squares_of(case: Case, form: csr_array, shift: Floats) -> Squares | None:
    """Squares whose sum differs from Vᴴ Z V only in the weights on v; None if Z is far from ⪰ 0.

    The diagonal is raised by the least multiple of `shift` that leaves the pivots positive, and the
    voltage limits pay for that. They also take each island's last pivot, which only says v ≥ 0.
    """
    n, least = len(shift), 1e-15 * abs(form.diagonal()) + 1e-100  # a zero pivot would stop SuperLU
    for multiple in 4.0 ** np.arange(16):
        raised = csc_array(form + diags_array(multiple * shift + least))
        try:
            lu = splu(raised, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        order, upper = np.argsort(lu.perm_c), csr_array(lu.U)
        last = n - 1 - np.unique(case.islands[order][::-1], return_index=True)[1]
        kept = np.setdiff1d(np.arange(n), last)
        if np.array_equal(lu.perm_r, lu.perm_c) and np.all(upper.diagonal()[kept].real > 0):
            rows = (diags_array(upper.diagonal()[kept].real ** -0.5) @ upper[kept]).tocoo()
            return Squares(square=rows.row, bus=order[rows.col], factor=rows.data)
    return None


def as_cuts(case: Case, squares: Squares) -> Squares:
    """Add up the squares that share a pair of buses with no branch, which then cancels.

    With a variable for each such pair, a linear program could do no more: unless it paid for the
    pair at its voltage limits, it would have to give these squares one multiplier.
    """
    if not len(squares):
        return squares
    n, count = len(case.buses), squares.square.max() + 1
    square, i, j, _ = squares.replace(cut=squares.square).pair_weights(case)
    loose = (i != j) & (branch_between(case, i, j) < 0)
    pairs, pair = np.unique(i[loose] * n + j[loose], return_inverse=True)
    cut = components(square[loose], count + pair, count + len(pairs))
    return squares.replace(cut=cut[squares.square])
