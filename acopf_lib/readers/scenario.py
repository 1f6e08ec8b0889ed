"""From a case and a user's scenario to the problem that is bounded."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.errors import InputError, warn
from acopf_lib.grid.case import Case, branch_rows
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.grid.security import Security
from acopf_lib.readers.load import load_case

if TYPE_CHECKING:
    from acopf_lib.readers.profiles.generators import Availability
    from acopf_lib.readers.profiles.periods import Periods


def scenario(
    case: Any,
    outage: int | str | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
    objective: str = "cost",
    *,
    storage: Any = None,
    availability: Any = None,
    units: Any = None,
    period_hours: float | None = None,
    secure: Any = None,
    redispatch: float | None = None,
    emergency: float | None = None,
    emergency_voltage: float | None = None,
) -> Horizon:
    """The case after its outages, over the periods of its profile, with its storage and units.

    The tables are files or DataFrames, and `profile` may also be `Loads`. Without a profile the
    case's own loads hold, for one period or for those of `availability`. A `Horizon` is kept.
    """
    tables, after = (storage, availability, units), (redispatch, emergency, emergency_voltage)
    if isinstance(case, Horizon):
        given = [branch_rows(outage) or None, profile, ramp, ramp_pmax, *tables, period_hours]
        given += [secure, *after]
        if any(part is not None for part in given) or objective not in (
            "cost",
            case.case.objective,
        ):
            warn(f"{case.case.name}: a Horizon is a whole problem, so its keywords are not used")
        return case
    network = load_case(case)
    if network.objective != objective:
        network = network.replace(objective=objective)
    if network.origin.has_default_costs and objective == "cost":
        warn(
            f"{network.name}: there are no costs, so as in runopp each MW generated costs 1; "
            "to bound the losses alone, use --objective losses"
        )
    if rows := branch_rows(outage):
        network = network.without_branch(rows)
    if secure is not None and secure is not False:
        others = {
            "profile": profile,
            "storage": storage,
            "availability": availability,
            "units": units,
        }
        return _secure(
            _horizon(network, profile_loads(None, network)[0], ramp, ramp_pmax, period_hours),
            secure,
            after,
            others,
        )
    for name, value in zip(("redispatch", "emergency", "emergency-voltage"), after, strict=True):
        if value is not None:
            raise InputError(f"--{name} is for the states after outages, so it needs --secure")
    for path in (profile, *tables):
        if isinstance(path, str | os.PathLike):
            network = network.replace(origin=network.origin.with_file(path))
    (loads, times), limits = profile_loads(profile, network), None
    if len(loads.mw) == 1 and all(table is None for table in tables):
        return _horizon(network, loads, ramp, ramp_pmax, period_hours)
    from acopf_lib.readers.fleet import generator_sheets, with_fleet
    from acopf_lib.readers.profiles.generators import read_availability
    from acopf_lib.readers.profiles.sheets import shown

    network, availability, units = generator_sheets(network, availability, units)
    if availability is not None:
        limits = read_availability(availability, network)
        loads = _over_same_periods(loads, limits, profile is None, period_hours)
        if times is not None and not times.begins_with(limits.times):
            starts = f"{shown(limits.times.start)}, and the profile at {shown(times.start)}"
            warn(f"{limits.name}: it begins at {starts}; their periods are paired in order")
    return with_fleet(
        _horizon(network, loads, ramp, ramp_pmax, period_hours), limits, storage, units
    )


def _secure(
    horizon: Horizon, secure: Any, after: tuple[float | None, ...], others: dict[str, Any]
) -> Horizon:
    from acopf_lib.readers.contingencies import is_file_name, read_contingencies

    case, (redispatch, emergency, margin) = horizon.case, after
    for name in (name for name, table in others.items() if table is not None):
        raise InputError(f"--secure is for one period of the case as it is, and takes no --{name}")
    if len(case.dc_lines) > len(case.generators):
        raise InputError(
            f"{case.name}: --secure cannot hold more DC lines than there are generators"
        )
    security = Security(read_contingencies(secure, case), redispatch, emergency, margin or 0.0)
    origin = case.origin.with_file(secure) if is_file_name(secure) else case.origin
    return dataclasses.replace(horizon, case=case.replace(origin=origin), security=security)


def _horizon(
    case: Case, loads: Loads, ramp: float | None, ramp_pmax: float | None, hours: float | None
) -> Horizon:
    loads = loads if hours is None else dataclasses.replace(loads, hours=hours)
    horizon = Horizon(case, loads, ramp, ramp_pmax)
    if len(horizon) == 1 and (ramp, ramp_pmax) != (None, None):
        warn("a ramp ties periods, and there is only one")
    return horizon


def profile_loads(profile: Any, case: Case) -> tuple[Loads, Periods | None]:
    """The loads of a file, a DataFrame or `Loads`, or else the case's; and any times they have."""
    if profile is None or isinstance(profile, Loads):
        return profile or Horizon.single(case).loads, None
    from acopf_lib.readers.profiles.loads import timed_profile

    return timed_profile(profile, case)


def _over_same_periods(
    loads: Loads, limits: Availability, repeat: bool, hours: float | None
) -> Loads:
    """The two tables are matched period by period. Without `hours`, their lengths must agree."""
    count, own = len(limits.pmax_mw), limits.hours
    if repeat:
        return Loads(np.tile(loads.mw, (count, 1)), np.tile(loads.mvar, (count, 1)), own or 1.0)
    if count != len(loads.mw):
        cause = f"it has {count} periods, but the profile has {len(loads.mw)}"
        raise InputError(f"{limits.name}: {cause}")
    if hours is None and own is not None and abs(own - loads.hours) > 1e-9:  # NaN is in no conflict
        cause = f"its periods last {own:g} h, but the profile's {loads.hours:g} h"
        raise InputError(f"{limits.name}: {cause}; to settle that, give --period-hours")
    return dataclasses.replace(loads, hours=own) if own and math.isnan(loads.hours) else loads
