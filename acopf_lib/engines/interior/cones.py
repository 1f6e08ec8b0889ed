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

SPREAD = 10.0


class Pair(Protocol):
    def __init__(self, s: Floats, z: Floats) -> None: ...

    @staticmethod
    def identity(dimension: int) -> Floats:
        """The cone's centre, e. Its degree is e · e."""

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats: ...

    def weights(self) -> Floats:
        """The upper triangle of D, in the order of `triangle`."""

    def weigh(self, ds: Floats) -> Floats:
        """D ds."""

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """W⁻¹ (λ \\ (target · e − W⁻¹ds ∘ W dz)): Mehrotra's correction for a predicted step."""

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        """Gondzio's correction: what to add to `centring`, so that the products after this trial
        step come within a factor `SPREAD` of the target."""

    def overshoot(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        """The reciprocals of the longest steps that keep s and z in the cone."""


def triangle(dimension: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(dimension)
    return first, second


class Orthant:
    def __init__(self, s: Floats, z: Floats) -> None:
        self.s, self.z, self.d = s, z, z / s

    @staticmethod
    def identity(dimension: int) -> Floats:
        return np.ones((1, 1))

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        return np.asarray(s[0])

    def weights(self) -> Floats:
        return self.d

    def weigh(self, ds: Floats) -> Floats:
        return self.d * ds

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        return (target - ds * dz) / self.s

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        return pulled((self.s + ds) * (self.z + dz), target) / self.s

    def overshoot(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        return -float((ds / self.s).min()), -float((dz / self.z).min())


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
        return np.eye(dimension, 1)

    @staticmethod
    def least_eigenvalue(s: Floats) -> Floats:
        return np.asarray(s[0] - np.sqrt(_dot(s[1:], s[1:])))

    def weights(self) -> Floats:
        first, second = triangle(len(self.w))
        weights = (2 * self.d * self.w)[first] * self.w[second]
        weights[0] -= self.d
        weights[np.flatnonzero(first == second)[1:]] += self.d
        return np.asarray(weights)

    def weigh(self, ds: Floats) -> Floats:
        return np.asarray(self.d * (2 * _dot(self.w, ds) * self.w - _reflected(ds)))

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        head, tail = self._product(ds, dz)
        return self._divided(target - head, -tail)

    def recentring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        head, tail = self._product(self.s + ds, self.z + dz)
        norm = np.sqrt(_dot(tail, tail)) + 1e-300
        high, low = pulled(head + norm, target), pulled(head - norm, target)
        return self._divided((high + low) / 2, (high - low) / (2 * norm) * tail)

    def overshoot(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        return _overshoot(self.s, self.det_s, ds), _overshoot(self.z, self.det_z, dz)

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


def pulled(product: Floats, target: float) -> Floats:
    """The change that brings a product near the target. A large one blocks no step, and waits."""
    return np.maximum(
        np.clip(product, target / SPREAD, target * SPREAD) - product, -target * SPREAD
    )


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", a, b))


def _reflected(v: Floats) -> Floats:
    reflected = -v
    reflected[0] = v[0]
    return reflected


def _determinant(v: Floats) -> Floats:
    return np.asarray(v[0] * v[0] - _dot(v[1:], v[1:]))


def _overshoot(v: Floats, det: Floats, step: Floats) -> float:
    mixed = v[0] * step[0] - _dot(v[1:], step[1:])
    root = np.sqrt(np.maximum(mixed * mixed - det * _determinant(step), 0))
    return float(((root - mixed) / det).max())
