"""The limits that a bus's injection puts on its current. `proof/nodal.py` derives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Program, Space, nonnegative
from acopf_lib.base.arrays import Bools, Complexes, Floats
from acopf_lib.grid.case import Case
from acopf_lib.models.model import Model
from acopf_lib.models.variables import Variables

ROOM = 1e-5  # added to each row for the solver, since I = 0 would leave it no interior
HUGE = 1e3  # per unit: an injection's limit that gives no useful row
PLANES = ("nodal_low", "nodal_high")


class Plane(NamedTuple):
    """`slope` · |I|² ≤ `ceiling` at each bus where it `holds`. `size` is about the largest |I|²."""

    slope: Floats
    ceiling: Affine
    holds: Bools
    size: Floats


def admittance_matrix(case: Case) -> csr_array:
    """Y, such that Y V is the current that each bus sends into its branches and its shunt."""
    bus, branch, n = case.buses, case.branches, len(case.buses)
    f, t, every = branch.from_bus, branch.to_bus, np.arange(n)
    values = [
        (1 / branch.z + branch.g_from + 1j * branch.b_from) / branch.tap**2,
        -1 / (branch.z * branch.ratio.conj()),
        -1 / (branch.z_back * branch.ratio),
        1 / branch.z_back + branch.g_to + 1j * branch.b_to,
        (bus.shunt_mw + 1j * bus.shunt_mvar) / case.base_mva,
    ]
    places = np.r_[f, f, t, t, every], np.r_[f, t, f, t, every]
    return csr_array((np.concatenate(values), places), (n, n))


@np.errstate(all="ignore")
def planes(x: Variables, load: Complexes) -> dict[str, Plane]:
    """McCormick's two planes under |I|² v, each set against the secants of P² + Q²."""
    case, n = x.case, len(x.case.buses)
    bus, branch, controls = case.buses, case.branches, case.controls
    gain, (balance, control) = controls.injections
    outputs = np.sort(gain * np.array([controls.lower, controls.upper])[:, control], axis=0)
    low, high = (
        (np.bincount(balance, end, 2 * n) - np.r_[load.real, load.imag]).reshape(2, n)
        / case.base_mva
        for end in outputs
    )
    finite = np.maximum(-low, high).max(axis=0) < HUGE
    low, high = np.where(finite, [low, high], 0.0)
    least = (np.clip(0, low, high) ** 2).sum(axis=0) / bus.vmax**2
    most = (np.maximum(-low, high) ** 2).sum(axis=0) / bus.vmin**2

    injected = x.flow_from.summed(branch.from_bus, n) + x.flow_to.summed(branch.to_bus, n)
    injected += x.v * (bus.shunt_mw - 1j * bus.shunt_mvar) / case.base_mva
    sigma = injected.real * (low + high)[0] + injected.imag * (low + high)[1]
    sigma -= (low * high).sum(axis=0)
    # With a fixed injection the two planes are one.
    varies = finite & (low < high).any(axis=0) & np.isfinite(most)
    most = np.where(np.isfinite(most), most, 0.0)
    corners = [(bus.vmin**2, least, finite & (bus.vmin > 0)), (bus.vmax**2, most, varies)]
    return {
        name: Plane(a, sigma - b * (x.v - a), holds, most)
        for name, (a, b, holds) in zip(PLANES, corners, strict=True)
    }


def with_nodal_limits(model: Model) -> Model:
    """Both rows at every bus, in a new variable |I|² that only a semidefinite solve can tie."""
    loads, programs = model.horizon.loads, []
    for program, mw, mvar in zip(model.periods, loads.mw, loads.mvar, strict=True):
        space, rows, every = Space(program.variables), [], np.arange(len(mw))
        current = space.add("injected", every)
        for name, (slope, ceiling, holds, size) in planes(model.x, mw + 1j * mvar).items():
            k = every[holds]
            row = (ceiling - slope * current + ROOM)[k]
            rows.append(nonnegative(name, row, k, np.maximum(size[k], 1)))
        programs.append(Program(space.variables, [*program.constraints, *rows], program.fixed_cost))
    return model.with_periods(programs)
