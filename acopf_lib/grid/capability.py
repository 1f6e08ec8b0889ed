"""A generator's capability curve, which limits its Q by a piecewise-linear function of its P."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Floats, Ints


class CurveSide(NamedTuple):
    """Segments with sign · (q + slope · (P − p) − Q) ≥ 0, each from (p, q) to (p_next, q_next).

    A segment is the curve from `low` to `high`, which lie within its generator's limits on P.
    """

    name: str
    sign: float
    generator: Ints
    p: Floats
    q: Floats
    p_next: Floats
    q_next: Floats
    low: Floats
    high: Floats

    @property
    def slope(self) -> Floats:
        """In MVAr for each MW."""
        return (self.q_next - self.q) / (self.p_next - self.p)

    def limit(self, output_mw: Floats | float) -> Floats:
        """Q on each segment's line, at this P."""
        return self.q + np.where(self.slope == 0, 0, self.slope * (output_mw - self.p))


@np.errstate(all="ignore")
def cutting_sides(
    points: Floats, pmin: Floats, pmax: Floats, qmin: Floats, qmax: Floats
) -> list[CurveSide]:
    """The lower side and the upper, each with the generators whose box it cuts into."""
    count, sides = np.count_nonzero(~np.isnan(points[:, :, 0]), axis=1), []
    g, k = np.nonzero(np.arange(1, points.shape[1]) < count[:, None])
    first, second = points[g, k].T, points[g, k + 1].T
    low = np.where(k == 0, pmin[g], np.maximum(first[0], pmin[g]))
    high = np.where(k == count[g] - 2, pmax[g], np.minimum(second[0], pmax[g]))
    for name, sign, j, box in [("curve_min", -1.0, 1, qmin), ("curve_max", 1.0, 2, qmax)]:
        side = CurveSide(name, sign, g, first[0], first[j], second[0], second[j], low, high)
        tightest = np.minimum(sign * side.limit(low), sign * side.limit(high))
        kept = (low <= high) & np.isin(g, g[(low <= high) & (tightest < sign * box[g])])
        sides.append(CurveSide(name, sign, g[kept], *(column[kept] for column in side[3:])))
    return sides
