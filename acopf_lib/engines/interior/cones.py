"""Each cone's algebra at one interior pair (s, z), for a whole block of cones at once.

With the Nesterov–Todd scaling W, λ = W z = W⁻¹ s and D = W⁻², a Newton step towards the
complementarity λ ∘ λ = target satisfies dz = centring − z − D ds. Arrays have one row for each
entry of the cone and one column for each cone.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from acopf_lib.base.arrays import Floats, Ints

CENTRALITY = 10.0  # a product s · z within this factor of its target needs no correction


class Pair(Protocol):
    """What the method needs from a kind of cone, at slacks s and multipliers z inside it."""

    s: Floats
    z: Floats

    def __init__(self, s: Floats, z: Floats) -> None: ...

    @staticmethod
    def identity(dimension: int) -> Floats:
        """The cone's centre, e. Its degree is e · e."""

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        """The smallest eigenvalue in each cone, which is positive exactly inside it."""

    def weights(self) -> Floats:
        """The upper triangle of D, in the order of `triangle`."""

    def weigh(self, ds: Floats) -> Floats:
        """D ds."""

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """W⁻¹ (λ \\ (target · e − W⁻¹ds ∘ W dz)): Mehrotra's correction for a predicted step."""

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Gondzio's correction: what to add to `centring`, so that the products after this trial
        step come within a factor `CENTRALITY` of the target."""

    def inverse_max_step(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        """The reciprocals of the longest steps that keep s and z in the cone."""


def triangle(dimension: int) -> tuple[Ints, Ints]:
    """The row and the column of each entry in a square matrix's upper triangle."""
    first, second = np.triu_indices(dimension)
    return first, second


