"""Where a generator can go next, and where it must be to get somewhere, in MW."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.grid.fleet import Fleet
from acopf_lib.grid.horizon import Horizon

IDLE_MW = 1e-4  # a smaller output is what an interior-point method leaves of zero


def reachable(horizon: Horizon, output: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest output in the period after `output`."""
    step = _step(horizon)
    if horizon.ramp is not None:
        step = np.minimum(step, horizon.ramp * abs(output))
    return _within_limits(horizon, output - step, output + step)


def lookahead_range(horizon: Horizon, guide: Floats) -> tuple[Floats, Floats]:
    """The outputs in the first period of `guide` from which all its later ones stay reachable.

    A guide is a schedule of outputs to steer by, such as the relaxation's. Where it breaks the
    ramps and leaves no such range, the side far from zero wins: under a relative ramp a unit that
    falls too far may never come back.
    """
    low, high = horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    for target in guide[:0:-1]:
        floor = _lowest_before(horizon, np.maximum(target, low))
        ceiling = -_lowest_before(horizon, -np.minimum(target, high))
        winner = np.where(floor > 0, floor, ceiling)
        low, high = _within_limits(horizon, *np.where(floor > ceiling, winner, [floor, ceiling]))
    return low, high


def upper_envelope(horizon: Horizon, pg_mw: Floats, low: Floats, high: Floats) -> Floats:
    """The least outputs that obey the ramps, and are no nearer to zero than these.

    So no period lacks the power that it needed. If limits stand in the way, some ramp stays broken.
    """
    signs = output_signs(horizon, pg_mw.sum(axis=0, keepdims=True)) if horizon.ramp else 1.0
    size = signs * np.clip(pg_mw * (abs(pg_mw) > IDLE_MW), low, high)
    size = np.maximum(size, 0) if horizon.ramp else size
    for t in range(len(size) - 1, 0, -1):
        size[t - 1] = np.maximum(size[t - 1], _lowest_before(horizon, size[t]))
    for t in range(1, len(size)):
        fall = np.fmin(
            _step(horizon), np.inf if horizon.ramp is None else horizon.ramp * size[t - 1]
        )
        size[t] = np.maximum(size[t], size[t - 1] - fall)
    return np.asarray(np.clip(np.where(horizon.ramped, signs * size, pg_mw), low, high))


def anchored(horizon: Horizon, guide: Floats, peak: int, at_peak: Floats) -> Floats:
    """The outputs nearest to `guide` that obey the ramps, going outward from one period's."""
    schedule = guide.copy()
    schedule[peak] = at_peak
    for t in range(peak + 1, len(guide)):
        schedule[t] = np.clip(guide[t], *reachable(horizon, schedule[t - 1]))
    for t in range(peak - 1, -1, -1):
        schedule[t] = np.clip(guide[t], *lookahead_range(horizon, schedule[t : t + 2]))
    return schedule


def storage_outputs(fleet: Fleet, guide: Floats, hours: float) -> Floats:
    """The storage's outputs in `guide`, changed only to keep its energy within limits."""
    unit, g = fleet.storage, fleet.storage.generator
    least, most = (hours * unit.filling_mw(p[:, g]) for p in (fleet.pmax_mw, fleet.pmin_mw))
    floors, ceilings = [np.maximum(unit.final_mwh, unit.emin_mwh)], [unit.emax_mwh]
    for low, high in zip(least[:0:-1], most[:0:-1], strict=True):
        floors.append(np.maximum(floors[-1] - high, unit.emin_mwh))
        ceilings.append(np.minimum(ceilings[-1] - low, unit.emax_mwh))
    energy = [unit.initial_mwh]
    for gain in np.clip(hours * unit.filling_mw(guide[:, g]), least, most):
        energy.append(np.clip(energy[-1] + gain, floors.pop(), ceilings.pop()))
    rate = np.diff(energy, axis=0) / hours
    output = np.where(rate > 0, -rate / unit.charge_efficiency, -rate * unit.discharge_efficiency)
    return np.asarray(np.clip(output, fleet.pmin_mw[:, g], fleet.pmax_mw[:, g]))


def output_signs(horizon: Horizon, guide: Floats) -> Floats:
    """The sign of each generator in each period. A relative ramp under 1 never lets it change."""
    gen = horizon.case.generators
    leaning = guide.sum(axis=0) + 0 * guide if (horizon.ramp or 0) <= 1 else guide
    return np.where((gen.pmin_mw < 0) & ((gen.pmax_mw <= 0) | (leaning < 0)), -1.0, 1.0)


def _lowest_before(horizon: Horizon, target: Floats) -> Floats:
    """The lowest output, on the same side of zero, from which one ramp gets up to `target`."""
    lowest, ramp = target - _step(horizon), horizon.ramp
    if ramp is None:
        return lowest
    below_zero = target / (1 - ramp) if ramp < 1 else -np.inf
    return np.maximum(lowest, np.where(target > 0, target / (1 + ramp), below_zero))


def _step(horizon: Horizon) -> Floats:
    capacity, share = horizon.capacity_mw, horizon.ramp_pmax
    return share * capacity if share else np.full(len(capacity), np.inf if share is None else 0.0)


def _within_limits(horizon: Horizon, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    gen = horizon.case.generators
    low, high = np.where(horizon.ramped, low, -np.inf), np.where(horizon.ramped, high, np.inf)
    return np.clip(low, gen.pmin_mw, gen.pmax_mw), np.clip(high, gen.pmin_mw, gen.pmax_mw)
