"""Prices as a market reads them: their three parts, and what a branch's rating is worth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.lagrangian import in_service
from acopf_lib.proof.multipliers import Multipliers

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch

LOOSE = 0.01  # a price is not unique if another would serve that differs by this share
NOISE = 1e-6  # of the usual price: what a solver leaves on a limit that does not bind


class AcPrices(NamedTuple):
    """Columns for the tables of buses and of branches. `note` says why one has no number."""

    buses: dict[str, Any]
    branches: dict[str, Any]


def ac_prices(horizon: Horizon, dispatch: Dispatch | None) -> AcPrices:
    """The dispatch's prices by period, with NaN for each that is unknown or not unique."""
    names = "ac_price", "ac_reactive_price", "ac_energy_price", "ac_loss_price"
    if dispatch is None or dispatch.shadows is None:
        note = {"note": "no dispatch" if dispatch is None else "the dispatch is no optimum"}
        blank = dict.fromkeys([*names, "ac_congestion_price"], np.nan)
        return AcPrices(blank | note, {"ac_shadow_price": np.nan} | note)
    from acopf_lib.dispatch.power_flow import marginal_losses

    case, price, shadows = horizon.case, dispatch.price, dispatch.shadows
    usual = np.median(abs(price.real)) or abs(price).max()

    def unique(value: Floats, spread: Floats) -> Floats:
        return np.where(spread > LOOSE * np.maximum(abs(value), usual) + NOISE, np.nan, value)

    p, q = (
        unique(price.real, shadows.price_spread.real),
        unique(price.imag, shadows.price_spread.imag),
    )
    energy = np.where(np.isnan(p), np.nan, p[:, case.reference_buses[case.islands]])
    loss = energy * [marginal_losses(case, voltage) for voltage in dispatch.voltage]
    values = p - case.load_credit, q, energy - case.load_credit, loss
    buses = dict(zip(names, values, strict=True)) | {"ac_congestion_price": p - energy - loss}
    both = shadows.rating.real + shadows.rating.imag
    saved = unique(np.where(both > NOISE * usual, both, 0), shadows.rating_spread)
    branches = {"ac_shadow_price": saved, "note": np.where(np.isnan(saved), "not unique", "")}
    return AcPrices(buses | {"note": np.where(np.isnan(q + loss), "not unique", "")}, branches)


def rating_slopes(horizon: Horizon, blocks: Sequence[Multipliers]) -> Floats:
    """By block and branch, the $/h by which a certificate's bound falls for one more MVA."""
    slopes = np.zeros((len(blocks), len(horizon.case.branches)))
    for slope, network, given in zip(slopes, horizon.networks, blocks, strict=True):
        there = np.isin(horizon.case.branches.id, network.branches.id)
        slope[there] = _rating_slope(network, in_service(given, there))
    return np.where(slopes > NOISE * abs(blocks[0]["balance"]).mean(), slopes, 0)


def _rating_slope(case: Case, given: Multipliers) -> Floats:
    """A limit is in the rows on |S|, on |I|², and on the secant of rating² / v."""
    branch, bus, mu = case.branches, case.buses, defaultdict(lambda: np.zeros(1), given)
    rating, current = (
        np.nan_to_num([branch.rating_mva, branch.current_mva], posinf=0) / case.base_mva
    )
    slope = np.zeros(len(branch))
    for end, at in [("from", branch.from_bus), ("to", branch.to_bus)]:
        low, high = np.where(bus.vmin > 0, bus.vmin**2, np.inf)[at], bus.vmax[at] ** 2
        secant = 1 / low + 1 / high - given.get("start_v", bus.vmax**2)[at] / (low * high)
        on_square = mu[f"secant_{end}"] * secant + mu["i2_limit"] / low * (end == "from")
        slope += abs(mu[f"thermal_{end}"]) + 2 * (
            rating * on_square + current * mu[f"current_{end}"]
        )
    return slope / case.base_mva