class Orthant:
    """The nonnegative orthant, where every product is taken entry by entry."""

    def __init__(self, s: Floats, z: Floats) -> None:
        self.s, self.z, self.d = s, z, z / s

    @staticmethod
    def identity(dimension: int) -> Floats:
        """The centre of each half-line is 1."""
        return np.ones((1, 1))

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        """A number is its own eigenvalue."""
        return np.asarray(s[0])

    def weights(self) -> Floats:
        """D = z / s."""
        return self.d

    def weigh(self, ds: Floats) -> Floats:
        """D ds = z · ds / s."""
        return self.d * ds

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Mehrotra's correction, (target − ds · dz) / s."""
        return (target - ds * dz) / self.s

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Gondzio's correction for the products (s + ds)(z + dz)."""
        return centrality_correction((self.s + ds) * (self.z + dz), target) / self.s

    def inverse_max_step(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        """The ratio test: the largest −ds / s, and the largest −dz / z."""
        return -float((ds / self.s).min(initial=0)), -float((dz / self.z).min(initial=0))


class Lorentz:
    """The second-order cone. With J = diag(1, −1, …), D = (2 w wᵀ − J) / η²."""

    def __init__(self, s: Floats, z: Floats) -> None:
        self.s, self.z = s, z
        self.det_s, self.det_z = _determinant(s), _determinant(z)
        root_s, root_z = np.sqrt(self.det_s), np.sqrt(self.det_z)
        self.det_lambda = root_s * root_z
        w = z / root_z + _reflected(s) / root_s
        self.w = w / np.sqrt(2 + 2 * _dot(s, z) / self.det_lambda)
        self.d = root_z / root_s  # 1 / η²

    @staticmethod
    def identity(dimension: int) -> Floats:
        """The cone's centre, (1, 0, …, 0)."""
        return np.eye(dimension, 1)

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        """The first entry less the norm of the rest."""
        return np.asarray(s[0] - np.sqrt(_dot(s[1:], s[1:])))

    def weights(self) -> Floats:
        """The upper triangle of each cone's D, in the order of `triangle`."""
        first, second = triangle(len(self.w))
        weights = (2 * self.d * self.w)[first] * self.w[second]
        weights[0] -= self.d
        weights[np.flatnonzero(first == second)[1:]] += self.d
        return np.asarray(weights)

    def weigh(self, ds: Floats) -> Floats:
        """D ds, without forming D."""
        return np.asarray(self.d * (2 * _dot(self.w, ds) * self.w - _reflected(ds)))

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Mehrotra's correction, with the cone's Jordan product."""
        head, tail = self._product(ds, dz)
        return self._divided(target - head, -tail)

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Gondzio's correction, for both eigenvalues of each trial product."""
        head, tail = self._product(self.s + ds, self.z + dz)
        norm = np.sqrt(_dot(tail, tail)) + 1e-300
        high, low = (
            centrality_correction(head + norm, target),
            centrality_correction(head - norm, target),
        )
        return self._divided((high + low) / 2, (high - low) / (2 * norm) * tail)

    def inverse_max_step(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        """The reciprocals of the steps at which a determinant first falls to zero."""
        return _inverse_max_step(self.s, self.det_s, ds), _inverse_max_step(self.z, self.det_z, dz)

    def _product(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The first entry of W⁻¹s ∘ Wz, and the rest. η cancels."""
        a, b = self._turn(s, 1), self._turn(z, -1)
        return _dot(a, b), a[0] * b[1:] + b[0] * a[1:]

    def _divided(self, head: Floats, tail: Floats) -> Floats:
        """W⁻¹ (λ \\ (head, tail)). Between the two, η leaves a factor d."""
        point, quotient = self._point, np.empty_like(self.z)
        quotient[0] = (point[0] * head - _dot(point[1:], tail)) / self.det_z
        quotient[1:] = (tail - quotient[0] * point[1:]) / point[0]
        return self.d * self._turn(quotient, 1)

    @cached_property
    def _point(self) -> Floats:
        """λ / η."""
        return self._turn(self.z, -1)

    def _turn(self, v: Floats, sense: int) -> Floats:
        """The hyperbolic rotation ηW⁻¹ v for sense 1, and its inverse for sense −1."""
        w, turned = self.w, np.empty_like(v)
        along = sense * _dot(w[1:], v[1:])
        turned[0] = w[0] * v[0] + along
        turned[1:] = v[1:] + sense * (v[0] + along / (1 + w[0])) * w[1:]
        return turned


def smoothed(difference: Floats, product: Floats) -> tuple[Floats, Floats]:
    """The s and z inside second-order cones with s − z = `difference` and s ∘ z = product · e.

    Each eigenvalue t of the difference becomes (t + √(t² + 4 product)) / 2 in s. A half-line is
    such a cone with one entry.
    """
    head, tail = difference[0], difference[1:]
    norm = np.sqrt(_dot(tail, tail)) + 1e-300
    t = np.array([head + norm, head - norm])
    larger = (abs(t) + np.sqrt(t * t + 4 * product)) / 2
    of_s = np.where(t > 0, larger, product / larger)
    s, z = (
        np.vstack([(a + b) / 2, (a - b) / (2 * norm) * tail]) for a, b in (of_s, product / of_s)
    )
    return s, z


def centrality_correction(product: Floats, target: float) -> Floats:
    """The change that brings a product near the target. A large one blocks no step, and waits."""
    return np.maximum(
        np.clip(product, target / CENTRALITY, target * CENTRALITY) - product, -target * CENTRALITY
    )


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", a, b))


def _reflected(v: Floats) -> Floats:
    reflected = -v
    reflected[0] = v[0]
    return reflected


def _determinant(v: Floats) -> Floats:
    return np.asarray(v[0] * v[0] - _dot(v[1:], v[1:]))


def _inverse_max_step(v: Floats, det: Floats, step: Floats) -> float:
    mixed = v[0] * step[0] - _dot(v[1:], step[1:])
    root = np.sqrt(np.maximum(mixed * mixed - det * _determinant(step), 0))
    return float(((root - mixed) / det).max())
