"""Generators and DC lines as one list of scalar controls, so that no model treats them apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.grid.arrays import Complexes, Floats, Ints
from acopf_lib.grid.elements import Costs, DcLines, Generators


@dataclass(frozen=True, eq=False)
class Controls:
    """Outputs in MW or MVAr, each with limits and a cost.

    The order is: each generator's P, each generator's Q, then for the DC lines each P, each Q at
    the from end, each Q at the to end, and each fixed loss. Balances are numbered P then Q, so bus
    k of n has balances k and n + k. Control j injects into `balance[j]` with gain 1, and control
    `side_control[i]` also injects into `side_balance[i]` with gain `side_gain[i]`.
    """

    lower: Floats
    upper: Floats
    cost: Costs
    balance: Ints
    side_control: Ints
    side_balance: Ints
    side_gain: Floats

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def injections(self) -> tuple[Floats, tuple[Ints, Ints]]:
        """The matrix from controls to balances, as (gains, (balances, controls))."""
        return np.r_[np.ones(len(self)), self.side_gain], (
            np.r_[self.balance, self.side_balance],
            np.r_[np.arange(len(self)), self.side_control],
        )

    def revenue(self, price: Complexes) -> Floats:
        """What each control earns for a MW or MVAr of output, at these prices of P and Q."""
        gain, (balance, control) = self.injections
        earned = gain * np.r_[price.real, price.imag][balance]
        return np.asarray(np.bincount(control, earned, len(self)), float)


def controls_of(gen: Generators, dc: DcLines, bus_count: int) -> Controls:
    """List the controls of a network with `bus_count` buses."""
    n, g, d = bus_count, len(gen), len(dc)
    tied = ~np.isnan(gen.q_per_p)
    qmin, qmax = np.where(tied, 0.0, [gen.qmin_mvar, gen.qmax_mvar])
    dc_p = 2 * g + np.arange(d)
    costs = [(gen.p_cost, g), (gen.q_cost, g), (dc.cost, d), (None, 3 * d)]
    cost = Costs.joined([Costs.zero(size) if cost is None else cost for cost, size in costs])
    lower = np.r_[gen.pmin_mw, qmin, dc.pmin_mw, dc.qmin_from_mvar, dc.qmin_to_mvar, -dc.loss_mw]
    upper = np.r_[gen.pmax_mw, qmax, dc.pmax_mw, dc.qmax_from_mvar, dc.qmax_to_mvar, -dc.loss_mw]
    return Controls(
        lower=lower,
        upper=upper,
        # The only rounding here. A free output's price must equal its slope, so that is a double.
        cost=cost.straightened(where=np.isinf(lower) & np.isinf(upper)),
        balance=np.r_[gen.bus, n + gen.bus, dc.to_bus, n + dc.from_bus, n + dc.to_bus, dc.to_bus],
        side_control=np.r_[np.flatnonzero(tied), dc_p, dc_p],
        side_balance=np.r_[n + gen.bus[tied], dc.from_bus, dc.to_bus],
        side_gain=np.r_[gen.q_per_p[tied], np.full(d, -1.0), -dc.loss_share],
    )
