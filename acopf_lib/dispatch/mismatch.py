"""The power that a point's balances lack, and a price at which a solver may leave it so."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.dispatch.starts import Polar
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.nodal import admittance_matrix
from acopf_lib.proof.feasibility import largest_violation


def injections(horizon: Horizon, controls: Floats) -> Complexes:
    """Generation less load, in MW + j MVAr by period and bus."""
    gain, (balance, control) = horizon.case.controls.injections
    size = 2 * len(horizon.case.buses)
    p, q = np.hsplit(
        np.array([np.bincount(balance, gain * row[control], size) for row in controls]), 2
    )
    return np.asarray(p - horizon.loads.mw + 1j * (q - horizon.loads.mvar))


def shortage(horizon: Horizon, point: Polar) -> Complexes:
    """What each bus sends into the network, less what it has to send."""
    case, voltage = horizon.case, point.voltage
    carried = case.base_mva * voltage * (voltage @ admittance_matrix(case).T).conj()
    return np.asarray(carried - injections(horizon, point.controls))


def described(horizon: Horizon, point: Polar) -> str:
    """The largest mismatch and its place, and the sum of all, in one line."""
    short = shortage(horizon, point)
    parts = np.array([short.real, short.imag])
    kind, period, bus = map(int, np.unravel_index(abs(parts).argmax(), parts.shape))
    most, (mw, mvar) = parts[kind, period, bus], abs(parts).sum(axis=(1, 2))
    when = f" in period {period}" * (len(horizon) > 1)
    amount = f"{abs(most):.3g} {('MW', 'MVAr')[kind]} too {'little' if most > 0 else 'much'}"
    total = f"in all, the balances miss by {mw:.3f} MW and {mvar:.3f} MVAr"
    return f"{describe(horizon.case.buses, bus)} has {amount}{when}; {total}"


def where_stalled(horizon: Horizon, point: Polar) -> str:
    """What is most wrong at a point that is no optimum, where a limit may be broken too."""
    worst = largest_violation(horizon, point.voltage, point.controls)
    broken = f"it breaks the {worst.kind} of {worst.element}"
    fault = described(horizon, point) if worst.kind.endswith("balance") else broken
    return f"where the solver stopped short, {fault}"


def dearest_cost(horizon: Horizon) -> float:
    """The highest average cost or bid at full output, or at the whole load, in $/MWh."""
    controls = horizon.with_true_costs.controls
    bids = np.minimum(controls.lower, 0)[controls.pg][~controls.unlimited[controls.pg, 0]]
    load = (abs(horizon.loads.mw).sum(axis=1).max() - bids.sum()) or horizon.case.base_mva
    most = np.minimum(np.maximum(controls.upper, -controls.lower), load)
    output = np.clip(np.where(controls.upper > 0, most, -most), controls.lower, controls.upper)
    average = abs(controls.cost.at(output))[output != 0] / abs(output[output != 0])
    return float(average.max(initial=0)) or 1.0
