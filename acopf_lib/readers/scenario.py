"""From a case and a user's scenario to the problem that is bounded."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import Any

from acopf_lib.base.errors import InputWarning
from acopf_lib.grid.case import Case, branch_rows
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.readers.load import load_case


def scenario(
    case: Any,
    outage: int | str | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
    objective: str = "cost",
) -> Horizon:
    """The case after its outages, over the periods of its profile.

    `profile` is a file, a DataFrame or `Loads`. Without one there is a single period.
    """
    network = load_case(case)
    if network.objective != objective:
        network = network.replace(objective=objective)
    if rows := branch_rows(outage):
        network = network.without_branch(rows)
    if profile is None:
        profile = Horizon.single(network).loads
    elif not isinstance(profile, Loads):
        from acopf_lib.readers.profiles.loads import read_profile

        path, profile = profile, read_profile(profile, network)
        if isinstance(path, str | os.PathLike):
            network = network.replace(origin=network.origin.with_file(path))
    horizon = Horizon(network, profile, ramp, ramp_pmax)
    if len(horizon) > 1:
        _warn_of_storage(network)
    return horizon


def _warn_of_storage(case: Case) -> None:
    """Name each storage unit that can move power, since several periods would drain or fill it."""
    gen = case.generators
    if "element" not in gen.labels:
        return
    active = (gen.labels["element"] == "storage") & ((gen.pmin_mw != 0) | (gen.pmax_mw != 0))
    if units := ", ".join(f"storage {index}" for index in gen.labels["index"][active]):
        message = (
            f"{case.name}: the energy of {units} is ignored: a unit may charge or discharge in "
            "every period, whatever it holds, so the cost can be too low"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
