"""The rules for a step that our two interior-point methods share, the conic and the local one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acopf_lib.base.arrays import Floats

SHORT_STEP = 0.6  # a step that is shorter earns a further correction


@dataclass(frozen=True, eq=False)
class Vectors:
    """A primal-dual point, or a step between two."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats

    def moved(self, step: Vectors, primal: float, dual: float) -> Vectors:
        """The point after a step, with one length for x and s and another for y and z."""
        x, s = self.x + primal * step.x, self.s + primal * step.s
        return Vectors(x, self.y + dual * step.y, s, self.z + dual * step.z)


class Directions(Protocol):
    """The Newton directions from one point, once its system is factorised."""

    def direction(self, centring: Floats) -> Vectors:
        """The Newton direction with this centring term."""

    def recentring(self, target: float, step: Vectors, primal: float, dual: float) -> Floats:
        """Gondzio's correction for a step of these trial lengths."""

    def max_step(self, step: Vectors) -> Floats:
        """The primal and the dual multiple of a step that reach a boundary."""


def corrected(
    here: Directions, centring: Floats, target: float, corrections: int
) -> tuple[Floats, Vectors, Floats]:
    """Gondzio's method: correct the centring term for as long as that lengthens a short step.

    Returns the term, its direction, and that direction's `max_step`.
    """
    length = here.max_step(direction := here.direction(centring))
    for _ in range(corrections):
        if not length.min() < SHORT_STEP:
            break
        term = centring + here.recentring(target, direction, *np.minimum(1.5 * length + 0.2, 1))
        longer = here.max_step(other := here.direction(term))
        if not np.minimum(longer, 1).prod() > np.minimum(length, 1).prod():
            break
        centring, direction, length = term, other, longer
    return centring, direction, length


def short_of_boundary(length: Floats) -> Floats:
    """The steps to take. A short one keeps further away, so that the next one can be longer."""
    return np.asarray(np.minimum((0.9 + 0.095 * min(*length, 1)) * length, 1))


def no_progress(distances: list[float], patience: int, factor: float) -> bool:
    """Whether none of the last `patience` distances is under `factor` times the best before."""
    if len(distances) <= patience:
        return False
    return min(distances[-patience:]) > factor * min(distances[:-patience])
