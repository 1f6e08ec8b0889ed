"""The ramp limits, as links between each period and the one before."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.elements import Generators
from acopf_lib.grid.links import Links, earlier

RampShares = tuple[float | None, float | None]  # a horizon's `ramp` and `ramp_pmax`


@np.errstate(invalid="ignore", divide="ignore")  # an absent limit gives no row
def ramp_limits(
    x: Links, gen: Generators, shares: RampShares, capacity_mw: Floats, signs: Floats | None = None
) -> None:
    """(2): |P(t) − P(t−1)| ≤ a · P(t−1) + b, for each generator that has a `capacity_mw`.

    A share of |P| is not convex where P's range spans zero. For a bound, |P| gives way to its
    secant. For a dispatch, `signs` says on which side of zero P(t−1) is.
    """
    g = np.flatnonzero((gen.pmin_mw < gen.pmax_mw) & ~np.isnan(capacity_mw))
    p, later = x.columns(g), np.arange(x.periods)[:, None] > 0
    if signs is not None and 0 in shares:  # two opposed rows would leave a local solver no room
        x.require("ramp_up", g, [(1, earlier(p)), (-1, p)], where=later, equality=True)
        return
    low, high, (of_output, of_pmax) = gen.pmin_mw[g], gen.pmax_mw[g], shares
    allowances: dict[str, tuple[Floats, Floats]] = {}
    if of_output is not None and signs is not None:
        allowances["ramp"] = of_output * np.roll(signs[:, g], 1, axis=0), np.zeros(len(g))
    elif of_output is not None:
        a = np.select([low >= 0, high <= 0], [1.0, -1.0], (high + low) / (high - low))
        b = np.where((low < 0) & (high > 0), (1 - a) * high, 0.0)
        allowances["ramp"] = of_output * a, of_output * b
    if of_pmax is not None:
        allowances["ramp_pmax"] = np.zeros(len(g)), of_pmax * capacity_mw[g]
    for kind, (a, b) in allowances.items():
        x.require(f"{kind}_up", g, [(a + 1, earlier(p)), (-1, p)], b, later)
        x.require(f"{kind}_down", g, [(a - 1, earlier(p)), (1, p)], b, later)
