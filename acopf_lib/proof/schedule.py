"""How far a schedule is from the rules of a fleet.

It adds up energy and counts hours from the user's own columns, and reads no side row. So a wrong
row cannot pass as an upper bound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.grid.elements import Generators
from acopf_lib.grid.fleet import Fleet, Units
from acopf_lib.grid.horizon import Horizon

# What is limited, on which generators, and the excess in MW, MVAr or MWh by period.
Excesses = Iterator[tuple[str, Generators, Floats]]


def fleet_excesses(horizon: Horizon, fleet: Fleet, controls: Floats, on: Bools) -> Excesses:
    """`on` has a row for each period and a column for each generator. A broken rule counts as ∞."""
    gen, at, storage, unit = fleet.generators, horizon.case.controls, fleet.storage, fleet.units
    p, q = controls[:, at.pg], controls[:, at.qg]
    yield "state", gen, np.where(on | fleet.switchable, 0, np.inf)
    yield (
        "available power",
        gen,
        np.where(on, np.maximum(fleet.pmin_mw - p, p - fleet.pmax_mw), abs(p)),
    )
    limited = np.maximum(gen.qmin_mvar - q, q - gen.qmax_mvar)
    yield "reactive power limit", gen, np.where(on & np.isnan(gen.q_per_p), limited, abs(q))

    energy = storage.energy_mwh(p[:, storage.generator], horizon.loads.hours)
    outside = np.maximum(storage.emin_mwh - energy, energy - storage.emax_mwh)
    outside[-1] = np.maximum(outside[-1], storage.final_mwh - energy[-1])
    yield "stored energy", gen[storage.generator], outside

    g = unit.generator
    yield "must-run rule", gen[g], np.where(unit.must_run & ~on[:, g], np.inf, 0)
    early = _switched_early(unit, on[:, g], horizon.loads.hours)
    yield "minimum time", gen[g], np.where(early, np.inf, 0)
    yield "ramp limit", gen[g], _ramp_excess(horizon, fleet, p[:, g], on[:, g])


def _switched_early(unit: Units, on: Bools, hours: float) -> Bools:
    was_on, held, early = unit.initial_hours > 0, abs(unit.initial_hours), np.zeros(on.shape, bool)
    for t, is_on in enumerate(on):
        least = np.where(was_on, unit.min_up, unit.min_down)
        early[t] = (is_on != was_on) & (held < least - 2e-6 * hours)
        was_on, held = is_on, np.where(is_on == was_on, held, 0) + hours
    return early


def _ramp_excess(horizon: Horizon, fleet: Fleet, p: Floats, on: Bools) -> Floats:
    """The horizon's own ramps begin with the step from its first period to its second."""
    unit, capacity = fleet.units, fleet.capacity_mw[fleet.units.generator]
    was_on, before = np.r_[[unit.initial_hours > 0], on[:-1]], np.r_[[unit.initial_mw], p[:-1]]
    step, hours = p - before, horizon.loads.hours
    running = np.fmax(step - unit.ramp_up * hours, -step - unit.ramp_down * hours)
    for share, of in [(horizon.ramp, abs(before[1:])), (horizon.ramp_pmax, capacity)]:
        if share is not None:
            running[1:] = np.maximum(running[1:], abs(step[1:]) - share * of)
    excess = np.select(
        [was_on & on, on, was_on], [running, p - unit.start_mw, before - unit.stop_mw]
    )
    excess[0] = np.where(was_on[0] & np.isnan(unit.initial_mw), 0, excess[0])
    return np.asarray(excess)


def generator_costs(horizon: Horizon, controls: Floats, on: Floats) -> Floats:
    """Each generator's hourly cost by period, with its starts and stops spread over one period.

    In a relaxation `on` may be a share, which is priced as that share of the time.
    """
    case = horizon.with_true_costs.replace(objective="cost")
    at, scaled = case.controls, controls.copy()
    for kind in (at.pg, at.qg):
        scaled[:, kind] /= np.maximum(on, 1e-6)
    hourly = np.array([at.cost.at(period) for period in scaled])
    costs = on * (hourly[:, at.pg] + hourly[:, at.qg])
    if horizon.fleet is not None and len(unit := horizon.fleet.units):
        starts, stops = unit.switches(on[:, unit.generator])
        switching = unit.start_cost * starts + unit.stop_cost * stops
        costs[:, unit.generator] += switching / horizon.loads.hours
    return np.asarray(costs)
