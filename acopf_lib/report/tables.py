"""A result as tables, with a row for each period and element in service."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import Element
from acopf_lib.grid.elements import Generators
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.schedule import generator_costs
from acopf_lib.report.state import State

CLOSE = 1e-4  # a limit binds within this many per unit or radians, or this share of a rating


def bus_table(
    horizon: Horizon, state: State, price: Complexes | None, ac_columns: Mapping[str, Any]
) -> pd.DataFrame:
    """Each bus's load, voltage and prices. The nodes that a reader added are left out."""
    case, bus = horizon.case, horizon.case.buses
    relaxed = np.asarray(complex(np.nan, np.nan) if price is None else price)
    frame = by_period(
        horizon,
        "bus",
        bus,
        load_mw=horizon.loads.mw,
        load_mvar=horizon.loads.mvar,
        price=relaxed.real,
        reactive_price=relaxed.imag,
        vm_pu=state.vm,
        va_deg=state.va_deg,
        **{name: ac_columns[name] for name in ("ac_price", "ac_reactive_price")},
        binding=_named(_at_limits("v", state.vm, bus.vmin, bus.vmax, CLOSE)),
        source=state.source,
        **{k: v for k, v in ac_columns.items() if k not in ("ac_price", "ac_reactive_price")},
    )
    return _with_fused(frame[~np.tile(bus.internal, len(horizon))], case).reset_index(drop=True)


def generator_table(horizon: Horizon, state: State) -> pd.DataFrame:
    """Each generator's outputs, their cost, and the limits that bind. Added storage is left out."""
    case, fleet = horizon.case, horizon.fleet
    gen = case.generators if fleet is None else fleet.generators
    low, high = (gen.pmin_mw, gen.pmax_mw) if fleet is None else (fleet.pmin_mw, fleet.pmax_mw)
    p, q = state.controls[:, case.controls.pg], state.controls[:, case.controls.qg]
    tied, close = ~np.isnan(gen.q_per_p), CLOSE * case.base_mva
    limits = {
        **_at_limits("p", p, low, high, close),
        **_at_limits("q", np.where(tied, np.nan, q), gen.qmin_mvar, gen.qmax_mvar, close),
        "curve": _at_curve(case.generators, p, q, close),
        "ramp": _at_ramp(horizon, p, state.on, close),
    }
    frame = by_period(
        horizon,
        "generator",
        gen,
        bus=_bus_numbers(case, gen.bus),
        **({"on": state.on} if horizon.has_units else {}),
        pg_mw=p,
        qg_mvar=np.where(tied, gen.q_per_p * p, q),
        cost=np.nan if gen.p_cost is None else generator_costs(horizon, state.controls, state.on),
        binding=_named({name: binds & (state.on > CLOSE) for name, binds in limits.items()}),
        source=state.source,
    )
    return frame[frame.generator >= 0].reset_index(drop=True)


def storage_table(horizon: Horizon, state: State) -> pd.DataFrame:
    """Each unit's output, which is negative while it charges, and its energy after the period.

    A net's own units come first, and then the rows of the user's table.
    """
    case, unit, close = horizon.case, horizon.storage, CLOSE * horizon.case.base_mva
    gen, p = case.generators[unit.generator], state.controls[:, unit.generator]
    labels = {
        k: np.where(gen.id < 0, np.array(None), v) for k, v in gen.labels.items() if k != "bus"
    }
    limits = {
        **_at_limits("p", p, gen.pmin_mw, gen.pmax_mw, close),
        **_at_limits("e", state.energy_mwh, unit.emin_mwh, unit.emax_mwh, close),
    }
    return by_period(
        horizon,
        "storage",
        gen.replace(id=np.arange(len(gen)) + 1, labels=labels),
        bus=np.where(
            gen.id < 0, case.buses.id[gen.bus], gen.labels.get("bus", case.buses.id[gen.bus])
        ),
        power_mw=p,
        energy_mwh=state.energy_mwh,
        binding=_named(limits),
        source=state.source,
    )


def branch_table(horizon: Horizon, state: State, prices: Mapping[str, Any]) -> pd.DataFrame:
    """Each branch's flows, loss and loading, and the limits that bind."""
    case, branch = horizon.case, horizon.case.branches
    power = np.abs([state.flow_from, state.flow_to])
    with np.errstate(divide="ignore", invalid="ignore"):
        current = power / [state.vm[:, branch.from_bus], state.vm[:, branch.to_bus]]
        by_power, by_current = (
            np.where(np.isfinite(limit), np.fmax(*ends) / limit, np.nan)
            for ends, limit in [(power, branch.rating_mva), (current, branch.current_mva)]
        )
    low, high = branch.angle_min_deg, branch.angle_max_deg
    at_angle = _at_limits("angle_", state.across_deg, low, high, np.degrees(CLOSE))
    limits = {
        "rating": by_power >= 1 - CLOSE,
        "current": by_current >= 1 - CLOSE,
        "angle": np.logical_or(*at_angle.values()),
    }
    loss = state.flow_from + state.flow_to
    return by_period(
        horizon,
        "branch",
        branch,
        from_bus=_bus_numbers(case, branch.from_bus),
        to_bus=_bus_numbers(case, branch.to_bus),
        p_from_mw=state.flow_from.real,
        q_from_mvar=state.flow_from.imag,
        p_to_mw=state.flow_to.real,
        q_to_mvar=state.flow_to.imag,
        loss_mw=loss.real,
        loss_mvar=loss.imag,
        loading=np.fmax(by_power, by_current),
        binding=_named(limits),
        source=state.source,
        **prices,
    )


