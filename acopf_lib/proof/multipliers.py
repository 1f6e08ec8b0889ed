"""What a certificate's multipliers are. `families.py` declares each family of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

# One period's multipliers by family. A family that is absent is zero.
Multipliers = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Family:
    """A family of constraints, with one multiplier for each row of one of the case's tables.

    The models name their rows after it, and a saved file stores its multipliers under that name.
    """

    name: str
    element: Literal["buses", "branches", "generators"]
    dtype: type = float
    in_mw: bool = False  # the verifier states the rows in MW, where the models have per unit
    ties_periods: bool = False  # the rows join a period to the one before it


# A period may also hold squares |Σ factor · V_bus|², as three arrays with an entry for each term.
SQUARES = {"clique_square": int, "clique_bus": int, "clique_factor": complex}

# The solution that came with the multipliers. A warm start begins there; the verifier ignores it.
STARTS = {
    start.name: start
    for start in [
        Family("start_v", "buses"),
        Family("start_power", "branches", complex),
        Family("start_current", "branches"),
        Family("start_output", "generators", complex),
    ]
}
