"""What a certificate's multipliers are. docs/method.md states the constraint behind each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

# One period's multipliers by family. A family that is absent is zero.
Multipliers = Mapping[str, NDArray[Any]]

# A period may also hold squares |Σ factor · V_bus|², as three arrays with an entry for each term.
SQUARES = {"clique_square": int, "clique_bus": int, "clique_factor": complex}

# family: (the table with one multiplier for each row, the multiplier's type)
FAMILIES: dict[str, tuple[str, type]] = {
    "balance": ("buses", complex),
    "drop": ("branches", float),
    "thermal_from": ("branches", complex),
    "thermal_to": ("branches", complex),
    "parallel": ("branches", complex),
    **dict.fromkeys(
        [
            "current_from",
            "current_to",
            "i2_limit",
            "secant_from",
            "secant_to",
            "pendant_from",
            "pendant_to",
            "c_min",
            "c_max",
            "s_min",
            "s_max",
            "angle_min",
            "angle_max",
            "lifted_low",
            "lifted_high",
        ],
        ("branches", float),
    ),
    # These tie a period to the one before it.
    **dict.fromkeys(
        ["ramp_up", "ramp_down", "ramp_pmax_up", "ramp_pmax_down"], ("generators", float)
    ),
}

# The solution that came with the multipliers. A warm start begins there; the verifier ignores it.
STARTS: dict[str, tuple[str, type]] = {
    "start_v": ("buses", float),
    "start_power": ("branches", complex),
    "start_current": ("branches", float),
}

BY_ELEMENT = FAMILIES | STARTS
