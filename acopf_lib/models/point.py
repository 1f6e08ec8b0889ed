"""A relaxation's solution, in terms that do not depend on how it was found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats, Table, default


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxed(Table):
    """One row for each period. This is not a dispatch: it need not satisfy the AC equations."""

    v: Floats  # |V|² at each bus
    power: Complexes  # p + jq into each branch's series impedance, per unit
    current: Floats  # l, the squared current in it
    controls: Floats  # MW and MVAr, in the order of `case.controls`
    price: Complexes  # $/MWh + j $/MVArh at each bus
    side: Floats = default(np.nan)  # the horizon's side variables, if it has any
