"""A standard form some of whose variables are linear in X = V Vᴴ, with V itself as the unknown.

This is Burer and Monteiro's method. The problem in V is not convex. But wherever the Lagrangian's
Hermitian form Z is positive semidefinite, the multipliers are those of the semidefinite program.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints
from acopf_lib.engines.form import StandardForm
from acopf_lib.engines.ldl import entries, pattern
from acopf_lib.engines.local.linearisation import Values
from acopf_lib.engines.low_rank.cholesky import Cholesky
from acopf_lib.engines.low_rank.gram import Gram

PENALTY = 1e6  # on the equations in the Newton system, which makes that positive definite


class Products(NamedTuple):
    """The variables that are `lifted` equal Re Σ (a V) conj(b V), summed over the columns of V."""

    lifted: Bools
    a: csr_array
    b: csr_array


class LowRankProblem:
    """x holds V row by row, as real and imaginary parts, and then the form's other variables.

    The form's cones are discs of fixed radius R, each of which becomes (R² − P² − Q²) / 2R ≥ 0.
    `metric` has a weight for each of the form's variables, and gives the shift its shape. It may be
    changed between iterations.
    """

    def __init__(self, form: StandardForm, products: Products, rank: int, deadline: float) -> None:
        self.form, self.rank, self.deadline = form, rank, deadline
        self.metric: Floats = np.ones(len(form.slope))
        self.lifted, self.a, self.b = products
        self.n, self.equations = self.a.shape[1], form.count(Cone.ZERO)
        self.linear = self.equations + form.count(Cone.NONNEGATIVE)
        every = np.arange(len(form.offset))
        discs = [every[b.rows].reshape(3, -1) for b in form.blocks if b.cone is Cone.SECOND_ORDER]
        self.discs = np.hstack([np.empty((3, 0), int), *discs])
        self.radius = form.offset[self.discs[0]]
        self.tilt: Complexes | float = 0.0
        rows = form.matrix[np.r_[every[: self.linear], self.discs[1], self.discs[2]]]
        self._find_jacobian(rows[:, self.lifted], rows[:, ~self.lifted])

    def _find_jacobian(self, on_products: csr_array, on_own: csr_array) -> None:
        """A row's gradient in a row of V is linear in a V and b V, by the map `gradients`."""
        n, width, count, r = self.n, 2 * self.rank, on_products.shape[0], on_products.tocoo()
        parts = [side[r.col].tocoo() for side in (self.a, self.b)]
        row, node = np.hstack([(r.row[part.row], part.col) for part in parts])
        # The two rows of a disc get the same columns, so that they can be turned into each other.
        disc, m = row >= self.linear, len(self.radius)
        twin = self.linear + (row[disc] - self.linear + m) % max(2 * m, 1)
        support = pattern(np.r_[row, twin], np.r_[node, node[disc]], (count, n))
        weight = np.concatenate([r.data[part.row] * part.data.conj() for part in parts])
        factor = np.r_[r.col[parts[0].row], r.col[parts[1].row] + r.shape[1]]
        shape = support.nnz, 2 * r.shape[1]
        self.gradients = csr_array((weight, (entries(support, row, node), factor)), shape)

        columns = (support.indices[:, None] * width + np.arange(width)).ravel()
        numbered = [
            csr_array(
                (np.arange(len(columns)), columns, support.indptr * width), (count, n * width)
            ),
            csr_array((len(columns) + np.arange(on_own.nnz), *_structure(on_own)), on_own.shape),
        ]
        self.C, self.on_own = hstack(numbered, format="csr"), on_own.data

        # The Hessian of a product has the entries 2 Z = aᴴb + bᴴa, which are linear in its weight.
        left = self.a.tocoo()
        right = self.b[left.row].tocoo()
        i, j, k = left.col[right.row], right.col, left.row[right.row]
        value = left.data[right.row].conj() * right.data
        value = np.where(i == j, 2 * value.real, np.where(i < j, value, value.conj()))
        z = pattern(low := np.minimum(i, j), high := np.maximum(i, j), (n, n))
        self.hessians = csr_array((value, (entries(z, low, high), k)), (z.nnz, left.shape[0]))

        nodes = hstack([_ones(support), _ones(on_own)], format="csr")
        z_nodes = csr_array((np.ones(z.nnz, bool), z.tocoo().coords), (nodes.shape[1],) * 2)
        sizes = np.repeat([width, 1], [n, on_own.shape[1]])
        self.factors = Cholesky(csr_array(nodes.T @ nodes + z_nodes + z_nodes.T), sizes)
        self.gram = Gram(self.C, self.factors.places)
        i, j = (width * end[:, None] + np.arange(0, width, 2) for end in z.tocoo().coords)
        self.z_places = self.factors.places(
            np.array([i, i + 1, i + 1, i]), np.array([j, j + 1, j, j + 1])
        )
        own = n * width + np.arange(on_own.shape[1])
        self.own_places = self.factors.places(own, own)
        self.system, self.work = np.empty((2, self.factors.length))

    def columns(self, x: Floats) -> Complexes:
        """V."""
        return x[: 2 * self.rank * self.n].view(complex).reshape(self.n, self.rank)

    def variables(self, x: Floats) -> Floats:
        """The form's variables at x."""
        v, u = self.columns(x), np.empty(len(self.lifted))
        u[self.lifted] = np.einsum("ij,ij->i", (self.a @ v).view(float), (self.b @ v).view(float))
        u[~self.lifted] = x[2 * v.size :]
        return u

    def lean(self, forces: Complexes, x: Floats, worth: float) -> None:
        """Tilt the cost along these random forces, so that it adds about `worth` to the gap.

        Then Z V = tilt, which works as a barrier that keeps Z positive definite. With no tilt, a
        column that is not needed yet shrinks to nothing, and cannot grow back when it is.
        """
        size = (self.metric * self.lifted @ self.variables(x)) ** 0.5
        self.tilt = forces * worth / (size + (worth * forces.size) ** 0.5)

    def values(self, x: Floats) -> Values:
        """f, c and h at x."""
        form, u = self.form, self.variables(x)
        rows = form.matrix @ u + form.offset
        radius, p, q = rows[self.discs]
        inside = (radius**2 - p**2 - q**2) / (2 * radius)
        cost = float((form.curvature * u / 2 + form.slope) @ u + form.constant)
        return Values(
            cost, rows[: self.equations], np.r_[rows[self.equations : self.linear], inside]
        )

    def linearise(self, x: Floats) -> tuple[Floats, csr_array, csr_array]:
        """∇f, A and G at x. A disc's two rows become its own, and the one along its edge."""
        form, c, v, u = self.form, self.C, self.columns(x), self.variables(x)
        av, bv = self.a @ v, self.b @ v
        gradients = (self.gradients @ np.vstack([bv, av])).view(float)
        self.data = np.concatenate([gradients.ravel(), self.on_own])[c.data]
        _, p, q = (form.matrix @ u + form.offset)[self.discs]
        self.loading = np.maximum(np.hypot(p, q) / self.radius, 1e-9)
        self.turn = np.exp(1j * np.arctan2(q, p))
        count = np.diff(c.indptr)[self.linear :][: len(p)]
        by_p, by_q = self.data[c.indptr[self.linear] :].reshape(2, -1)
        turned = (by_p + 1j * by_q) * np.repeat(self.turn.conj(), count)
        by_p[:], by_q[:] = turned.real * np.repeat(-self.loading, count), turned.imag

        def rows(start: int, stop: int) -> csr_array:
            span, starts = slice(c.indptr[start], c.indptr[stop]), c.indptr[start : stop + 1]
            return csr_array(
                (self.data[span], c.indices[span], starts - starts[0]), (stop - start, len(x))
            )

        self.A = rows(0, self.equations)
        marginal = form.curvature * u + form.slope
        on = marginal[self.lifted][:, None]
        on_v = self.a.conj().T @ (on * bv) + self.b.conj().T @ (on * av) - self.tilt
        gradient = np.r_[np.ascontiguousarray(on_v).view(float).ravel(), marginal[~self.lifted]]
        return gradient, self.A, rows(self.equations, self.linear + len(p))

    def multipliers(self, y: Floats, z: Floats) -> Floats:
        """Those of the form's rows, at the point of the last `linearise`."""
        found = np.zeros(len(self.form.offset))
        found[: self.linear], on_discs = np.split(np.r_[y, z], [self.linear])
        found[self.discs] = (
            on_discs * self.loading * [abs(self.turn), -self.turn.real, -self.turn.imag]
        )
        return found

    def assemble(self, y: Floats, z: Floats, d: Floats) -> None:
        """Form H + GᵀDG + PENALTY · AᵀA, but for Z and the shift."""
        k = self.linear - self.equations
        bend = z[k:] / self.radius
        weights = np.r_[np.full(len(y), PENALTY), d[:k], d[k:] + bend / self.loading**2, bend]
        self.system[:] = 0
        self.gram.add_to(self.system, self.data, weights)
        self.weights = self.form.slope - self.form.matrix.T @ self.multipliers(y, z)

    def factorise(self, shift: float) -> bool:
        """Factorise with the metric times `shift`. Returns whether that is positive definite."""
        self.work[:] = self.system
        z = (self.hessians @ (self.weights + shift * self.metric)[self.lifted])[:, None]
        for places, part in zip(self.z_places, [z.real, z.real, z.imag, -z.imag], strict=True):
            self.work[places] += part
        self.work[self.own_places] += (self.form.curvature + shift * self.metric)[
            ~self.lifted
        ] + 1e-8
        return self.factors.factorise(self.work, self.deadline)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (H + GᵀDG) dx − Aᵀdy = top and A dx + dy / PENALTY = bottom."""
        dx = self.factors.solve(top + PENALTY * (self.A.T @ bottom))
        return dx, PENALTY * (bottom - self.A @ dx)


def _structure(matrix: csr_array) -> tuple[Ints, Ints]:
    return matrix.indices, matrix.indptr


def _ones(matrix: csr_array) -> csr_array:
    return csr_array((np.ones(matrix.nnz, bool), *_structure(matrix)), matrix.shape)
