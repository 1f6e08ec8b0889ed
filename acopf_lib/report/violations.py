"""What a point breaks, in the user's own names and units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from acopf_lib.base.arrays import Bools, Complexes, Floats
from acopf_lib.base.display import listed
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.feasibility import excesses

# By the first words of a limit's name. Any other is in MW.
_UNITS = {"voltage": "p.u.", "angle": "degrees", "reactive": "MVAr", "capability": "MVAr"}
_UNITS |= {"rating": "MVA", "current": "MVA at 1 p.u.", "stored": "MWh"}
COLUMNS = ["period", "element", "limit", "excess", "unit", "violation"]


def violation_table(
    horizon: Horizon, voltage: Complexes, controls: Floats, on: Bools | None, tolerance: float
) -> pd.DataFrame:
    """Each equation or limit that is missed by over `tolerance` per unit, the worst first.

    A rule on a unit's state has no size, and so an infinite excess.
    """
    rows = []
    for limit, table, excess in excesses(horizon, voltage, controls, on):
        unit = _UNITS.get(limit.split()[0], "MW")
        size = {"p.u.": 1.0, "degrees": np.degrees(1.0)}.get(unit, horizon.case.base_mva)
        for t, k in np.argwhere(excess > tolerance).tolist():
            missed = float(excess[t, k])
            sized = missed * size, unit if missed < np.inf else ""
            rows.append((t, describe(table, k), limit, *sized, missed))
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame = frame.sort_values("violation", ascending=False, kind="stable")
    return frame.drop_duplicates(COLUMNS[:3]).reset_index(drop=True)


def worst_violations(violations: pd.DataFrame, periods: int) -> str | None:
    """The first few in one line, or None if there are none."""
    names = [
        f"the {row.limit} of {row.element}"
        + f" by {row.excess:.4g} {row.unit}" * bool(row.unit)
        + f" in period {row.period}" * (periods > 1)
        for row in violations.itertuples()
    ]
    return f"it breaks {listed(names, 2)}" if names else None
