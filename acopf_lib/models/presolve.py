"""Rows that the others imply, so that a solver need not see them."""

from __future__ import annotations

import dataclasses

import numpy as np

from acopf_lib.algebra.program import Constraint, Program
from acopf_lib.base.arrays import Bools
from acopf_lib.models.variables import Variables

_WEDGE = ("angle_min", "angle_max", "lifted_low", "lifted_high")


def without_implied_rows(program: Program, x: Variables) -> Program:
    """Drop the angle rows of each branch whose cone and rating already keep it inside its wedge."""
    rows = {c.name: len(c.where) for c in program.constraints}
    if rows.get("branch_cone") != len(x.z) or "secant_from" not in rows:
        return program
    needed = ~rating_keeps_angle(x)

    def thinned(c: Constraint) -> Constraint:
        return dataclasses.replace(c, rows=c.rows[needed[c.where]], where=c.where[needed[c.where]])

    constraints = [thinned(c) if c.name in _WEDGE else c for c in program.constraints]
    return dataclasses.replace(program, constraints=constraints)


def rating_keeps_angle(x: Variables) -> Bools:
    """Whether Re(w e^{−jφ}) ≥ cos δ |V_from| |V_to| follows, for the wedge φ ± δ, from the rating.

    Let the voltage across z be at most t times that at either end. Then w is within asin t of the
    shift, and |w| ≥ (1 − t² / 2) |V_from| |V_to|.
    """
    bus, branch = x.case.buses, x.case.branches
    near, far = bus.vmin[branch.from_bus] / branch.tap, bus.vmin[branch.to_bus]
    with np.errstate(all="ignore"):
        current = branch.rating_mva / x.case.base_mva / near
        current += abs(x.y_from) * bus.vmax[branch.from_bus] / branch.tap
        t = abs(x.z) * current / np.minimum(near, far)
        low, high = np.radians([branch.angle_min_deg, branch.angle_max_deg])
        turn = np.arcsin(t) + abs(np.radians(branch.shift_deg) - (low + high) / 2)
        return np.asarray(
            (turn < np.pi / 2) & ((1 - t**2 / 2) * np.cos(turn) >= np.cos((high - low) / 2))
        )
