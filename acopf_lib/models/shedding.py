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

    def elastic(program: Program, t: int) -> Program:
        program, k = least_mismatch(program, MISMATCH_PRICE * base), np.flatnonzero(loads.mw[t] > 0)
        space, n = Space(program.variables), loads.mw.shape[1]
        share = space.add("shed", k, 0, 1, linear=loads.mw[t, k])
        relief = [(share * load[t, k] / base).summed(k, n) for load in (loads.mw, loads.mvar)]
        shed = Program(space.variables, program.constraints)
        return shed.adding_to("balance", Affine.stacked(relief))

    return model.with_periods([elastic(program, t) for t, program in enumerate(model.periods)])


def least_mismatch(program: Program, price: float) -> Program:
    """One block's program with no costs, but this price for each unit by which a balance fails."""
    free = [
        dataclasses.replace(v, linear=0 * v.linear, quadratic=0 * v.linear)
        for v in program.variables
    ]
    space, (balance,) = Space(free), (c for c in program.constraints if c.name == "balance")
    short, over = (
        space.add(name, np.arange(len(balance.rows)), 0, linear=price)
        for name in ("shortage", "surplus")
    )
    return Program(space.variables, program.constraints).adding_to("balance", short - over)
