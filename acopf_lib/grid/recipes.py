"""The paper's changes of load, drawn with a seed. All leave reactive loads as they are."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Loads

# The mean day of MATPOWER's scenarios_ACTIVSg200.m (Birchfield et al. 2017, CC BY 4.0), as shares
# of its peak, for hours 0 to 23. The paper only draws its own curves.
DAY = (
    *(0.817, 0.787, 0.780, 0.782, 0.798, 0.832, 0.877, 0.913, 0.937, 0.953, 0.963, 0.968),
    *(0.974, 0.977, 0.979, 0.985, 0.995, 1.000, 0.998, 0.991, 0.974, 0.940, 0.892, 0.859),
)
MORNING = 7  # twelve hours from then on have a mean of 0.97, as the paper's costs imply


def noisy_loads(case: Case, seed: int, share: float = 0.01) -> Case:
    """Add to each active load P a Gaussian of mean share · P and deviation share · |P|.

    The paper keeps loads from turning negative. A load that is negative to begin with is
    generation, and setting it to zero would be no small change, so each load keeps its sign.

    >>> from acopf_lib import load_case
    >>> round(noisy_loads(load_case("case9"), seed=0).summary()["load_mw"])  # from 315 MW
    318
    """
    noise = np.random.default_rng(seed).normal(share, abs(share), len(case.buses))
    return case.with_loads(case.buses.load_mw * np.maximum(1 + noise, 0))


def paper_loads(case: Case, periods: int, seed: int = 0, falling: bool = False) -> Loads:
    """The loads of the paper's multi-period experiments, which have 4, 12 or 24 periods.

    With 4, period 0 has the case's loads and period t has (1 + 0.01 t + u) times each, u uniform on
    [0, 0.025] for each bus and period. `falling`, for the congested PGLib cases, makes that
    (1 − 0.01 t − u). With any other number, all loads follow `DAY`, whatever the seed: whole days
    from midnight, and other horizons from `MORNING`.

    >>> from acopf_lib import load_case
    >>> paper_loads(load_case("case9"), periods=4).mw.sum(axis=1).round()
    array([315., 323., 324., 331.])
    """
    if periods == 4:
        spread = np.random.default_rng(seed).uniform(0, 0.025, (3, len(case.buses)))
        change = np.pad(0.01 * np.arange(1, 4)[:, None] + spread, [(1, 0), (0, 0)])
        factors = 1 - change if falling else 1 + change
    elif isinstance(periods, Integral) and periods > 0:
        factors = np.resize(DAY if periods % 24 == 0 else np.roll(DAY, -MORNING), (periods, 1))
    else:
        raise InputError(f"the number of periods must be a whole number above 0, not {periods!r}")
    return Loads(factors * case.buses.load_mw, np.tile(case.buses.load_mvar, (periods, 1)))
