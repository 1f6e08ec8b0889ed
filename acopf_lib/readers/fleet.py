"""A horizon with the user's availability, storage and units, and with a net's own storage."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.elements import Costs, Generators
from acopf_lib.grid.fleet import Fleet, Storage, Units
from acopf_lib.grid.horizon import Horizon
from acopf_lib.readers.profiles.generators import Availability, read_storage, read_units


def with_fleet(horizon: Horizon, limits: Availability | None, storage: Any, units: Any) -> Horizon:
    """`storage` and `units` are files, DataFrames or None. With nothing to add, nothing changes."""
    case, gen = horizon.case, horizon.case.generators
    stored = _own_storage(case) if len(horizon) > 1 else Storage(generator=np.empty(0, int))
    low, high = (np.tile(limit, (len(horizon), 1)) for limit in (gen.pmin_mw, gen.pmax_mw))
    if limits is not None:
        given = limits.pmin_mw, limits.pmax_mw
        low, high = np.where(np.isnan(given), [low, high], given)
    switched = Units(generator=np.empty(0, int))
    if units is not None:
        switched = read_units(units, case, low.min(axis=0), high.max(axis=0))
    # Where less than Pmin is available a unit must be off, and any other generator gives all of it.
    low = np.where(np.isin(range(len(gen)), switched.generator), low, np.minimum(low, high))
    if storage is not None:
        added, more = read_storage(storage, case)
        gen, stored = _followed_by(gen, added), stored + more
        low = np.c_[low, np.tile(added.pmin_mw, (len(horizon), 1))]
        high = np.c_[high, np.tile(added.pmax_mw, (len(horizon), 1))]
    if limits is None and not len(stored) and not len(switched):
        return horizon
    if np.isnan(hours := horizon.loads.hours) and (len(stored) or len(switched)):
        raise InputError(
            f"{case.name}: storage and units need the length of a period, and the tables' times "
            "do not show it; give --period-hours (in Python, period_hours)"
        )
    _limit_unlimited_storage(low, high, stored, hours)
    fleet = Fleet(generators=gen, pmin_mw=low, pmax_mw=high, storage=stored, units=switched)
    spans_zero = fleet.switchable & (low.min(axis=0) < 0) & (high.max(axis=0) > 0)
    if horizon.ramp is not None and spans_zero.any():
        raise InputError(
            f"{case.name}: {describe(gen, int(spans_zero.argmax()))} is switched and can both "
            "generate and consume, so a ramp in its output is not convex; use --ramp-pmax"
        )
    return horizon.with_fleet(fleet)


def _own_storage(case: Case) -> Storage:
    """A pandapower net's controllable storage. It has no losses, and no condition at the end."""
    gen = case.generators
    is_storage = gen.labels.get("element", np.full(len(gen), "")) == "storage"
    moves, tracked = (
        is_storage & ((gen.pmin_mw != 0) | (gen.pmax_mw != 0)),
        np.isfinite(gen.emax_mwh),
    )
    unknown = "a unit that is not controllable, or has no max_e_mwh, may give or take any amount"
    _warn(case, moves & ~tracked, f"the energy of {{}} is ignored: {unknown}")
    _warn(case, moves & tracked & np.isnan(gen.initial_mwh), "with no soc_percent, {} starts empty")
    g = np.flatnonzero(moves & tracked)
    least, most = gen.emin_mwh[g], gen.emax_mwh[g]
    initial = np.where(np.isnan(gen.initial_mwh[g]), least, gen.initial_mwh[g])
    for wrong, cause in [
        (~(least >= 0) | (most < 0), "its energy limit is negative"),
        (least > most, "min_e_mwh is above max_e_mwh"),
        (~np.isclose(initial, np.clip(initial, least, most)), "soc_percent is outside its limits"),
    ]:
        if wrong.any():
            raise InputError(f"{case.name}: {describe(gen, int(g[wrong.argmax()]))}: {cause}")
    initial = np.clip(initial, least, most)
    return Storage(generator=g, emin_mwh=least, emax_mwh=most, initial_mwh=initial)


def _warn(case: Case, chosen: Bools, message: str) -> None:
    if names := ", ".join(describe(case.generators, k) for k in np.flatnonzero(chosen).tolist()):
        warnings.warn(f"{case.name}: {message.format(names)}", InputWarning, stacklevel=2)


def _limit_unlimited_storage(low: Floats, high: Floats, storage: Storage, hours: float) -> None:
    """A side row needs finite limits. Twice a unit's energy in one period is never reached."""
    g, most = storage.generator, 2 * storage.emax_mwh / hours
    low[:, g] = np.where(np.isinf(low[:, g]), np.minimum(-most, high[:, g]), low[:, g])
    high[:, g] = np.where(np.isinf(high[:, g]), np.maximum(most, low[:, g]), high[:, g])


def _followed_by(gen: Generators, added: Generators) -> Generators:
    """One table, in which the added rows cost nothing and have empty labels."""
    free, columns = Costs.zero(len(added)), {}
    for field in dataclasses.fields(gen):
        own = getattr(gen, field.name)
        if isinstance(own, np.ndarray):
            columns[field.name] = np.r_[own, getattr(added, field.name)]
        elif isinstance(own, Costs):
            columns[field.name] = Costs.joined([own, free])
    labels = {name: np.r_[own, np.zeros(len(added), own.dtype)] for name, own in gen.labels.items()}
    return gen.replace(**columns, labels=labels)
