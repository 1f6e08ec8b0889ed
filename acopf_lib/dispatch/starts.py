"""Points from which to start a local solve of the AC model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu

from acopf_lib.base.arrays import Bools, Complexes, Floats, Table
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.feasibility import bus_angles


@dataclass(frozen=True, eq=False, kw_only=True)
class Shadows(Table):
    """By period, the $/h that one more unit of an upper limit saves; negative for a lower limit.

    The units are p.u., MW or MVAr, MVA and degrees. `rating` has the from end in its real part.
    A spread is about how far other multipliers lie that would serve the same optimum.
    """

    voltage: Floats
    control: Floats
    rating: Complexes
    angle: Floats
    price_spread: Complexes
    rating_spread: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Polar(Table):
    """One row for each period: angles in radians, |V|, and controls in MW and MVAr."""

    angle: Floats
    magnitude: Floats
    controls: Floats
    price: Complexes  # $/MWh + j $/MVArh, or NaN
    shadows: Shadows | None = None

    @property
    def voltage(self) -> Complexes:
        """The complex voltages, by period and bus."""
        return np.asarray(self.magnitude * np.exp(1j * self.angle))


def relaxed_start(case: Case, relaxed: Relaxed) -> Polar:
    """The relaxation's magnitudes, controls and prices, with the angles that fit it best."""
    branch = case.branches
    product = relaxed.v[:, branch.from_bus] / branch.tap**2 - branch.z.conj() * relaxed.power
    across = np.angle(product) + _shifts(case)
    magnitude = np.sqrt(np.clip(relaxed.v, case.buses.vmin**2, case.buses.vmax**2))
    angle = fitted_angles(case, across)
    return Polar(angle=angle, magnitude=magnitude, controls=relaxed.controls, price=relaxed.price)


def point_start(case: Case, voltage: Complexes, controls: Floats, price: Complexes) -> Polar:
    """An AC point, with each reference bus turned to the angle 0 that the model gives it."""
    angle = np.array([bus_angles(case, period) for period in voltage])
    angle -= angle[:, case.reference_buses[case.islands]]
    return Polar(angle=angle, magnitude=abs(voltage), controls=controls, price=price)


def flat_start(horizon: Horizon) -> Polar:
    """Voltages near 1 that drive little power through phase shifters, and controls mid-range."""
    case, controls = horizon.case, horizon.case.controls
    angle = fitted_angles(case, _shifts(case)[None])[0]
    middle = np.clip(0, controls.lower, controls.upper)
    finite = ~controls.unlimited.any(axis=1)
    middle[finite] = (controls.lower[finite] + controls.upper[finite]) / 2
    return _repeated(horizon, angle, np.ones(len(angle)), middle)


def stored_start(horizon: Horizon) -> Polar:
    """The operating point in the case's file."""
    case, bus, gen = horizon.case, horizon.case.buses, horizon.case.generators
    angle = np.radians(bus.va_deg - bus.va_deg[case.reference_buses][case.islands])
    controls = np.r_[gen.pg_mw, gen.qg_mvar, np.zeros(4 * len(case.dc_lines))]
    return _repeated(horizon, angle, bus.vm, controls)


def random_start(horizon: Horizon, seed: int) -> Polar:
    """The flat start, with each magnitude, and each control that has limits, drawn within them."""
    case, flat, rng = horizon.case, flat_start(horizon), np.random.default_rng(seed)
    controls, limited = flat.controls[0].copy(), ~case.controls.unlimited.any(axis=1)
    controls[limited] = rng.uniform(case.controls.lower[limited], case.controls.upper[limited])
    magnitude = rng.uniform(*np.clip([[0.8], [1.2]], case.buses.vmin, case.buses.vmax))
    return _repeated(horizon, flat.angle[0], magnitude, controls)


def _shifts(case: Case) -> Floats:
    """Phase shifts in radians, with whole turns added so that those round a cycle cancel.

    Transformers of 330° and −30° are alike, and must not pull the fitted angles a turn apart.
    """
    branch, n = case.branches, len(case.buses)
    shift = np.radians(branch.shift_deg)
    if abs(shift).sum() <= np.pi:
        return np.asarray(shift)
    ends = np.sort([branch.from_bus, branch.to_bus], axis=0).astype(np.int32)
    ends, rows = np.unique(ends, axis=1, return_index=True)
    tree = minimum_spanning_tree(sparse.csr_array((rows + 1.0, tuple(ends)), shape=(n, n)))
    angle = fitted_angles(case, shift[None], np.isin(np.arange(len(branch)) + 1, tree.data))[0]
    turns = np.round((angle[branch.from_bus] - angle[branch.to_bus] - shift) / (2 * np.pi))
    return np.asarray(shift + 2 * np.pi * turns)


def fitted_angles(case: Case, across: Floats, among: Bools | bool = True) -> Floats:
    """Bus angles whose differences are nearest to `across`, by least squares with weights 1 / |z|.

    With these weights the misfit drives power round cycles, and leaves the balances nearly intact.
    """
    branch, n, m = case.branches, len(case.buses), len(case.branches)
    entries = np.tile(np.arange(m), 2), np.r_[branch.from_bus, branch.to_bus]
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], m), entries), shape=(m, n))
    weighted = incidence.T @ sparse.diags_array(among / abs(branch.z), shape=(m, m))
    grounded = sparse.diags_array(np.isin(np.arange(n), case.reference_buses).astype(float))
    laplacian = sparse.csc_matrix(weighted @ incidence + grounded)
    return np.asarray(splu(laplacian).solve(weighted @ across.T).T)


def _repeated(horizon: Horizon, angle: Floats, magnitude: Floats, controls: Floats) -> Polar:
    case, shape = horizon.case, (len(horizon), 1)
    return Polar(
        angle=np.tile(angle, shape),
        magnitude=np.tile(np.clip(magnitude, case.buses.vmin, case.buses.vmax), shape),
        controls=np.tile(np.clip(controls, case.controls.lower, case.controls.upper), shape),
        price=np.full(horizon.loads.mw.shape, np.nan + 0j),
    )
