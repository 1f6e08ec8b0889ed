"""The voltages and outputs that follow from set points, by Newton's method."""

from __future__ import annotations

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from acopf_lib.base.arrays import Bools, Complexes, Floats
from acopf_lib.dispatch.mismatch import injections
from acopf_lib.dispatch.starts import Polar, flat_start
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.point import Point
from acopf_lib.models.nodal import admittance_matrix

ITERATIONS = 40
SWITCHES = 5  # power flows, between which buses are let go at their limits on Q
SOLVED = 1e-10  # the largest mismatch, in per unit
WIDE_MW = 1e5  # the range of an output with no limits, when several share a balance


def completed(horizon: Horizon, point: Point) -> Point:
    """The point with nothing missing. If a power flow fails, its balances show the mismatch."""
    parts = (_completed(horizon.window(t, t + 1), point[t : t + 1]) for t in range(len(horizon)))
    return Point.joined([*parts])


def _completed(period: Horizon, point: Point) -> Point:
    """A missing angle is set by its bus's balance of P, and a missing magnitude by that of Q.

    Outputs that are missing then take up what is left of their balances.
    """
    case, n = period.case, len(period.case.buses)
    vm, va, outputs = _with_slacks(period, point)
    missing, y = np.isnan(outputs), admittance_matrix(case)
    given = injections(period, np.nan_to_num(outputs)[None])[0] / case.base_mva
    voltage, free = _first_voltages(period, y, vm, va), np.isnan(np.r_[va, vm])
    if np.isnan(vm).all():  # it is far safer to hold the generators' voltages at first
        held = np.isin(np.arange(2 * n), n + case.generators.bus)
        voltage = _newton(y, given, voltage, free & ~held)
    voltage = _newton(y, given, voltage, free)

    outputs[missing] = _shares(case, voltage * (y @ voltage).conj() - given, missing)
    vm, va = abs(voltage), np.angle(voltage, deg=True)
    return point.replace(vm=vm[None], va_deg=va[None], controls=outputs[None])


def _shares(case: Case, lacking: Complexes, among: Bools) -> Floats:
    """These outputs make up what their buses lack, each at the same share of its range."""
    controls, size = case.controls, 2 * len(case.buses)
    low, high = np.clip([controls.lower, controls.upper], -WIDE_MW, WIDE_MW)[:, among]
    at, room = controls.balance[among], high - low + 1e-9
    rest = case.base_mva * np.r_[lacking.real, lacking.imag] - np.bincount(at, low, size)
    return np.asarray(low + room * rest[at] / np.bincount(at, room, size)[at])


def resettled(case: Case, start: Polar, slack: Bools, within_q_limits: bool) -> Polar:
    """The power flow after a change, with the outputs and the held voltages of a point before it.

    `within_q_limits` lets a voltage go once its generators reach a limit.
    """
    controls, n, y = case.controls, len(case.buses), admittance_matrix(case)
    first = np.flatnonzero(slack)[np.unique(case.islands[slack], return_index=True)[1]]
    idle = np.delete(case.reference_buses, case.islands[first])  # of islands with no generator
    own = np.arange(len(controls)) < 2 * len(case.generators)
    missing = own & (controls.lower < controls.upper) & (controls.balance >= n)
    missing |= (
        own
        & np.isin(controls.balance, first)
        & ~np.isin(np.arange(len(controls)), controls.side_control)
    )
    voltage, outputs = start.voltage[0], np.clip(start.controls[0], controls.lower, controls.upper)
    for _ in range(SWITCHES):
        given = (
            injections(Horizon.single(case), np.where(missing, 0, outputs)[None])[0] / case.base_mva
        )
        free = ~np.isin(np.arange(2 * n), np.r_[first, idle, n + idle, controls.balance[missing]])
        voltage = _newton(y, given, voltage, free)
        outputs[missing] = _shares(case, voltage * (y @ voltage).conj() - given, missing)
        inside = np.clip(outputs, controls.lower, controls.upper)
        if not (beyond := (outputs != inside) & (controls.balance >= n) & within_q_limits).any():
            break
        outputs[beyond], missing = inside[beyond], missing & ~beyond
    angle = start.angle + np.angle(voltage / start.voltage)
    return start.replace(angle=angle, magnitude=abs(voltage)[None], controls=outputs[None])


