"""Where a proof of infeasibility lies, as a table and as one line.

The proof is certified. This reading of it is a guide: another proof may rest on other limits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.base.display import listed
from acopf_lib.grid.elements import Branches, Buses, DcLines, Generators
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.report.weights import NOISE, Item, Weights, weights_of

if TYPE_CHECKING:
    import pandas as pd

_TABLES = {Buses: "bus", Branches: "branch", Generators: "generator", DcLines: "dc_line"}
_CAUSES = {
    "rating": "overload",
    "current": "overload",
    "vmin": "voltage",
    "vmax": "voltage",
    "angle": "angle",
    "ramp": "ramp",
    "energy": "energy",
    "min_up": "commitment",
    "min_down": "commitment",
    "start_mw": "commitment",
    "stop_mw": "commitment",
}
_WORDS = {"current": "current limit", "angle": "angle limit", "ramp": "ramp limit"}
_WORDS |= {"energy": "stored energy", "min_up": "minimum up time", "min_down": "minimum down time"}
_WORDS |= {"curve": "capability curve"}


def conflict_table(horizon: Horizon, periods: Sequence[Multipliers] | None) -> pd.DataFrame:
    """The limits that carry a proof, and then the loads. The shares of each add up to 1."""
    import pandas as pd

    rows, weights = [], weights_of(horizon, periods) if periods else None
    for items in [weights.limits, weights.loads] if weights else []:
        total = sum(item.weight for item in items)
        for item in items:
            _, table, _, unit, _ = item.family
            where = item.period, _TABLES[type(table)], table.id[item.position], item.element
            rows.append((*where, item.limit, item.value, unit, item.weight / total))
    columns = ["period", "table", "id", "element", "limit", "value", "unit", "share"]
    return pd.DataFrame(rows, columns=columns)


def reason(horizon: Horizon, periods: Sequence[Multipliers]) -> str:
    """One line for multipliers that prove infeasibility.

    It begins with the cause: islanding, shortage, surplus, overload, voltage, angle, ramp, energy
    or commitment.
    """
    weights = weights_of(horizon, periods)
    island = _Island(horizon, weights)
    totals = island.imbalance()
    t, cause, what = (island.period, *totals) if totals else _limited(weights)
    if island.cut_off:
        verb = "has" if totals else "fails at the"
        cause, what = "islanding", f"the island of {island.name} {verb} {what}"
    line = f"{cause}: {what}" + (f", in period {t}" if len(horizon) > 1 else "")
    if island.split and not island.cut_off:
        line += f"; the network is in {horizon.case.islands.max() + 1} islands"
    held = horizon.case.origin.has_controls and cause in ("voltage", "overload", "angle")
    return line + "; taps and switched shunts were held at their positions" * held


class _Island:
    """The island and the period in which the proof has its largest price."""

    def __init__(self, horizon: Horizon, weights: Weights) -> None:
        case, controls = horizon.case, horizon.case.controls
        size = np.where(case.buses.internal, 0, abs(weights.price))
        t, k = map(int, np.unravel_index(size.argmax(), size.shape))
        inside, counts = case.islands == case.islands[k], np.bincount(case.islands)
        self.period, self.buses = t, case.buses.id[inside & ~case.buses.internal]
        self.several, self.main = len(counts) > 1, counts.argmax() == case.islands[k]
        # Islands that the case was written with each have a reference bus.
        self.split = self.several and not case.buses.reference[case.reference_buses].all()

        factor, (balance, control) = controls.injections
        feeds = np.r_[inside, np.zeros_like(inside)][balance] & (factor != 0)
        factor, control = factor[feeds], control[feeds]
        limits = np.array([controls.lower, controls.upper])
        if (fleet := horizon.fleet) is not None:
            unit, available = fleet.units, (fleet.pmin_mw[t], fleet.pmax_mw[t])
            may_stop = np.isin(range(len(fleet.generators)), unit.generator[~unit.must_run])
            limits[:, controls.pg] = np.where(may_stop, limits[:, controls.pg], available)
        ranges = np.sort(factor * limits[:, control], axis=0)
        self.least, self.most = ranges.sum(axis=1)
        self.load = horizon.loads.mw[t, inside].sum()
        worth = (weights.gain[t, control] * np.sign(factor))[ranges[0] < ranges[1]]
        held_off = any(item.family.name in ("min_down", "start_mw") for item in weights.limits)
        self.exhausted = bool(len(worth) and (worth > NOISE * size[t, k]).all() and not held_off)
        self.overfed = weights.price[t, k].real < 0 and self.load < self.least

    @property
    def name(self) -> str:
        return listed([f"bus {bus}" for bus in self.buses])

    @property
    def cut_off(self) -> bool:
        """Whether it fails for want of the rest of the network."""
        parted = self.split and (not self.main or self.imbalance() is not None)
        return bool(parted or (self.several and self.most <= 0))

    def imbalance(self) -> tuple[str, str] | None:
        """The cause and the figures, if the island's totals are what fails."""
        load = f"{_mw(self.load)} of load"
        if self.overfed:
            return "surplus", f"{load} and at least {_mw(self.least)} of generation"
        supply = f"at most {_mw(self.most)} of generation" if self.most else "no generation"
        if self.load > self.most or self.most == 0:
            return "shortage", f"{load} and {supply}"
        return ("shortage", f"{load}, its losses, and {supply}") if self.exhausted else None


def _limited(weights: Weights) -> tuple[int, str, str]:
    """Generators' limits are in nearly every proof, so they are blamed only if nothing else is."""
    groups: dict[str, list[Item]] = {}
    for item in weights.limits:
        if cause := _CAUSES.get(item.family.name):
            groups.setdefault(cause, []).append(item)
    cause = max(groups, key=lambda c: sum(item.weight for item in groups[c]), default="shortage")
    if not (blamed := groups.get(cause, weights.limits)):
        return 0, "shortage", "balance of power"
    if not groups and blamed[0].family.name.endswith("min"):
        cause = "surplus"
    if cause == "voltage":  # reactive power is what holds a voltage up or down
        blamed = [i for i in weights.limits if i.family.name.startswith(("v", "q", "curve"))]
    t = blamed[0].period
    limits = [
        f"{_WORDS.get(item.limit, item.limit)} of {item.element} "
        f"({item.value:g} {item.family.unit})"
        for item in blamed
        if item.period == t and item.weight >= blamed[0].weight / 10
    ]
    what = listed(limits)
    if loads := [item.element for item in weights.loads if item.period == t]:
        what += f", against the load at {listed(loads)}"
    return t, cause, what


def _mw(value: float) -> str:
    return f"{value:z.6g} MW"
