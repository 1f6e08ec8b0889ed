"""`dcopf`: the DC approximation's cost, dispatch and prices, to set beside the bounds."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints, frozen
from acopf_lib.base.display import Summarised
from acopf_lib.base.errors import InputError
from acopf_lib.base.thresholds import THRESHOLDS, Thresholds
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.dc import DcPoint, DcVariables, active_case, active_only, dc_periods
from acopf_lib.readers.scenario import scenario
from acopf_lib.solve.dc import ANSWERS, solve_dc
from acopf_lib.solve.options import Options, deadline_after
from acopf_lib.solve.unlimited import why_unbounded

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DcResult(Summarised):
    """An approximation, not a bound: the AC optimum may lie on either side of `cost`.

    `status` is `solved`, `infeasible` or `unknown`, and is the solver's own claim: nothing here is
    certified. It is `feasible` if a time limit left a schedule of units that may not be the best.
    The arrays have one row for each period, and are None without a solution.

    >>> import acopf_lib as acopf
    >>> result = acopf.dcopf("case9")
    >>> result.status, round(result.cost)
    ('solved', 5216)
    """

    status: str
    stopped: str
    seconds: float
    engine: str
    variables: int
    constraints: int
    horizon: Horizon
    cost: float | None = None
    dual_infeasibility: float | None = None
    price: Floats | None = None  # $/MWh
    va_deg: Floats | None = None
    pg_mw: Floats | None = None
    flow_mw: Floats | None = None
    on: Bools | None = None  # by period and row of the table of units, if there is one

    @property
    def periods(self) -> int:
        """The number of periods, over which `cost` is summed.

        >>> import acopf_lib as acopf
        >>> acopf.dcopf("case9").periods
        1
        """
        return len(self.horizon)

    @property
    def buses(self) -> pd.DataFrame:
        """Each bus's price in $/MWh and its angle, with a row for each period.

        >>> import acopf_lib as acopf
        >>> set(acopf.dcopf("case9").buses.price.round())  # no limit binds
        {24.0}
        """
        bus = self.horizon.case.buses
        table = self._table({"bus": bus.id}, price=self.price, va_deg=self.va_deg)
        return table[np.tile(~bus.internal, self.periods)].reset_index(drop=True)

    @property
    def generators(self) -> pd.DataFrame:
        """Each generator's output, with a row for each period. Added storage has a negative number.

        >>> import acopf_lib as acopf
        >>> acopf.dcopf("case9").generators.pg_mw.round().tolist()
        [87.0, 134.0, 94.0]
        """
        bus, gen = self.horizon.case.buses, self.horizon.case.generators
        table = self._table({"generator": gen.id, "bus": bus.id[gen.bus]}, pg_mw=self.pg_mw)
        if self.on is not None and self.horizon.fleet is not None:
            on = np.ones((self.periods, len(gen)), int)
            on[:, self.horizon.fleet.units.generator] = self.on
            table["on"] = on.ravel()
        return table

    @property
    def branches(self) -> pd.DataFrame:
        """The flow into each branch's from end, with a row for each period.

        >>> import acopf_lib as acopf
        >>> round(acopf.dcopf("case9").branches.flow_mw[0])
        87
        """
        return self._table({"branch": self.horizon.case.branches.id}, flow_mw=self.flow_mw)

    def summary(self) -> dict[str, Any]:
        """The status, the cost and the model's size, as a dict.

        >>> import acopf_lib as acopf
        >>> acopf.dcopf("case9").summary()["model"]
        'DC approximation (not a bound)'
        """
        names = ["status", "cost", "seconds", "engine", "periods", "variables", "constraints"]
        return {"model": "DC approximation (not a bound)"} | {k: getattr(self, k) for k in names}

    def _table(self, names: dict[str, Ints], **values: Floats | None) -> pd.DataFrame:
        import pandas as pd

        if self.cost is None:
            raise InputError(f"{self.horizon.case.name}: DCOPF has no solution: {self.stopped}")
        count = len(next(iter(names.values())))
        return pd.DataFrame(
            {
                "period": np.repeat(np.arange(self.periods), count),
                **{name: np.tile(ids, self.periods) for name, ids in names.items()},
                **{name: np.ravel(np.asarray(column)) for name, column in values.items()},
            }
        )

    def _facts(self) -> dict[str, Any]:
        return self.summary()


def dcopf(
    case: Any,
    *,
    outage: int | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
    storage: Any = None,
    availability: Any = None,
    units: Any = None,
    period_hours: float | None = None,
    engine: str = "auto",
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    _thresholds: Thresholds = THRESHOLDS,
) -> DcResult:
    """Solve the DC approximation, for one period or many. The keywords are those of `bound`.

    >>> round(dcopf("case14").cost, 2)
    7642.59
    """
    options = Options(
        engine=engine,
        workers=workers,
        scheduler=scheduler,
        deadline=deadline_after(time_limit),
        thresholds=_thresholds,
    )
    horizon = scenario(
        case,
        outage,
        profile,
        ramp,
        ramp_pmax,
        storage=storage,
        availability=availability,
        units=units,
        period_hours=period_hours,
    )
    horizon.case.require_costs()
    horizon = active_only(horizon)
    end, case, links = solve_dc(horizon, options), horizon.case, horizon.links
    (period,) = dc_periods(DcVariables(case), horizon.window(0, 1))
    failed = end.status not in (Status.SOLVED, Status.INFEASIBLE, *STOPPED)
    unbounded = end.message == "unbounded" or (failed and why_unbounded(active_case(case), -np.inf))
    result = DcResult(
        status=end.status.value
        if end.status in ANSWERS
        else "feasible"
        if end.point
        else "unknown",
        stopped="unbounded" if unbounded else end.status.value,
        seconds=options.elapsed,
        engine=str(end.engine),
        variables=len(horizon) * (period.width + links.width - links.controls),
        constraints=len(horizon) * period.height + sum(len(rows.period) for rows in links.families),
        horizon=horizon,
    )
    if not isinstance(point := end.point, DcPoint):
        return result
    return dataclasses.replace(
        result,
        cost=end.objective,
        dual_infeasibility=end.dual_infeasibility,
        price=frozen(point.price.real),
        va_deg=frozen(np.degrees(point.angle)),
        pg_mw=frozen(point.controls[:, case.controls.pg]),
        on=frozen(links.values_of("on", point.side) > 0.5) if horizon.has_units else None,
        flow_mw=frozen(case.base_mva * point.power.real),
    )
