"""A nonlinear program's functions and derivatives, as casadi builds them fastest.

Each formula is differentiated once, as a scalar. Its copies are evaluated in one call and summed
into place by a constant matrix, so casadi never has to detect or colour the whole sparsity pattern.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from acopf_lib.grid.arrays import Ints
from acopf_lib.grid.errors import optional
from acopf_lib.models.nonlinear import Rows, Terms

ca: Any = optional("casadi", "an AC dispatch")

Entries = tuple[Any, Any, Any]  # rows, columns and symbolic values; repeated places add up


def functions(rows: Rows) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem and the derivative options of `nlpsol`. Its parameters are the two cost vectors."""
    count, size = rows.matrix.shape
    x, cost = ca.MX.sym("x", size), ca.MX.sym("cost", 2 * size)
    weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", count)
    linear, quadratic = ca.vertsplit(cost, size)
    matrix, diagonal = rows.matrix.tocoo(), np.arange(size)
    values = [(np.arange(count), np.zeros(count, int), ca.mtimes(_constant(matrix), x))]
    jacobian = [(matrix.row, matrix.col, ca.DM(matrix.data))]
    hessian = [(diagonal, diagonal, 2 * weight * quadratic)]
    for terms in rows.terms:
        value, first, second = _entries(terms, x, multipliers)
        values.append(value)
        jacobian.append(first)
        hessian.append(second)
    f, g = ca.dot(linear + quadratic * x, x), _assembled(values, (count, 1))
    return {"x": x, "p": cost, "f": f, "g": g}, {
        "grad_f": ca.Function("grad_f", [x, cost], [f, linear + 2 * quadratic * x]),
        "jac_g": ca.Function("jac_g", [x, cost], [g, _assembled(jacobian, (count, size))]),
        "hess_lag": ca.Function(
            "hess_lag", [x, cost, weight, multipliers], [_assembled(hessian, (size, size))]
        ),
    }


def _entries(terms: Terms, x: Any, multipliers: Any) -> tuple[Entries, Entries, Entries]:
    """The values, the Jacobian and the Hessian's upper triangle of all copies of a formula."""
    local, data, weights = (
        ca.SX.sym("s", table.shape[1]) for table in (terms.variables, terms.data, terms.rows)
    )
    value = ca.vertcat(*terms.formula(ca, *ca.vertsplit(local), *ca.vertsplit(data)))
    first = ca.jacobian(value, local)
    second = ca.triu(ca.hessian(ca.dot(weights, value), local)[0])
    inputs = [
        _gathered(x, terms.variables),
        ca.DM(terms.data.T),
        _gathered(multipliers, terms.rows),
    ]

    def copies(expression: Any, arity: int) -> Any:
        nonzeros = ca.cse(ca.vertcat(*expression.nonzeros()))
        function = ca.Function("term", [local, data, weights][:arity], [nonzeros])
        return ca.vec(function.map(len(terms.rows))(*inputs[:arity]))

    row, column = first.sparsity().get_triplet()
    one, other = (terms.variables[:, index] for index in second.sparsity().get_triplet())
    return (
        (terms.rows, np.zeros_like(terms.rows), copies(value, 2)),
        (terms.rows[:, row], terms.variables[:, column], copies(first, 2)),
        (np.minimum(one, other), np.maximum(one, other), copies(second, 3)),
    )


def _gathered(vector: Any, positions: Ints) -> Any:
    return ca.reshape(vector[positions.ravel().tolist()], *positions.T.shape)


def _assembled(parts: list[Entries], shape: tuple[int, int]) -> Any:
    rows, columns = (np.concatenate([part[i].ravel() for part in parts], dtype=int) for i in (0, 1))
    places, place = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    summing = ca.Sparsity(len(places), len(place), list(range(len(place) + 1)), place.tolist())
    values = ca.mtimes(ca.DM(summing, 1.0), ca.vertcat(*(part[2] for part in parts)))
    return ca.sparsity_cast(values, pattern)


def _constant(matrix: sparse.coo_array) -> Any:
    csc = matrix.tocsc()
    return ca.DM(
        ca.Sparsity(*csc.shape, csc.indptr.tolist(), csc.indices.tolist()), csc.data.tolist()
    )