def _with_slacks(period: Horizon, point: Point) -> tuple[Floats, Floats, Floats]:
    """An island with no angle gets a slack, and holds voltages only where some Q can vary.

    Where every Q is given and no voltage, the balances of Q decide the voltages' level too.
    """
    case, n = period.case, len(period.case.buses)
    gen, controls = case.generators, case.controls
    vm, va, outputs = point.vm[0].copy(), point.va_deg[0].copy(), point.controls[0].copy()
    running = np.r_[point.on[0], point.on[0], np.ones(len(controls) - 2 * len(gen), bool)]
    reactive, bus = controls.balance >= n, controls.balance % n
    varies = reactive & running & (controls.lower < controls.upper)
    for island in np.setdiff1d(case.islands, case.islands[np.isfinite(va)]):
        inside = case.islands == island
        vm[inside & ~np.isin(np.arange(n), bus[varies])] = np.nan
        slack = case.reference_buses[island]
        if len(g := np.flatnonzero(inside[gen.bus] & point.on[0])):
            free = gen.pmin_mw[g] < gen.pmax_mw[g]
            chosen = g[np.lexsort((-g, gen.bus[g] == slack, free))[-1]]
            slack, outputs[chosen] = gen.bus[chosen], np.nan
        va[slack] = case.buses.va_deg[slack]
        if np.isnan(vm[slack]) and case.buses.vmin[slack] == case.buses.vmax[slack]:
            vm[slack] = case.buses.vmax[slack]
        settled = np.isin(bus, bus[reactive & np.isnan(outputs)])
        outputs[varies & inside[bus] & np.isfinite(vm[bus]) & ~settled] = np.nan
    unset = bus[reactive & np.isnan(outputs) & np.isnan(vm[bus])]
    vm[unset] = case.buses.vm[unset]
    return vm, va, outputs


def _first_voltages(period: Horizon, y: csr_array, vm: Floats, va_deg: Floats) -> Complexes:
    """Nodes amid known voltages start where no current leaves them, and all others flat."""
    case, known = period.case, np.isfinite(va_deg)
    magnitude, angle = np.nan_to_num(vm, nan=1.0), flat_start(period).angle[0]
    if np.isnan(vm).all():  # from above, Newton's method comes to the usual solution
        magnitude[:] = np.median(np.minimum(case.buses.vmax, 1.1))
    turn = np.zeros(case.islands.max() + 1)
    turn[case.islands[known]] = (np.radians(va_deg) - angle)[known]
    angle = np.where(known, np.radians(va_deg), angle + turn[case.islands])
    voltage = magnitude * np.exp(1j * angle)
    if not known.all() and known[~case.buses.internal].all():
        within = csc_array(y[~known][:, ~known])
        floating = splu(within).solve(-(y[~known][:, known] @ voltage[known]))
        size = np.where(np.isnan(vm[~known]), abs(floating), vm[~known])
        voltage[~known] = size * np.exp(1j * np.angle(floating))
    return np.asarray(voltage)


@np.errstate(all="ignore")
def _newton(y: csr_array, power: Complexes, voltage: Complexes, free: Bools) -> Complexes:
    """`free` marks the angles and then the magnitudes that may move. A step must gain."""
    n = len(voltage)

    def mismatch(voltage: Complexes) -> Floats:
        missed = voltage * (y @ voltage).conj() - power
        return np.asarray(np.r_[missed.real, missed.imag][free])

    for _ in range(ITERATIONS):
        if abs(missed := mismatch(voltage)).max(initial=0) < SOLVED:
            break
        step, jacobian = np.zeros(2 * n), _jacobian(y, voltage)[free][:, free]
        try:
            step[free] = splu(csc_array(jacobian)).solve(-missed)
        except RuntimeError:  # singular
            break
        trials = (
            voltage * np.exp(share * (step[n:] + 1j * step[:n])) for share in 0.5 ** np.arange(12)
        )
        better = (v for v in trials if np.linalg.norm(mismatch(v)) < np.linalg.norm(missed))
        if (moved := next(better, None)) is None:
            break
        voltage = moved
    return voltage


def _jacobian(y: csr_array, voltage: Complexes) -> csr_array:
    """Of each bus's P and then Q, by the angles and then the logarithms of the magnitudes."""
    v, own = diags_array(voltage), diags_array(voltage * (y @ voltage).conj())
    across = v @ (y @ v).conj()
    by_angle, by_log_magnitude = 1j * (own - across), own + across
    parts = [[part(by_angle), part(by_log_magnitude)] for part in (np.real, np.imag)]
    return csr_array(block_array(parts, format="csr"))


def marginal_losses(case: Case, voltage: Complexes) -> Floats:
    """The MW that are lost for one more MW of load at each bus, which its reference bus serves.

    As in a power flow, voltages are held there and wherever a generator can vary its Q.
    """
    n, gen, at = len(case.buses), case.generators, case.controls
    slack, free, slope = case.reference_buses, np.ones(2 * n, bool), np.zeros(2 * n)
    free[np.r_[slack, n + slack, n + gen.bus[at.lower[at.qg] < at.upper[at.qg]]]] = False
    jacobian = _jacobian(admittance_matrix(case), voltage)
    try:
        adjoint = splu(csc_array(jacobian[free][:, free].T))
    except RuntimeError:  # singular
        return np.full(n, np.nan)
    slope[free] = adjoint.solve(jacobian[slack].sum(axis=0)[free])
    return np.where(free[:n], -slope[:n] - 1, 0)
