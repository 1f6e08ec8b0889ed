"""A nonlinear program's functions and derivatives, as casadi builds them fastest.

Each formula is differentiated once, as a scalar. Its copies are evaluated as arrays and summed
into place by a constant matrix, so casadi never has to detect or colour the whole sparsity pattern.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from acopf_lib.algebra.nonlinear import Rows, Terms
from acopf_lib.base.errors import optional

ca: Any = optional("casadi", "the dispatch solver ipopt")

Entries = tuple[Any, Any, Any]  # rows, columns and symbolic values; repeated places add up


def functions(rows: Rows) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem for `nlpsol`, with the costs as parameters, and its derivative options."""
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
    arrays = [
        *(x[column.tolist()] for column in terms.variables.T),
        *(ca.MX(ca.DM(column)) for column in terms.data.T),
        *(multipliers[column.tolist()] for column in terms.rows.T),
    ]
    symbols = ca.vertcat(local, data, weights).nonzeros()

    def copies(expression: Any) -> Any:
        known = {s.element_hash(): array for s, array in zip(symbols, arrays, strict=True)}
        shared = ca.cse(expression)
        parts = [_on_arrays(scalar, known) for scalar in shared.nonzeros()]
        return ca.vertcat(*(ca.repmat(p, len(terms.rows) // p.numel()) for p in parts))

    row, column = first.sparsity().get_triplet()
    one, other = (terms.variables.T[index] for index in second.sparsity().get_triplet())
    return (
        (terms.rows.T, np.zeros_like(terms.rows.T), copies(value)),
        (terms.rows.T[row], terms.variables.T[column], copies(first)),
        (np.minimum(one, other), np.maximum(one, other), copies(second)),
    )


def _on_arrays(scalar: Any, known: dict[int, Any]) -> Any:
    """The same operations as a scalar expression, on whole arrays: far faster than `map`."""
    key = scalar.element_hash()
    if key not in known:
        operands = [_on_arrays(scalar.dep(i), known) for i in range(scalar.n_dep())]
        apply = ca.MX.unary if len(operands) == 1 else ca.MX.binary
        known[key] = apply(scalar.op(), *operands) if operands else ca.MX(float(scalar))
    return known[key]


def _assembled(parts: list[Entries], shape: tuple[int, int]) -> Any:
    rows, columns = (np.concatenate([part[i].ravel() for part in parts], dtype=int) for i in (0, 1))
    places, place = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    summing = ca.Sparsity(len(places), len(place), list(range(len(place) + 1)), place.tolist())
    values = ca.mtimes(ca.DM(summing, 1.0), ca.vertcat(*(part[2] for part in parts)))
    return ca.sparsity_cast(ca.densify(values), pattern)


def _constant(matrix: sparse.coo_array) -> Any:
    csc = matrix.tocsc()
    return ca.DM(
        ca.Sparsity(*csc.shape, csc.indptr.tolist(), csc.indices.tolist()), csc.data.tolist()
    )
