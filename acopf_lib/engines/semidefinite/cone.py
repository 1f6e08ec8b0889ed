"""The algebra of the cone of Hermitian positive semidefinite matrices, for many of one size.

A Hermitian X is held as the real matrix Re X + Im X. That keeps inner products, with k² numbers
where the usual real embedding has 2k² + k.
"""

from __future__ import annotations

import math

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.engines.interior.cones import centrality_correction


class Hermitian:
    """Q S Qᴴ = P Z Pᴴ = diag(λ) with P = Q⁻ᴴ, so that D maps X to R X R for R = QᴴQ."""

    def __init__(self, s: Floats, z: Floats) -> None:
        root_s, root_z = (_adjoint(np.linalg.cholesky(matrices(v))) for v in (s, z))
        mixed = root_z @ _adjoint(root_s)
        squares, vectors = np.linalg.eigh(mixed @ _adjoint(mixed))
        self.eigenvalues = np.sqrt(squares)
        turn = _adjoint(vectors) / np.sqrt(self.eigenvalues)[:, :, None]
        self.q, self.p = turn @ root_z, turn @ mixed @ root_s / self.eigenvalues[:, :, None]
        self.q_adjoint, self.p_adjoint = _adjoint(self.q), _adjoint(self.p)

    @staticmethod
    def identity(dimension: int) -> Floats:
        """The identity matrix, as a column."""
        return np.eye(math.isqrt(dimension)).reshape(-1, 1)

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        """The smallest eigenvalue of each column's matrix."""
        return np.asarray(np.linalg.eigvalsh(matrices(s))[:, 0])

    def weights(self) -> Floats:
        """All of D, one matrix for each cone: D[ij, ab] = Re(R_ia R_bj) + Im(R_ib R_aj)."""
        r = self.q_adjoint @ self.q
        count, k, _ = r.shape
        a, b = r.real, r.imag
        d = np.empty((count, k, k, k, k))
        for i in range(k):  # slice by slice, to stay in the cache
            a_i, b_i = a[:, i, None], b[:, i, None]
            d[:, i] = a_i[..., None] * a[:, :, None] + b_i[..., None] * b[:, :, None]
            d[:, i] += b_i[:, :, None] * a[..., None] - a_i[:, :, None] * b[..., None]
        return d.reshape(count, k * k, k * k)

    def weigh(self, ds: Floats) -> Floats:
        """D ds = R dS R, without forming D."""
        return self._unscaled(self.q @ matrices(ds) @ self.q_adjoint)

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Mehrotra's correction, with the symmetrised product of matrices."""
        a, b = self._scaled(ds, dz)
        return self._divided(target * np.eye(a.shape[1]) - a @ b)

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Gondzio's correction, for every eigenvalue of each trial product."""
        a, b = self._scaled(ds, dz) + self.eigenvalues[:, None] * np.eye(math.isqrt(len(ds)))
        product = a @ b
        values, vectors = np.linalg.eigh(product + _adjoint(product))
        return self._divided(
            vectors * centrality_correction(values / 2, target)[:, None] @ _adjoint(vectors)
        )

    def inverse_max_step(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        """The reciprocals of the steps at which S and Z first become singular."""
        root = np.sqrt(self.eigenvalues)
        steps = self._scaled(ds, dz) / (root[:, :, None] * root[:, None])
        primal, dual = -np.linalg.eigvalsh(steps).min(axis=(1, 2))
        return float(primal), float(dual)

    def _scaled(self, ds: Floats, dz: Floats) -> Complexes:
        primal = self.q @ matrices(ds) @ self.q_adjoint
        return np.array([primal, self.p @ matrices(dz) @ self.p_adjoint])

    def _divided(self, product: Complexes) -> Floats:
        """The change in z that changes λ ∘ λ by the Hermitian part of `product`."""
        values = self.eigenvalues
        return self._unscaled(2 * product / (values[:, :, None] + values[:, None]))

    def _unscaled(self, dual: Complexes) -> Floats:
        return entries(self.q_adjoint @ dual @ self.q)


def matrices(v: Floats) -> Complexes:
    """One Hermitian matrix for each column."""
    k = math.isqrt(len(v))
    y = v.T.reshape(-1, k, k)
    return np.asarray(y * (0.5 + 0.5j) + y.mT * (0.5 - 0.5j))


def entries(x: Complexes) -> Floats:
    """The columns for the Hermitian parts of these matrices."""
    return np.asarray((x.real + x.imag + (x.real - x.imag).mT) / 2).reshape(len(x), -1).T


def _adjoint(x: Complexes) -> Complexes:
    return x.conj().mT
