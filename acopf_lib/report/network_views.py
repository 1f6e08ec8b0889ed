"""What a result shows on its grid. Each view gives the arguments of `draw_network`."""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from acopf_lib.base.errors import InputError
from acopf_lib.cuts.pool import Family
from acopf_lib.grid.case import Case
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.certificate import Certificate
from acopf_lib.report.layout import Positions
from acopf_lib.report.network_plot import draw_network
from acopf_lib.report.plots import PRICE_LABELS
from acopf_lib.report.tables import CLOSE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Shown(NamedTuple):
    """The members of a result that the views read."""

    case: Case
    status: str
    objective: str
    reason: str | None
    periods: int
    buses: pd.DataFrame
    branches: pd.DataFrame
    conflict: pd.DataFrame
    certificate: Certificate | None
    relaxed: Relaxed | None


def network_plot(
    result: Shown,
    name: str,
    show: str | None,
    period: int | None,
    positions: Positions | None,
    ax: Axes | None,
) -> Axes:
    """Draw one view of one period."""
    if show is None:
        show = "conflict" if result.status == "infeasible" else "prices"
    if not isinstance(show, str) or show not in VIEWS:
        raise InputError(f"{name}: no view {show!r}; choose from {', '.join(VIEWS)}")
    if period is None:
        period = next(iter(result.conflict["period"]), 0) if show == "conflict" else 0
    if not (isinstance(period, Integral) and 0 <= int(period) < result.periods):
        raise InputError(f"{name}: no period {period!r}; they run from 0 to {result.periods - 1}")
    view = VIEWS[show](result, int(period))
    when = f", period {period}" if result.periods > 1 else ""
    view["title"] = f"{name}{when}\n{view['title']}"
    return draw_network(result.case, positions=positions, ax=ax, **view)


def _lacks(result: Shown, what: str) -> InputError:
    return InputError(f"{result.case.name}: this {result.status} result has no {what} to draw")


def _prices(result: Shown, t: int) -> dict[str, Any]:
    """Those of the AC dispatch if there is one, since the flows are then its own too."""
    buses, branches = (table[table["period"] == t] for table in (result.buses, result.branches))
    ac = buses["ac_price"].notna().any()
    price = buses.set_index("bus")["ac_price" if ac else "price"].reindex(result.case.buses.id)
    if price.isna().all():
        raise _lacks(result, "prices")
    rated = branches["loading"].notna().any()
    ends = [np.hypot(branches[f"p_{end}_mw"], branches[f"q_{end}_mvar"]) for end in ("from", "to")]
    source = "AC dispatch" if ac else "relaxation"
    return {
        "title": f"Prices and {'loading' if rated else 'flows'} in the {source}",
        "bus_values": price,
        "bus_label": PRICE_LABELS[result.objective],
        # A few extreme prices would leave all the others one colour.
        "bus_range": (price.quantile(0.01, "lower"), price.quantile(0.99, "higher")),
        "branch_values": 100 * branches["loading"] if rated else np.maximum(*ends),
        "branch_label": "Loading (% of limit)" if rated else "Flow (MVA)",
        "branch_range": (0, 100) if rated else None,
        "branch_marks": {"Binding limit": (branches["binding"] != "").to_numpy(bool)},
    }


def _cuts(result: Shown, t: int) -> dict[str, Any]:
    if result.certificate is None or not (result.certificate.cuts["period"] == t).any():
        raise _lacks(result, f"cuts on branches in period {t}")
    cuts, count = result.certificate.cuts, len(result.case.branches)
    now = cuts["period"] == t
    held = np.bincount(cuts["branch"][now], minlength=count)
    thermal = cuts["branch"][now & (cuts["family"] >= Family.LIMIT_FROM)]
    return {
        "title": f"Cuts held: {held.sum():,}, of which {len(thermal):,} thermal",
        "branch_values": held,
        "branch_label": "Cuts on the branch",
        "branch_marks": {"Thermal cut": np.isin(np.arange(count), thermal)},
    }


def _excess_losses(result: Shown, t: int, reactive: bool = False) -> dict[str, Any]:
    """z (l − |S|²/u): the relaxation's loss, less the loss that its flow and voltage would cause.

    Above zero a branch burns power that physics would not. Below, it makes power from nothing.
    """
    if (point := result.relaxed) is None:
        raise _lacks(result, "solution of the relaxation")
    branch, base = result.case.branches, result.case.base_mva
    u = point.v[t, branch.from_bus] / branch.tap**2
    with np.errstate(divide="ignore", invalid="ignore"):
        overstated = point.current[t] - abs(point.power[t]) ** 2 / u
    power = base * branch.z * (branch.z / branch.z_back).conj() * overstated
    excess, unit = (power.imag, "MVAr") if reactive else (power.real, "MW")
    burnt, made = excess[excess > 0].sum(), -excess[excess < 0].sum()
    top = np.nanmax(abs(excess), initial=CLOSE * base)  # a solver's rounding stays pale
    return {
        "title": f"Relaxation burns {burnt:z,.3f} {unit} and makes {made:z,.3f} {unit}",
        "branch_values": excess,
        "branch_label": f"Loss beyond the physical loss ({unit})",
        "branch_range": (-top, top),
        "branch_marks": {"Power from nothing": excess < -max(CLOSE * base, top / 100)},
    }


def _conflict(result: Shown, t: int) -> dict[str, Any]:
    case, rows = result.case, result.conflict
    if (rows := rows[rows["period"] == t]).empty:
        raise _lacks(result, f"conflict in period {t}")

    def percent(table: str, ids: Any, loads: bool = False) -> Any:
        chosen = rows[(rows["table"] == table) & ((rows["limit"] == "load") == loads)]
        return 100 * chosen.groupby("id")["share"].sum().reindex(ids).to_numpy(float)

    gen, dc, at = case.generators, case.dc_lines, np.arange(len(case.buses))
    on_branches, least = percent("branch", case.branches.id), 5  # the percentage that earns a mark
    supply = np.r_[percent("generator", gen.id), np.tile(percent("dc_line", dc.id), 2)]
    sources = np.r_[gen.bus, dc.from_bus, dc.to_bus][supply >= min(least, np.nanmax([0, *supply]))]
    return {
        "title": f"Infeasible: {str(result.reason).partition(':')[0]}",
        "bus_values": percent("bus", case.buses.id, loads=True),
        "bus_label": "Load's share of the proof (%)",
        "branch_values": on_branches,
        "branch_label": "Limit's share of the proof (%)",
        "branch_marks": {"Branch limit": on_branches >= least},
        "bus_marks": {
            "Voltage limit": percent("bus", case.buses.id) >= least,
            "Output limit": np.isin(at, sources),
        },
    }


VIEWS: dict[str, Any] = {
    "prices": _prices,
    "cuts": _cuts,
    "excess_losses": _excess_losses,
    "excess_reactive_losses": partial(_excess_losses, reactive=True),
    "conflict": _conflict,
}
