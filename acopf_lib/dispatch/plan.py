"""What the links leave to the AC model, once their integer variables are chosen."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, vstack

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.fleet_rows import COST_ROWS, STATE_ROWS
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import Links, RowFamily
from acopf_lib.models.links import row_matrix


@dataclass(frozen=True, eq=False)
class Plan:
    """Limits on the controls in each period, and rows `matrix` @ x + `constant` ≥ 0, or = 0.

    x holds the controls, period by period, then likewise |V| at `buses`, and then the side
    variables that these rows have.
    `side` gives those their lower limits, upper limits and units. The rest is in MW and MWh.
    """

    lower: Floats
    upper: Floats
    side: Floats
    matrix: csr_array
    constant: Floats
    equality: Bools
    buses: Ints = field(default_factory=lambda: np.empty(0, int))

    @classmethod
    def of_rows(cls, links: Links) -> Plan:
        """Rows on the controls alone, as they are."""
        own = links.columns(np.arange(links.controls))
        (matrix, constant, equality), free = (
            _rows(links, links.families),
            np.full(own.shape, np.inf),
        )
        return cls(-free, free, np.empty((3, 0)), matrix[:, own.ravel()], constant, equality)

    @classmethod
    def of(
        cls, horizon: Horizon, values: Mapping[str, Floats], held: tuple[Ints, Floats] | None = None
    ) -> Plan:
        """`values` fixes side variables by name. `held` fixes the outputs of some generators.

        Those outputs must obey their own rows. The AC model has the true costs, so it needs no
        rows for those, and the check of a schedule sees to the minimum times.
        """
        side, controls, base = horizon.side_rows, horizon.case.controls, horizon.case.base_mva
        own = side.columns(np.arange(side.controls))
        lower, upper, unit = np.ones((3, side.periods * side.width))
        lower[own], upper[own] = controls.lower, controls.upper
        lower[side.voltage_columns], upper[side.voltage_columns] = -np.inf, np.inf
        for v in side.variables:
            lower[v.column], upper[v.column] = (
                values.get(v.name, end) for end in (v.lower, v.upper)
            )
            unit[v.column] = base if v.in_mw else 1.0
        g, output = held or (np.empty(0, int), np.empty((len(horizon), 0)))
        lower[own[:, g]] = upper[own[:, g]] = output

        families = [family for family in side.families if family.name not in COST_ROWS + STATE_ROWS]
        matrix, constant, equality = _rows(side, families)
        kept = ~np.isin(np.concatenate([[], *(f.generator for f in families)]), g)
        matrix, constant, equality = _presolved(
            matrix[kept], constant[kept], equality[kept], lower, upper
        )
        shared = np.r_[own.ravel(), side.voltage_columns.ravel()]
        free = np.setdiff1d(matrix.indices, shared)
        limits, matrix = np.array([lower, upper, unit])[:, free], matrix[:, np.r_[shared, free]]
        buses = horizon.case.generators.bus[side.voltages]
        return cls(lower[own], upper[own], limits, matrix, constant, equality, buses)

    @property
    def ties_periods(self) -> bool:
        """Whether any row is left, so that the periods cannot be solved one by one."""
        return len(self.constant) > 0

    def window(self, start: int, stop: int) -> Plan:
        """The plan for some of the periods. Only all of them can keep its rows."""
        if stop - start == len(self.lower):
            return self
        lower, upper, none = self.lower[start:stop], self.upper[start:stop], np.empty(0)
        return Plan(lower, upper, np.empty((3, 0)), csr_array((0, lower.size)), none, none > 0)


def with_finite_q(horizon: Horizon) -> Horizon:
    """Only finite limits can say that a unit that is off gives no Q, so remote ones stand in."""
    assert horizon.fleet is not None
    fleet, loads, gen = horizon.fleet, horizon.loads, horizon.fleet.generators
    most = 10 * max(np.hypot(loads.mw, loads.mvar).sum(axis=1).max(), horizon.case.base_mva)
    limits = np.array([gen.qmin_mvar, gen.qmax_mvar])
    low, high = np.where(fleet.switchable, np.clip(limits, -most, most), limits)
    gen = gen.replace(qmin_mvar=low, qmax_mvar=high)
    return horizon.with_fleet(dataclasses.replace(fleet, generators=gen))


def _rows(links: Links, families: list[RowFamily]) -> tuple[csr_array, Floats, Bools]:
    none = csr_array((0, links.periods * links.width))
    matrix = vstack([none, *(row_matrix(links, f) for f in families)], "csr")
    constant = np.concatenate([[], *(f.constant for f in families)])
    equality = np.concatenate([[], *([f.equality] * len(f.period) for f in families)]) > 0
    return matrix, constant, equality


def _presolved(
    matrix: csr_array, constant: Floats, equality: Bools, lower: Floats, upper: Floats
) -> tuple[csr_array, Floats, Bools]:
    """The rows with two free quantities or more. A row with one narrows its limits, in place."""
    while True:
        fixed = lower == upper
        constant = constant + matrix @ np.where(fixed, lower, 0)
        matrix = csr_array(matrix * ~fixed)
        matrix.eliminate_zeros()
        if (count := np.diff(matrix.indptr)).min(initial=2) >= 2:
            return matrix, constant, equality
        single, low, high = matrix[count == 1], lower.copy(), upper.copy()
        edge, both = -constant[count == 1] / single.data, equality[count == 1]
        np.maximum.at(lower, single.indices, np.where(both | (single.data > 0), edge, -np.inf))
        np.minimum.at(upper, single.indices, np.where(both | (single.data < 0), edge, np.inf))
        lower[:] = np.minimum(lower, high)  # limits that cross are for the final check to refuse
        upper[:] = np.clip(upper, np.maximum(low, lower), high)
        matrix, constant, equality = matrix[count > 1], constant[count > 1], equality[count > 1]
