"""Quadratic costs under their tangents, which makes the exported model a linear program."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from acopf_lib.algebra.program import Program, Space, nonnegative
from acopf_lib.base.arrays import Floats
from acopf_lib.models.model import Model
from acopf_lib.models.variables import Variables
from acopf_lib.proof.controls import link_terms
from acopf_lib.proof.multipliers import Multipliers

_SHARES = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
STEPS = np.r_[-_SHARES[::-1], 0, _SHARES]  # from the best output, as shares of the control's range


def with_linear_costs(model: Model, multipliers: Sequence[Multipliers]) -> Model:
    """One tangent touches at the output that is best at the multipliers' prices, so the model keeps
    the value that they prove. The others are closest together around it."""
    controls = model.horizon.case.controls
    periods = []
    ramps = link_terms(model.horizon, multipliers).on_controls
    for program, given, ramp in zip(model.periods, multipliers, ramps, strict=True):
        margin = controls.revenue(given["balance"]) - controls.cost.linear
        if ramp is not None:
            margin[: len(ramp.lo)] -= ramp.lo
        periods.append(_under_tangents(program, model.x, margin))
    return model.with_periods(periods)


def _under_tangents(program: Program, x: Variables, margin: Floats) -> Program:
    """a · P² gives way to a variable that is at least a · P₀ (2P − P₀), for each P₀."""
    controls, base = x.case.controls, x.case.base_mva
    k = np.flatnonzero((controls.cost.quadratic > 0) & (controls.lower < controls.upper))
    a, low, high = controls.cost.quadratic[k], controls.lower[k], controls.upper[k]
    best = np.clip(margin[k] / (2 * a), low, high)
    span = np.minimum(high - low, 10 * np.maximum(abs(best), base))
    touching = np.clip(best + STEPS[:, None] * span, low, high).T
    which, step = np.nonzero(np.diff(touching, prepend=-np.inf))
    p0 = touching[which, step] / base

    space = Space([dataclasses.replace(v, quadratic=0 * v.quadratic) for v in program.variables])
    square = space.add("square", k, lower=0, linear=a * base**2)
    above = square[which] - p0 * (2 * x.controls[k[which]] - p0)
    rows = nonnegative("square", above, k[which])
    return dataclasses.replace(program, variables=space.variables).subject_to(rows)
