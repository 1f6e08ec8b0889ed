"""The answer to one problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.arrays import Complexes
from acopf_lib.base.display import Summarised, relative_gap
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_apart
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.archive import write_certificate
from acopf_lib.proof.certificate import Certificate
from acopf_lib.proof.controls import safe_prices
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.verdict import least_shed_mw
from acopf_lib.solve.run import Finding, Run
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from acopf_lib.dispatch.search import Dispatch
    from acopf_lib.report.prices import AcPrices
    from acopf_lib.report.state import State


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarised):
    """A certified lower bound, summed over periods, or a proof of infeasibility.

    The bounds are in $/h if the `objective` is `cost`, and in MW if it is `losses`.
    `status` is `bounded`, `infeasible` or `unknown`, and `stopped` says how the run ended.
    `shed_mw` is a lower bound on the load that an infeasible case would have to shed.
    Where no dispatch was found, `mismatch` says where the balances fail at the nearest point.

    >>> import acopf_lib as acopf
    >>> result = acopf.bound("case9")
    >>> result.status, round(result.lower_bound), result.stopped
    ('bounded', 5297, 'converged')
    """

    status: str
    lower_bound: float | None
    seconds: float
    relaxation: str
    method: str
    engine: str | None
    stopped: str
    stop: Stop  # the kind of `stopped`, which may say more
    shed_mw: float | None
    horizon: Horizon
    certificate: Certificate | None
    relaxed: Relaxed | None
    dispatch: Dispatch | None
    _rounds: Sequence[Mapping[str, Any]]
    mismatch: str | None = None
    _finished: Mapping[int, Dispatch] = field(default_factory=dict)
    _committed_bound: float | None = None
    security_cost: float | None = None
    _findings: Mapping[Outage, Finding] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> Result:
        """What a finished run has found."""
        horizon, options, certificate = run.horizon, run.options, run.certificate()
        status = "unknown" if certificate is None else certificate.status
        return cls(
            status=status,
            lower_bound=None if certificate is None else certificate.lower_bound,
            relaxation=run.relaxation or options.relaxation,
            method=options.method,
            engine=run.engine,
            stopped=run.stop_message,
            stop=run.stopped,
            shed_mw=least_shed_mw(horizon, run.multipliers) if status == "infeasible" else None,
            horizon=horizon.window(0, 1) if horizon.security else horizon,
            certificate=certificate,
            relaxed=run.point if status == "bounded" and run.point_finished else None,
            dispatch=run.dispatch,
            mismatch=run.mismatch if status == "bounded" and run.dispatch is None else None,
            _finished=run.finished if status == "bounded" and run.dispatch is None else {},
            _committed_bound=run.committed_bound,
            security_cost=None
            if run.dispatch is None or run.insecure_cost is None
            else max(run.dispatch.cost - run.insecure_cost, 0.0),
            _findings=run.findings,
            _rounds=tuple(run.history),
            seconds=options.elapsed,
        )

    @property
    def case(self) -> Case:
        """The case that was bounded, with its outages taken out.

        >>> import acopf_lib as acopf
        >>> len(acopf.bound("case9", outage=2).case.branches)
        8
        """
        return self.horizon.own_case

    @property
    def objective(self) -> str:
        """What the bounds are on: `cost`, in $/h, or `losses`, in MW.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", objective="losses").objective
        'losses'
        """
        return self.case.objective

    @property
    def periods(self) -> int:
        """The number of periods, over which the bounds are summed.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").periods
        1
        """
        return len(self.horizon)

    @property
    def rounds(self) -> int:
        """The number of solves, each of which has a row in `history`.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", method="cuts", rounds=3).rounds
        3
        """
        return len(self._rounds)

    @property
    def cuts(self) -> int:
        """The number of linear cuts that `save` stores for a warm start.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").cuts
        9
        """
        return 0 if self.certificate is None else self.certificate.cut_count

    @property
    def upper_bound(self) -> float | None:
        """The cost of a dispatch that passed the check against the AC equations.

        >>> import acopf_lib as acopf
        >>> round(acopf.bound("case9", primal=True).upper_bound)
        5297
        """
        return None if self.dispatch is None else self.dispatch.cost

    @property
    def violation(self) -> float | None:
        """That dispatch's largest violation of an equation or a limit, in per unit.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", primal=True).violation < 1e-6
        True
        """
        return None if self.dispatch is None else self.dispatch.violation

    @property
    def dispatch_solver(self) -> str | None:
        """The local solver that found the dispatch: `interior`, which is ours, or `ipopt`.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", primal=True).dispatch_solver
        'interior'
        """
        return None if self.dispatch is None else self.dispatch.solver

    @property
    def gap(self) -> float | None:
        """(upper − lower) / |upper|: no dispatch is cheaper than this one by a larger share.

        >>> import acopf_lib as acopf
        >>> round(acopf.bound("case14", primal=True).gap, 4)
        0.0008
        """
        upper, lower = self.upper_bound, self.lower_bound
        if upper is None or lower is None:
            return None
        return relative_gap(lower, upper)

    @property
    def network_gap(self) -> float | None:
        """With units, the part of `gap` that is left if they are held as the schedule has them.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", primal=True).network_gap is None
        True
        """
        if self._committed_bound is None or self.upper_bound is None or self.gap is None:
            return None
        return min(relative_gap(self._committed_bound, self.upper_bound), self.gap)

    @property
    def commitment_gap(self) -> float | None:
        """The rest of `gap`, which lies with the choice of units and not with the network.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", primal=True).commitment_gap is None
        True
        """
        return None if self.network_gap is None else (self.gap or 0.0) - self.network_gap

    @property
    def history(self) -> pd.DataFrame:
        """One row for each solve. `bound` is the best certified so far.

        >>> import acopf_lib as acopf
        >>> history = acopf.bound("case9", method="cuts", rounds=2).history
        >>> history["round"].tolist(), history.solver_status.tolist()
        ([1, 2], ['solved', 'solved'])
        """
        import pandas as pd

        return pd.DataFrame(self._rounds or {"round": [], "bound": [], "seconds": []}).copy()

    @property
    def buses(self) -> pd.DataFrame:
        """Loads, prices and voltages. `price` is the slope of the lower bound in a bus's load.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").buses.price.round().tolist()[:3]
        [25.0, 24.0, 24.0]
        """
        from acopf_lib.report.tables import bus_table

        return bus_table(self.horizon, self._state, self._price, self._ac_prices.buses)

    @property
    def generators(self) -> pd.DataFrame:
        """Outputs and costs, from the AC dispatch if there is one: see the column `source`.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").generators.pg_mw.round().tolist()
        [90.0, 134.0, 94.0]
        """
        from acopf_lib.report.tables import generator_table

        return generator_table(self.horizon, self._state)

    @property
    def storage(self) -> pd.DataFrame:
        """Each storage unit's output, and its energy at the end of the period.

        >>> import acopf_lib as acopf, pandas as pd
        >>> full = pd.DataFrame({"bus": [5], "power_mw": 20, "energy_mwh": 50, "initial_mwh": 50})
        >>> acopf.bound("case9", storage=full).storage.energy_mwh.round().tolist()
        [30.0]
        """
        from acopf_lib.report.tables import storage_table

        return storage_table(self.horizon, self._state)

    @property
    def branches(self) -> pd.DataFrame:
        """The flows into both ends, the loss, and the loading as a share of the limit.

        >>> import acopf_lib as acopf
        >>> round(acopf.bound("case9").branches.loss_mw.sum())
        3
        """
        from acopf_lib.report.prices import rating_slopes
        from acopf_lib.report.tables import branch_table

        prices = {"shadow_price": np.nan, **self._ac_prices.branches}
        if self.certificate is not None and self.relaxed is not None:
            slopes = rating_slopes(self.states, self.certificate.periods)
            if security := self.horizon.security:
                slopes *= security.rating_weights(len(slopes))
            prices["shadow_price"] = self._summed(slopes)
        elif self.dispatch is None:
            prices["note"] = "no solution"
        return branch_table(self.horizon, self._state, prices)

    @property
    def dc_lines(self) -> pd.DataFrame:
        """The flows into both ends, and the loss.

        >>> import acopf_lib as acopf
        >>> len(acopf.bound("case9").dc_lines)  # this case has none
        0
        """
        from acopf_lib.report.tables import dc_line_table

        return dc_line_table(self.horizon, self._state)

    @property
    def outages(self) -> pd.DataFrame:
        """With `secure`, each outage's `status`, and whether it is `binding`.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", secure=[1, 2]).outages.status.tolist()
        ['islanding', 'secure']
        """
        from acopf_lib.report.outages import security_table

        return security_table(self.horizon, self._findings)

    @property
    def conflict(self) -> pd.DataFrame:
        """The limits and loads that carry a proof of infeasibility. Other results have no rows.

        >>> import acopf_lib as acopf
        >>> failed = acopf.bound("pglib_opf_case14_ieee", outage=1)
        >>> failed.conflict.loc[0, ["element", "limit"]].tolist()
        ['branch row 2', 'rating']
        """
        from acopf_lib.report.conflict import conflict_table

        return conflict_table(self.horizon, self._proof)

    @cached_property
    def reason(self) -> str | None:
        """Why the case is infeasible, in one line that begins with the cause.

        >>> import acopf_lib as acopf
        >>> acopf.bound("pglib_opf_case14_ieee", outage=1).reason[:32]
        'overload: rating of branch row 2'
        """
        if self._proof is None:
            return None
        from acopf_lib.report.conflict import reason

        return reason(self.horizon, self._proof)

    def settlement(self, prices: Any = "ac") -> pd.DataFrame:
        """The dispatch settled at the prices of `ac`, of the `relaxation`, or of a `DcResult`.

        Each generator and storage unit has a row, with its sums over the periods.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", primal=True).settlement().profit.round(-1).tolist()
        [740.0, 930.0, 750.0]
        """
        from acopf_lib.report.settlement import settlement_table

        if self.dispatch is None or self.objective != "cost":
            raise InputError(f"{self.case.name}: a settlement needs costs, and `primal=True`")
        ac, shape = self._ac_prices.buses, self.horizon.loads.mw.shape
        price, why = np.full(shape, complex(np.nan, np.nan)), "there are no prices"
        if isinstance(prices, str) and prices == "ac":
            price.real, price.imag = ac["ac_price"], ac["ac_reactive_price"]
            why = ac["note"] if isinstance(ac["note"], str) else "its price is not unique"
        elif isinstance(prices, str) and prices == "relaxation":
            price = price if self._price is None or self.relaxed is None else self._price
        elif np.shape(getattr(prices, "price", ())) == shape:
            price = prices.price + 0j
        else:
            raise InputError("prices are 'ac', 'relaxation', or a result of dcopf for this problem")
        return settlement_table(self.horizon, self.dispatch, price, why)

    def plot_bound(self, ax: Axes | None = None) -> Axes:
        """The certified bound after each round, under the cost of the AC dispatch.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9", method="cuts", rounds=3).plot_bound().get_xlabel()
        'Round'
        """
        from acopf_lib.report.plots import bound_plot

        return bound_plot(self.history, self.upper_bound, self.objective, self._title, ax)

    def plot_prices(self, ax: Axes | None = None) -> Axes:
        """The nodal prices of the relaxation and of the AC dispatch.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").plot_prices().get_xlabel()
        'Bus'
        """
        from acopf_lib.report.plots import price_plot

        return price_plot(self.buses, self.objective, self._title, ax)

    def plot_schedule(self, ax: Axes | None = None) -> Axes:
        """The output of each unit that runs and of each battery, by period; or of each generator.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").plot_schedule().get_xlabel()
        'Period'
        """
        from acopf_lib.report.plots import schedule_plot

        fleet = self.horizon.fleet
        units = fleet.generators.id[fleet.units.generator].tolist() if fleet else []
        return schedule_plot(self.generators, self.storage, units, self._title, ax)

    def plot_loading(self, ax: Axes | None = None, *, period: int | None = None) -> Axes:
        """The most loaded branches, in one period or each in its worst. Full ones are hatched.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").plot_loading().get_xlabel()
        'Loading in the relaxation (% of limit)'
        """
        from acopf_lib.report.plots import loading_plot

        if period not in (None, *range(self.periods)):
            raise InputError(f"no period {period!r}; they run from 0 to {self.periods - 1}")
        shown = self.branches if period is None else self.branches.query(f"period == {period}")
        return loading_plot(shown, self._title, ax)

    def plot_network(
        self,
        show: str | None = None,
        *,
        period: int | None = None,
        positions: Mapping[int, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The grid in one period, with one side of the result drawn on it.

        `show` is `prices`, `cuts`, `excess_losses`, `excess_reactive_losses` or `conflict`. The
        default is the prices in period 0, or the conflict in the period where it weighs most.
        `positions` maps bus numbers to (x, y), in place of a net's own or a computed layout.

        >>> import acopf_lib as acopf
        >>> print(acopf.bound("case9").plot_network("cuts").get_title("left"))
        case9
        Cuts held: 9, of which 0 thermal
        """
        from acopf_lib.report.network_views import Shown, network_plot

        shown = Shown(*(getattr(self, name) for name in Shown._fields))
        return network_plot(shown, self._title, show, period, positions, ax)

    @property
    def _title(self) -> str:
        return Path(self.case.name).name

    @cached_property
    def _price(self) -> Complexes | None:
        if self.certificate is None or self.status != "bounded":
            return None
        price = np.array(safe_prices(self.states, self.certificate.periods, costs=True))
        return np.asarray(self._summed(price) - self.case.load_credit)

    def _summed(self, by_block: Any) -> Any:
        """With security, a load or a limit is there in every state."""
        return by_block.sum(axis=0, keepdims=True) if self.horizon.security else by_block

    @cached_property
    def states(self) -> Horizon:
        """The blocks that the certificate is for: the periods, or the states that it needs.

        >>> import acopf_lib as acopf
        >>> len(acopf.bound("pglib_opf_case5_pjm", secure=[1]).states)
        2
        """
        secure = self.horizon.security and self.certificate
        return self.horizon.states(secure.outages) if secure else self.horizon

    @cached_property
    def _ac_prices(self) -> AcPrices:
        from acopf_lib.report.prices import ac_prices

        return ac_prices(self.horizon, self.dispatch)

    @property
    def _proof(self) -> Sequence[Multipliers] | None:
        proved = self.status == "infeasible"
        return self.certificate.periods if proved and self.certificate else None

    @property
    def _state(self) -> State:
        from acopf_lib.report.state import state_of

        return state_of(self.horizon, self.dispatch, self.relaxed, self._finished)

    def summary(self) -> dict[str, Any]:
        """The object that `acopf bound --json` prints.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").summary()["relaxation"]
        'strong'
        """
        return {name: getattr(self, name) for name in _SUMMARY} | self._security

    @property
    def _security(self) -> dict[str, Any]:
        if self.horizon.security is None:
            return {}
        table, cost = self.outages, {"security_cost": self.security_cost}
        secure, binding = int(table.status.eq("secure").sum()), table.outage[table.binding].tolist()
        return {"secure": secure, "set_aside": len(table) - secure, **cost, "binding": binding}

    def save(self, path: PathLike) -> None:
        """Write the certificate and the cuts, for `verify` and for warm starts.

        >>> import acopf_lib as acopf
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     acopf.bound("case9").save(f"{folder}/case9.npz")
        ...     acopf.verify("case9", f"{folder}/case9.npz").verified
        True
        """
        if self.certificate is None:
            raise InputError(f"{path}: there is no certificate to save: {self.stopped}")
        check_apart([path], self.case.origin.files)
        write_certificate(self.certificate, path)

    def write_tables(self, folder: PathLike, **more: pd.DataFrame) -> None:
        """Write the tables as CSV, and a dispatch of one period as solved.m or solved.json.

        >>> import acopf_lib as acopf
        >>> import os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     acopf.bound("case9").write_tables(folder)
        ...     sorted(os.listdir(folder))
        ['branches.csv', 'buses.csv', 'generators.csv']
        """
        from acopf_lib.report.folder import TABLES, write_folder
        from acopf_lib.report.solved import solved_files

        tables = {name: getattr(self, name) for name in TABLES if hasattr(self, name)} | more
        write_folder(folder, self.case, tables, solved_files(self.horizon, self.dispatch))

    def solved_net(self, period: int = 0) -> Any:
        """A copy of the pandapower net, with the dispatch of one period as its set points.

        `pandapower.runpp` then finds the voltages of the dispatch.

        >>> import acopf_lib as acopf
        >>> from pandapower.networks import case9
        >>> acopf.bound(case9(), primal=True).solved_net().gen.p_mw.round().tolist()
        [134.0, 94.0]
        """
        from acopf_lib.report.solved import net_with_dispatch

        return net_with_dispatch(self.horizon, self.dispatch, period)

    def _facts(self) -> dict[str, Any]:
        facts = {"case": self.case.name, **{name: getattr(self, name) for name in _SHOWN}}
        facts = dict([*facts.items()][:8]) | self._security | facts
        facts["periods"] = f"{self.periods}, summed" if self.periods > 1 else None
        if self.status == "infeasible":
            facts |= {"stopped": None, "cuts": None}
            if self.shed_mw is None:
                facts["shed_mw"] = "no shedding of load is enough"
        return facts


_SUMMARY = (
    "status", "lower_bound", "upper_bound", "gap", "seconds", "relaxation", "method", "engine",
    "rounds", "cuts", "periods", "stopped", "violation", "shed_mw", "reason", "objective",
    "dispatch_solver", "mismatch", "commitment_gap", "network_gap",
)  # fmt: skip
_SHOWN = (
    "status", "reason", "shed_mw", "objective", "lower_bound", "upper_bound", "gap",
    "commitment_gap", "network_gap", "violation", "mismatch", "periods", "relaxation", "method",
    "engine", "dispatch_solver", "rounds", "cuts", "stopped", "seconds",
)  # fmt: skip
