"""An operating point as a user gives it, which may leave voltages and outputs to a power flow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Table
from acopf_lib.grid.case import Case


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(Table):
    """One row for each period, and NaN for what is not given. `on` is each generator's state."""

    vm: Floats
    va_deg: Floats
    controls: Floats  # MW and MVAr, in the order of `case.controls`
    on: Bools

    @classmethod
    def of(
        cls, case: Case, vm: Floats, va_deg: Floats, p: Floats, q: Floats, dc: Floats, on: Bools
    ) -> Point:
        """`dc` holds the power that each DC line is sent, and the Q that its two ends inject."""
        gen, fixed_loss = case.generators, np.tile(-case.dc_lines.loss_mw, (len(p), 1))
        # At a constant power factor, the control is only what Q has beyond its share of P.
        beyond = np.where(np.isnan(gen.q_per_p), q, np.nan_to_num(q - gen.q_per_p * p))
        controls = np.hstack([p, np.where(on, beyond, np.nan_to_num(beyond)), *dc, fixed_loss])
        return cls(vm=vm, va_deg=va_deg, controls=controls, on=on)
