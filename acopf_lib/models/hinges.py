"""Piecewise-linear costs as a slope plus hinges, which a smooth solver can take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.grid.arrays import Floats, Ints, Table
from acopf_lib.grid.elements import Costs


@dataclass(frozen=True, eq=False, kw_only=True)
class Hinges(Table):
    """Costs weight · max(0, output − knot), in $/MWh and MW, with no negative weight."""

    control: Ints
    period: Ints
    knot: Floats
    weight: Floats

    def __add__(self, other: Hinges) -> Hinges:
        return Hinges(**{k: np.r_[v, getattr(other, k)] for k, v in self._columns().items()})


def convex_corners(cost: Costs, periods: int) -> Hinges:
    """A hinge in every period for each corner at which a curve's slope rises."""
    rise = np.diff(_slopes(cost))
    control, corner = np.nonzero(rise > 0)
    return Hinges(
        control=np.tile(control, periods),
        period=np.repeat(np.arange(periods), len(control)),
        knot=np.tile(cost.points[control, corner + 1, 0], periods),
        weight=np.tile(rise[control, corner], periods),
    )


def remaining_slope(cost: Costs, output: Floats) -> Floats:
    """The linear cost that the hinges leave, by period, with concave corners linearised at `output`.

    The result is exact at `output` and too high elsewhere, so a new solve can only lower the cost.
    """
    slopes = _slopes(cost)
    passed = output[:, :, None] > cost.points[:, 1:-1, 0]
    fall = np.fmin(np.diff(slopes), 0)
    return np.asarray(cost.linear + np.nansum(slopes[:, :1], axis=1) + (fall * passed).sum(axis=2))


def _slopes(cost: Costs) -> Floats:
    return np.asarray(np.diff(cost.points[:, :, 1]) / np.diff(cost.points[:, :, 0]))
