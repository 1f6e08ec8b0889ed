"""The least-violation model, whose multipliers prove that a case is infeasible."""

from __future__ import annotations

import dataclasses

import numpy as np

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space
from acopf_lib.models.model import Model

MISMATCH_PRICE = 100.0  # for each MW or MVAr that shedding cannot balance; shedding costs 1


def least_shedding(model: Model) -> Model:
    """Minimise the MW of load shed at constant power factor. Generation is free."""
    loads, base = model.horizon.loads, model.horizon.case.base_mva
    n = loads.mw.shape[1]

    def elastic(program: Program, t: int) -> Program:
        free = [
            dataclasses.replace(v, linear=0 * v.linear, quadratic=0 * v.linear)
            for v in program.variables
        ]
        space, k, every = Space(free), np.flatnonzero(loads.mw[t] > 0), np.arange(2 * n)
        share = space.add("shed", k, 0, 1, linear=loads.mw[t, k])
        relief = Affine.stacked(
            [(share * load[t, k] / base).summed(k, n) for load in (loads.mw, loads.mvar)]
        )
        for name, sign in [("shortage", 1), ("surplus", -1)]:
            relief += sign * space.add(name, every, 0, linear=MISMATCH_PRICE * base)
        return Program(space.variables, program.constraints).adding_to("balance", relief)

    return model.with_periods([elastic(program, t) for t, program in enumerate(model.periods)])
