"""The answer to one problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.display import Summarised, relative_gap
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_apart
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.archive import write_certificate
from acopf_lib.proof.certificate import Certificate
from acopf_lib.proof.controls import safe_prices
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.verdict import least_shed_mw
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from acopf_lib.dispatch.search import Dispatch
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
            horizon=horizon,
            certificate=certificate,
            relaxed=run.point if status == "bounded" and run.point_finished else None,
            dispatch=run.dispatch,
            mismatch=run.mismatch if status == "bounded" and run.dispatch is None else None,
            _finished=run.finished if status == "bounded" and run.dispatch is None else {},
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

        price = None
        if self.certificate is not None and self.status == "bounded":
            price = np.array(safe_prices(self.horizon, self.certificate.periods, costs=True))
            price -= self.case.load_credit
        ac_price = None if self.dispatch is None else self.dispatch.price - self.case.load_credit
        return bus_table(self.horizon, self._state, price, ac_price)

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
        from acopf_lib.report.tables import branch_table

        return branch_table(self.horizon, self._state)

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

    def plot_loading(self, ax: Axes | None = None) -> Axes:
        """The most loaded branches. Those at their limit are hatched.

        >>> import acopf_lib as acopf
        >>> acopf.bound("case9").plot_loading().get_xlabel()
        'Loading in the relaxation (% of limit)'
        """
        from acopf_lib.report.plots import loading_plot

        return loading_plot(self.branches, self._title, ax)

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
        return {name: getattr(self, name) for name in _SUMMARY}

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
        facts["periods"] = f"{self.periods}, summed" if self.periods > 1 else None
        if self.status == "infeasible":
            facts |= {"stopped": None, "cuts": None}
            if self.shed_mw is None:
                facts["shed_mw"] = "no shedding of load is enough"
        return facts


_SUMMARY = (
    "status", "lower_bound", "upper_bound", "gap", "seconds", "relaxation", "method", "engine",
    "rounds", "cuts", "periods", "stopped", "violation", "shed_mw", "reason", "objective",
    "dispatch_solver", "mismatch",
)  # fmt: skip
_SHOWN = (
    "status", "reason", "shed_mw", "objective", "lower_bound", "upper_bound", "gap", "violation",
    "mismatch", "periods", "relaxation", "method", "engine", "dispatch_solver", "rounds", "cuts",
    "stopped", "seconds",
)  # fmt: skip
