"""The rows that tie one period's generation to the next."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint
from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.horizon import Horizon


def allowances(horizon: Horizon) -> dict[str, tuple[Floats, Floats]]:
    """For each kind of ramp, (a, b) such that P may change by a · P + b MW; NaN for no limit.

    A share of |P| is not convex where P's range spans zero, so |P| gives way to its secant.
    """
    low, high = horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    kinds: dict[str, tuple[Floats, Floats]] = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        if horizon.ramp is not None:
            a = np.select([low >= 0, high <= 0], [1.0, -1.0], (high + low) / (high - low))
            b = np.where((low < 0) & (high > 0), (1 - a) * high, 0.0)
            kinds["ramp"] = horizon.ramp * a, horizon.ramp * b
        if horizon.ramp_pmax is not None:
            kinds["ramp_pmax"] = np.zeros(len(low)), horizon.ramp_pmax * horizon.capacity_mw
    return {kind: (a, np.where(horizon.ramped, b, np.nan)) for kind, (a, b) in kinds.items()}


def tying_rows(
    horizon: Horizon, controls: list[Affine], tied: Bools | None = None
) -> list[Constraint]:
    """Every family that ties a period to the one before. Each row's `period` is the later one."""
    return [*ramp_limits(horizon, controls, tied)]


def ramp_limits(
    horizon: Horizon, controls: list[Affine], tied: Bools | None = None
) -> list[Constraint]:
    """(2): |P(t) − P(t−1)| ≤ a · P(t−1) + b, for controls in per unit.

    `tied[t − 1, g]` keeps generator g's rows into period t; by default all are kept.
    """
    gen, rows = horizon.case.generators, []
    for kind, (a, b) in allowances(horizon).items():
        limited = np.isfinite(a + b) & (gen.pmin_mw < gen.pmax_mw)
        for t in range(1, len(horizon)):
            k = np.flatnonzero(limited if tied is None else limited & tied[t - 1])
            limit = a[k] * controls[t - 1][k] + b[k] / horizon.case.base_mva
            rise = controls[t][k] - controls[t - 1][k]
            rows.append(Constraint(f"{kind}_up", Cone.NONNEGATIVE, limit - rise, k, period=t))
            rows.append(Constraint(f"{kind}_down", Cone.NONNEGATIVE, limit + rise, k, period=t))
    return rows


def excess_mw(horizon: Horizon, pg_mw: Floats) -> Floats:
    """By how much each generator's step into each period after the first breaks its ramp rows."""
    step, excess = abs(np.diff(pg_mw, axis=0)), np.zeros_like(pg_mw[1:])
    for a, b in allowances(horizon).values():
        excess = np.fmax(excess, step - a * pg_mw[:-1] - b)
    return excess


def joined_spans(joined: Bools) -> list[tuple[int, int]]:
    """The spans of periods that `joined` steps connect, the longest first."""
    edges = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(joined) + 1]
    return sorted(pairwise(edges), key=lambda span: span[0] - span[1])


def between_neighbours(horizon: Horizon, pg_mw: Floats, t: int) -> tuple[Floats, Floats]:
    """The outputs that the ramp rows leave period t, if the periods beside it keep `pg_mw`."""
    low, high = horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    for a, b in allowances(horizon).values():
        for sign in (1.0, -1.0):
            rows = []  # each is factor · P(t) + rest ≥ 0
            if t > 0:
                rows.append((np.full(len(a), -sign), (a + sign) * pg_mw[t - 1] + b))
            if t < len(horizon) - 1:
                rows.append((a + sign, b - sign * pg_mw[t + 1]))
            for factor, rest in rows:
                edge = -rest / np.where(factor == 0, np.nan, factor)
                low = np.where(factor > 0, np.fmax(low, edge), low)
                high = np.where(factor < 0, np.fmin(high, edge), high)
    return low, high
