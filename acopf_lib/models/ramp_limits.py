"""The rows that tie one period's generation to the next."""

from __future__ import annotations

import numpy as np

from acopf_lib.grid.arrays import Bools, Floats
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.affine import Affine
from acopf_lib.models.program import Cone, Constraint


def allowances(horizon: Horizon) -> dict[str, tuple[Floats, Floats]]:
    """For each kind of ramp, (a, b) such that P may change by a · P + b MW; NaN for no limit.

    A share of |P| is not convex where P's range spans zero, so |P| gives way to its secant.
    """
    low, high = horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    kinds = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        if horizon.ramp is not None:
            a = np.select([low >= 0, high <= 0], [1.0, -1.0], (high + low) / (high - low))
            b = np.where((low < 0) & (high > 0), (1 - a) * high, 0.0)
            kinds["ramp"] = horizon.ramp * a, horizon.ramp * b
        if horizon.ramp_pmax is not None:
            kinds["ramp_pmax"] = np.zeros(len(low)), horizon.ramp_pmax * horizon.capacity_mw
    return kinds


def ramp_limits(
    horizon: Horizon, controls: list[Affine], tied: Bools | None = None
) -> list[Constraint]:
    """|P(t) − P(t−1)| ≤ a · P(t−1) + b, for controls in per unit.

    `tied[t − 1, g]` keeps generator g's rows into period t; by default all are kept.
    """
    gen, rows = horizon.case.generators, []
    for kind, (a, b) in allowances(horizon).items():
        limited = np.isfinite(a + b) & (gen.pmin_mw < gen.pmax_mw)
        for t in range(1, len(horizon)):
            k = np.flatnonzero(limited if tied is None else limited & tied[t - 1])
            room = a[k] * controls[t - 1][k] + b[k] / horizon.case.base_mva
            rise = controls[t][k] - controls[t - 1][k]
            rows.append(Constraint(f"{kind}_up", Cone.NONNEGATIVE, room - rise, k, period=t))
            rows.append(Constraint(f"{kind}_down", Cone.NONNEGATIVE, room + rise, k, period=t))
    return rows
