"""From a case and a user's scenario to the problem that is bounded."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from acopf_lib.grid.case import branch_rows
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
    """`profile` is a file, a DataFrame or `Loads`. Without one there is a single period."""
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
    return Horizon(network, profile, ramp, ramp_pmax)