def dc_line_table(horizon: Horizon, state: State) -> pd.DataFrame:
    """Flows count into the line at both ends, as they do for a branch."""
    case, dc, close = horizon.case, horizon.case.dc_lines, CLOSE * horizon.case.base_mva
    kinds = case.controls.dc_p, case.controls.dc_q_from, case.controls.dc_q_to
    p, q_from, q_to = (state.controls[:, kind] for kind in kinds)
    loss = dc.loss_mw + dc.loss_share * p
    limits = {
        **_at_limits("p", p, dc.pmin_mw, dc.pmax_mw, close),
        **_at_limits("q_from_", q_from, dc.qmin_from_mvar, dc.qmax_from_mvar, close),
        **_at_limits("q_to_", q_to, dc.qmin_to_mvar, dc.qmax_to_mvar, close),
    }
    return by_period(
        horizon,
        "dc_line",
        dc,
        from_bus=_bus_numbers(case, dc.from_bus),
        to_bus=_bus_numbers(case, dc.to_bus),
        p_from_mw=p,
        q_from_mvar=-q_from,
        p_to_mw=loss - p,
        q_to_mvar=-q_to,
        loss_mw=loss,
        binding=_named(limits),
        source=state.source,
    )


def by_period(horizon: Horizon, key: str, table: Element, **columns: Any) -> pd.DataFrame:
    """A row for each period and element. A label, such as a net's own bus, replaces its column."""
    shape, period = (len(horizon), len(table)), np.arange(len(horizon))[:, None]
    every = {"period": period, key: table.id, **table.labels, **columns, **table.labels}
    frame = pd.DataFrame({name: np.broadcast_to(c, shape).ravel() for name, c in every.items()})
    ends = [name for name in ("bus", "from_bus", "to_bus") if name in frame]
    return frame.astype({name: "Int64" for name in ends if frame[name].dtype == object})


def _bus_numbers(case: Case, positions: Ints) -> NDArray[Any]:
    """None stands for a node that the user's tables do not have, such as a star point."""
    numbers, internal = case.buses.id[positions], case.buses.internal[positions]
    return np.where(internal, np.array(None), numbers) if internal.any() else numbers


def _with_fused(frame: pd.DataFrame, case: Case) -> pd.DataFrame:
    """A bus that a switch merged away repeats the row of the bus that took its load."""
    if not case.fused:
        return frame
    fused = pd.DataFrame(case.fused, columns=["own", "bus"]).merge(frame, on="bus")
    labels = dict.fromkeys(case.buses.labels, "")
    fused = fused.assign(bus=fused["own"], load_mw=0.0, load_mvar=0.0, **labels)
    return pd.concat([frame, fused[frame.columns]]).sort_values(["period", "bus"])


def _at_limits(
    name: str, value: Floats, low: Floats, high: Floats, close: float
) -> dict[str, Bools]:
    """A narrow range narrows `close`, so that a small unit is not always at both of its limits."""
    near = np.clip(1e-3 * (high - low), 1e-2 * close, close)
    return {f"{name}min": value <= low + near, f"{name}max": value >= high - near}


def _at_curve(gen: Generators, p: Floats, q: Floats, close: float) -> Bools:
    binds = np.zeros(p.shape, bool)
    for side in gen.curve_sides():
        g = side.generator
        np.logical_or.at(binds.T, g, (side.sign * (side.limit(p[:, g]) - q[:, g]) <= close).T)
    return binds


def _at_ramp(horizon: Horizon, p: Floats, on: Floats, close: float) -> Bools:
    """Whether the step into each period is as large as the ramp allows."""
    allowed = np.full(p[1:].shape, np.inf)
    gen = horizon.case.generators if horizon.fleet is None else horizon.fleet.generators
    if horizon.ramp is not None:
        allowed = horizon.ramp * abs(p[:-1])
    if horizon.ramp_pmax is not None:
        share = horizon.ramp_pmax
        allowed = np.minimum(
            allowed, share * (horizon.fleet or gen).capacity_mw if share else 0
        )  # not 0 · ∞
    if horizon.fleet is not None:
        unit, g = horizon.fleet.units, horizon.fleet.units.generator
        own = np.where(p[1:, g] > p[:-1, g], unit.ramp_up, unit.ramp_down) * horizon.loads.hours
        allowed[:, g] = np.minimum(allowed[:, g], own)
    free = (gen.pmin_mw < gen.pmax_mw) & (on[:-1] > CLOSE)
    binds = (abs(np.diff(p, axis=0)) >= allowed - close) & free
    return np.vstack([np.zeros(len(gen), bool), binds])


def _named(limits: dict[str, Bools]) -> NDArray[Any]:
    """For each element, the names of its limits that bind, with spaces between."""
    code = sum(binds << bit for bit, binds in enumerate(limits.values()))
    names = [
        " ".join(name for bit, name in enumerate(limits) if chosen >> bit & 1)
        for chosen in range(1 << len(limits))
    ]
    return np.asarray(np.array(names, object)[code])
