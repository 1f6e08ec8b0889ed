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
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.graphs import components
from acopf_lib.cuts.squares import Squares, branch_between
from acopf_lib.grid.case import Case
from acopf_lib.models.nodal import admittance_matrix
from acopf_lib.models.variables import Variables

Weights = Mapping[str, Floats]  # the Lagrangian's weights on v, p, q and l, and any on `injected`


def factors_of(case: Case) -> dict[str, tuple[csr_array, csr_array]]:
    """Each quantity as Re (a V) conj(b V): v = |V|², l = |I|², p + jq = V_tap conj(I), |Y V|²."""
    branch, buses = case.branches, eye_array(len(case.buses), format="csr")
    behind_tap = diags_array(1 / branch.ratio) @ buses[branch.from_bus]
    current = diags_array(1 / branch.z) @ (behind_tap - buses[branch.to_bus])
    return {
        "v": (buses, buses),
        "p": (behind_tap, current),
        "q": (behind_tap, 1j * current),
        "l": (current, current),
        "injected": (admittance_matrix(case),) * 2,
    }


def voltage_form(case: Case, weights: Weights) -> csr_array:
    """Z, such that Vᴴ Z V is the sum of the quantities times their weights."""
    half: Any = sum(
        b.conj().T @ diags_array(weights[name] / 2) @ a
        for name, (a, b) in factors_of(case).items()
        if name in weights
    )
    return csr_array(half + half.conj().T)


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
    factors = (_factorised(case, form, multiple * shift) for multiple in 4.0 ** np.arange(16))
    return next((_squares(case, lu) for lu in factors if lu is not None), None)


def cheapest_squares(case: Case, form: csr_array, least: float, most: float) -> Squares | None:
    """Squares as `squares_of` gives, for about the least that can be added to the diagonal.

    That is `least` in all, or more, and None if it must be over `most`. A negative eigenvalue
    whose vector lies on a few buses is paid for there, which costs far less than at every bus.
    """
    n, paid, rng = form.shape[0], np.zeros(form.shape[0]), np.random.default_rng(0)
    shift, limit = least / n, min(most, 1e9 * least)
    while (lu := _factorised(case, form, paid + shift)) is None:
        if (shift := 10 * shift) > limit:  # even if one bus could pay for it
            return None
    best, cost = lu, n * shift
    for _ in range(5):
        if n * shift <= max(least, paid.sum() / 5):
            break
        # Inverse iteration with the factors at hand finds the lowest eigenvectors.
        space = rng.normal(size=(n, min(n, 12))) + 0j
        for _ in range(3):
            space = np.linalg.qr(lu.solve(space)).Q
        values, turn = np.linalg.eigh(space.conj().T @ (form @ space + paid[:, None] * space))
        share = abs(space @ turn) ** 2
        focus = (share**2).sum(axis=0)
        local = (values < 0) & (focus > 4 / n)
        paid = paid + share[:, local] @ (1.2 * -values / focus)[local]
        wanted = max(-1.2 * values[~local].min(initial=0), least / n, shift / 30)
        while wanted < shift and (lower := _factorised(case, form, paid + wanted)) is None:
            wanted *= 3
        if wanted >= shift:
            break
        if paid.sum() + n * (shift := wanted) < cost:
            best, cost = lower, paid.sum() + n * shift
        lu = lower
    return _squares(case, best) if cost <= most else None


def _factorised(case: Case, form: csr_array, diagonal: Floats) -> Any:
    """SuperLU's factors of Z with its diagonal raised, if that leaves the pivots positive."""
    least = 1e-15 * abs(form.diagonal()) + 1e-100  # a zero pivot would stop SuperLU
    raised = csc_array(form + diags_array(diagonal + least))
    try:
        lu = splu(raised, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    positive = np.all(lu.U.diagonal()[_kept(case, lu)].real > 0)
    return lu if positive and np.array_equal(lu.perm_r, lu.perm_c) else None


def _kept(case: Case, lu: Any) -> Ints:
    """The pivots but for each island's last."""
    n = len(case.buses)
    last = n - 1 - np.unique(case.islands[np.argsort(lu.perm_c)][::-1], return_index=True)[1]
    return np.setdiff1d(np.arange(n), last)


def _squares(case: Case, lu: Any) -> Squares:
    upper, kept = csr_array(lu.U), _kept(case, lu)
    rows = (diags_array(upper.diagonal()[kept].real ** -0.5) @ upper[kept]).tocoo()
    return Squares(square=rows.row, bus=np.argsort(lu.perm_c)[rows.col], factor=rows.data)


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
