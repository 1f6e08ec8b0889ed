"""One period's Lagrangian, held as the weight that it puts on each of the network's quantities."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.proof.interval import Box, Interval, exact
from acopf_lib.proof.multipliers import Multipliers

ENDS = ("from", "to")


class Weights:
    """The Lagrangian is `constant`, plus each of these weights times its quantity.

    | Weight      | On                              | By     |
    |-------------|---------------------------------|--------|
    | `v`         | v = |V|²                        | bus    |
    | `v_at[end]` | v at one end of a branch        | branch |
    | `flow[end]` | the power S into that end       | branch |
    | `i2[end]`   | the squared current at that end | branch |
    | `w`         | w = V_from · conj(V_to)         | branch |
    | `injected`  | the squared current into a bus  | bus    |

    Quantities are in per unit, and a complex weight ω on X stands for Re(conj(ω) X). At first the
    weights are those of the power balances (1b) and (1c).
    With `shedding`, the terms must hold with any share of each load shed.
    """

    def __init__(
        self, case: Case, multipliers: Multipliers, load: Floats, shedding: bool = False
    ) -> None:
        self.case, self.multipliers, self._load, self.shedding = case, multipliers, load, shedding
        self.rests_on_load = False
        bus, branch = case.buses, case.branches
        self.bus_at = {"from": branch.from_bus, "to": branch.to_bus}
        self.vmin, self.vmax = exact(bus.vmin), exact(bus.vmax)

        price = Box.of(multipliers["balance"].real, multipliers["balance"].imag)
        zero = exact(np.zeros(len(branch)))
        self.v = price.re * bus.shunt_mw - price.im * bus.shunt_mvar
        self.flow = {end: (price * case.base_mva)[k] for end, k in self.bus_at.items()}
        self.v_at, self.i2 = dict.fromkeys(ENDS, zero), dict.fromkeys(ENDS, zero)
        self.w = Box(zero, zero)
        self.injected, self.constant = exact(np.zeros(len(bus))), exact(0.0)
        self.cone = self.w, zero.lo  # ω and γ, once the verifier has minimised over the branches

    @property
    def load(self) -> Floats:
        """MW and then MVAr, by bus. Weights whose terms have read them hold for no other loads."""
        self.rests_on_load = True
        return self._load

    def inequality(self, family: str, holds: Bools) -> tuple[Ints, Interval]:
        """The elements at which an inequality holds and has a positive multiplier; the multipliers.

        Any other multiplier counts as zero, which is what makes every certificate safe to read.
        """
        mu = self.multipliers.get(family, np.zeros(len(holds)))
        k = np.flatnonzero(holds & (mu > 0))
        return k, exact(mu[k])

    def on_branches(self, k: Ints, values: Interval) -> Interval:
        """Values on the branches k, and zero on the others."""
        return _scattered(k, values, len(self.case.branches))

    def on_buses(self, k: Ints, values: Interval) -> Interval:
        """Values on the buses k, and zero on the others."""
        return _scattered(k, values, len(self.case.buses))

    def add_to_w(self, k: Ints, weight: Box) -> None:
        """Add to the weight on w of the branches k."""
        if len(k):
            self.w += Box(self.on_branches(k, weight.re), self.on_branches(k, weight.im))


def _scattered(k: Ints, values: Interval, size: int) -> Interval:
    lo, hi = np.zeros((2, size))
    lo[k], hi[k] = values.lo, values.hi
    return Interval(lo, hi)
