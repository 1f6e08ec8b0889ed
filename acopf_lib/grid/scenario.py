"""From a case and a user's scenario to the problem that is bounded."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.grid.load import load_case


def scenario(
    case: Any,
    outage: int | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
) -> Horizon:
    """`profile` is a file, a DataFrame or `Loads`. Without one there is a single period."""
    network = load_case(case)
    if rows := list(outage) if isinstance(outage, Iterable) else np.ravel(outage).tolist():
        network = network.without_branch(*rows)
    if profile is None:
        profile = Horizon.single(network).loads
    elif not isinstance(profile, Loads):
        from acopf_lib.grid.profiles import read_profile

        profile = read_profile(profile, network)
    return Horizon(network, profile, ramp, ramp_pmax)
