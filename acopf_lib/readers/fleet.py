"""A horizon with the user's availability, storage and units, and with a net's own storage."""

from __future__ import annotations

from typing import Any

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError, warn
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.fleet import Fleet, Storage, Units
from acopf_lib.grid.horizon import Horizon
from acopf_lib.readers.matpower.network import generator_rows, with_generator_rows
from acopf_lib.readers.pandapower.saved import SavedNet
from acopf_lib.readers.profiles.generators import (
    Availability,
    availability_sheet,
    read_storage,
    read_units,
    units_sheet,
)
from acopf_lib.readers.profiles.roster import Roster
from acopf_lib.readers.profiles.sheets import Sheet

Sheets = tuple[Sheet | None, Sheet | None]


def generator_sheets(case: Case, availability: Any, units: Any) -> tuple[Case, *Sheets]:
    """The two tables, and the case with every generator that they name in service.

    A case often has its wind out of service, and a unit that is off may be started.
    """
    roster = Roster(case.name, *generator_rows(case))
    none = None, np.empty(0, int)
    limits, limited = none if availability is None else availability_sheet(availability, roster)
    switches, switched = none if units is None else units_sheet(units, roster)
    idle = np.setdiff1d(np.r_[limited, switched], case.generators.id)
    if limits is not None and len(woken := np.setdiff1d(idle, switched)):
        names = listed([f"generator row {row}" for row in woken])
        limits.warn(f"it puts in service what the case has out of service: {names}")
    return with_generator_rows(case, idle) if len(idle) else case, limits, switches


def with_fleet(
    horizon: Horizon, limits: Availability | None, storage: Any, units: Sheet | None
) -> Horizon:
    """`storage` is a file, a DataFrame or None. With nothing to add, nothing changes."""
    case, gen = horizon.case, horizon.case.generators
    stored = _own_storage(case) if len(horizon) > 1 else Storage(generator=np.empty(0, int))
    low, high = (np.tile(limit, (len(horizon), 1)) for limit in (gen.pmin_mw, gen.pmax_mw))
    if limits is not None:
        # What is not controllable cannot be curtailed either.
        output = np.where(gen.controllable, np.nan, limits.pmax_mw)
        given = np.where(np.isnan(limits.pmin_mw), output, limits.pmin_mw), limits.pmax_mw
        low, high = np.where(np.isnan(given), [low, high], given)
    switched = Units(generator=np.empty(0, int))
    if units is not None:
        switched = read_units(units, case, low.min(axis=0), high.max(axis=0))
    # Where less than Pmin is available a unit is off if it may be, and else gives all of it.
    may_stop, elapsed = np.zeros(low.shape, bool), np.arange(len(low)) * horizon.loads.hours
    owed = np.where(switched.initial_hours > 0, switched.min_up - switched.initial_hours, 0)
    may_stop[:, switched.generator] = ~switched.must_run & (elapsed[:, None] >= owed - 1e-6)
    low = np.where(may_stop, low, np.minimum(low, high))
    if storage is not None:
        added, more = read_storage(storage, case)
        gen, stored = gen + added, stored + more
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
    if (moves & tracked).any() and isinstance(saved := case.origin.tables, SavedNet):
        losses = saved.opened(["storage"])["storage"].filter(regex="effic|discharge|loss")
        for column, cells in losses.items():
            lossless = [1, 100] if "effic" in column else [0]
            lossy = cells.index[cells.notna() & ~cells.isin(lossless)]
            cause = f"the {column} of {{}} is not used; only a table of storage has losses"
            _warn(case, moves & tracked & np.isin(gen.labels["index"], lossy), cause)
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
        warn(f"{case.name}: {message.format(names)}")


def _limit_unlimited_storage(low: Floats, high: Floats, storage: Storage, hours: float) -> None:
    """A side row needs finite limits. Twice a unit's energy in one period is never reached."""
    g, most = storage.generator, 2 * storage.emax_mwh / hours
    low[:, g] = np.where(np.isinf(low[:, g]), np.minimum(-most, high[:, g]), low[:, g])
    high[:, g] = np.where(np.isinf(high[:, g]), np.maximum(most, low[:, g]), high[:, g])
