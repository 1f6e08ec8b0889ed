"""The tables of a case. They hold the file's own numbers, in the file's units.

Only elements in service are present. `id` is the user's identifier: the bus number, or the row of
the generator, branch or DC line table, from 1. A column that names a bus holds its position in
`Buses`. An absent limit is infinite. `labels` holds further columns for the output tables, such as
`name`, or pandapower's `element` and `index`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.base.arrays import Bools, Floats, Ints, Table, default
from acopf_lib.grid.capability import CurveSide, cutting_sides

Labels = Mapping[str, NDArray[Any]]


def joined_curves(parts: Sequence[Floats]) -> Floats:
    """Arrays by curve and point as one, with the shorter curves padded with NaN."""
    width = max(part.shape[1] for part in parts)
    pads = ([(0, 0), (0, width - part.shape[1]), (0, 0)] for part in parts)
    return np.concatenate(
        [np.pad(p, pad, constant_values=np.nan) for p, pad in zip(parts, pads, strict=True)]
    )


def without_repeats(points: Floats) -> Floats:
    """Curves without their pieces of no width, as long as one piece is left."""
    repeated = np.zeros(points.shape[:2], bool)
    repeated[:, 1:] = (np.diff(points, axis=1) == 0).all(axis=2)
    repeated &= (~repeated & ~np.isnan(points[:, :, 0])).sum(axis=1, keepdims=True) > 1
    order = np.argsort(repeated, axis=1, kind="stable")[:, :, None]
    return np.take_along_axis(np.where(repeated[:, :, None], np.nan, points), order, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs(Table):
    """Hourly costs of outputs in MW or MVAr, each a quadratic or a piecewise-linear curve.

    `points[i]` holds the (output, cost) corners of curve i in rising order of output, padded with
    NaN. Its first and last segments extend without end. A row with corners has no polynomial.
    """

    linear: Floats
    quadratic: Floats = default(0.0)
    constant: Floats = default(0.0)
    points: Floats = default(np.nan)

    def __post_init__(self) -> None:
        if np.ndim(self.points) == 0:
            object.__setattr__(self, "points", np.empty((len(self), 0, 2)))
        super().__post_init__()

    @classmethod
    def zero(cls, count: int) -> Costs:
        """The costs of `count` outputs that cost nothing."""
        return cls(linear=np.zeros(count))

    @classmethod
    def joined(cls, parts: Sequence[Costs]) -> Costs:
        """The rows of all the parts in order, with their curves padded to one width."""
        return cls(
            linear=np.concatenate([part.linear for part in parts]),
            quadratic=np.concatenate([part.quadratic for part in parts]),
            constant=np.concatenate([part.constant for part in parts]),
            points=joined_curves([part.points for part in parts]),
        )

    @property
    def corners(self) -> Ints:
        """The number of corners of each curve; 0 for a polynomial."""
        return np.asarray(np.count_nonzero(~np.isnan(self.points[:, :, 0]), axis=1))

    def straight_as_linear(self, where: Bools) -> Costs:
        """These costs, with each straight curve in `where` as the linear cost that it is."""
        if not (where := where & (self.corners > 0)).any():
            return self
        x, y = np.moveaxis(self.points, 2, 0)
        slopes = np.diff(y) / np.diff(x)
        slope = slopes[:, 0]
        where &= ~(abs(slopes - slope[:, None]) > 1e-14 * abs(slopes)).any(axis=1)
        return self.replace(
            linear=np.where(where, slope, self.linear),
            constant=np.where(where, y[:, 0] - slope * x[:, 0], self.constant),
            points=np.where(where[:, None, None], np.nan, self.points),
        )

    def at(self, output: Floats) -> Floats:
        """The true cost of each output, convex or not."""
        cost = (self.quadratic * output + self.linear) * output + self.constant
        rows = np.flatnonzero(self.corners)
        passed = np.count_nonzero(self.points[rows, :, 0] <= output[rows, None], axis=1)
        segment = np.clip(passed - 1, 0, self.corners[rows] - 2)
        (x0, y0), (x1, y1) = self.points[rows, segment].T, self.points[rows, segment + 1].T
        # From the corner nearer zero, since a remote one would round the cost away.
        x, y = np.where(abs(x1) < abs(x0), [x1, y1], [x0, y0])
        cost[rows] = y + (y1 - y0) / (x1 - x0) * (output[rows] - x)
        return cost


@dataclass(frozen=True, eq=False, kw_only=True)
class VoltageSources(Table):
    """Each bus's voltage limits as they were read, and where they came from, for messages.

    `vmin_from` and `vmax_from` are like 'vm_pu of ext_grid 0', and empty where no user set a limit.
    `node` names a node that a converter added, as in 'the star point of trafo3w 0'.
    """

    vmin: Floats
    vmax: Floats
    vmin_from: NDArray[Any]
    vmax_from: NDArray[Any]
    node: NDArray[Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(Table):
    """Shunts are in MW drawn and MVAr injected at 1 p.u.

    `vm` and `va_deg` are only a start, but angles are reported from the reference bus's `va_deg`.
    """

    id: Ints
    vmin: Floats
    vmax: Floats
    load_mw: Floats = default(0.0)
    load_mvar: Floats = default(0.0)
    shunt_mw: Floats = default(0.0)
    shunt_mvar: Floats = default(0.0)
    reference: Bools = default(False)
    internal: Bools = default(False)  # made by a converter, so left out of output tables
    vm: Floats = default(1.0)
    va_deg: Floats = default(0.0)
    labels: Labels = field(default_factory=dict)
    sources: VoltageSources | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches(Table):
    """An ideal transformer at the from end, then a π section, in per unit.

    With V' = V_from / (tap · e^{j shift}), the currents into the section are

        I'   = (V' − V_to) / (r + jx)            + (g_from + j b_from) V'
        I_to = (V_to − V') / (r_back + j x_back) + (g_to + j b_to) V_to

    and I_from = I' / (tap · e^{−j shift}). `r_back` and `x_back` equal `r` and `x` unless the
    branch is not reciprocal; NaN stands for that. `rating_mva` limits |S| at both ends.
    `current_mva` limits |I| at both ends, as the MVA that the current carries at 1 p.u.
    The angle limits apply to θ_from − θ_to. The last two fields are the limits after an outage,
    where those are given.
    """

    id: Ints
    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    r_back: Floats = default(np.nan)
    x_back: Floats = default(np.nan)
    g_from: Floats = default(0.0)
    b_from: Floats = default(0.0)
    g_to: Floats = default(0.0)
    b_to: Floats = default(0.0)
    tap: Floats = default(1.0)
    shift_deg: Floats = default(0.0)
    rating_mva: Floats = default(np.inf)
    current_mva: Floats = default(np.inf)
    angle_min_deg: Floats = default(-np.inf)
    angle_max_deg: Floats = default(np.inf)
    labels: Labels = field(default_factory=dict)
    emergency_mva: Floats = default(np.nan, compare=False)
    emergency_current_mva: Floats = default(np.nan, compare=False)

    @property
    def z(self) -> NDArray[np.complex128]:
        """The series impedance r + jx, as the current at the from end sees it."""
        return np.asarray(self.r + 1j * self.x)

    @property
    def z_back(self) -> NDArray[np.complex128]:
        """The series impedance seen from the to end, which is `z` in a reciprocal branch."""
        return np.where(np.isnan(self.r_back), self.z, self.r_back + 1j * self.x_back)

    @property
    def ratio(self) -> NDArray[np.complex128]:
        """The transformer's complex ratio, tap · e^{j shift}."""
        return np.asarray(self.tap * np.exp(1j * np.radians(self.shift_deg)))

    @property
    def wedged(self) -> Bools:
        """Whether the angle limits span at most 180°, so that they describe a convex set."""
        low, high = self.angle_min_deg, self.angle_max_deg
        return (high - low < 180) | ((low >= -90) & (high <= 90))


@dataclass(frozen=True, eq=False, kw_only=True)
class Generators(Table):
    """Anything whose injection is chosen, so also dispatchable loads, with negative output.

    Where `q_per_p` is not NaN the power factor is constant: Q = q_per_p · P replaces Q's limits.
    `p_cost` is None in a file without costs. `pg_mw` and `qg_mvar` are only a start.

    `capability[i]` holds the points (P, Qmin, Qmax) of a capability curve in rising order of P,
    padded with NaN. Its first and last segments extend without end, and Q's own limits hold too.

    The last columns matter only over time, in a `Fleet`: the cost of each start and stop in $, the
    energy of a pandapower net's storage, and whether a net lets the dispatch set the output.
    """

    id: Ints
    bus: Ints
    pmin_mw: Floats
    pmax_mw: Floats
    qmin_mvar: Floats
    qmax_mvar: Floats
    p_cost: Costs | None = None
    q_cost: Costs | None = None
    q_per_p: Floats = default(np.nan)
    pg_mw: Floats = default(0.0)
    qg_mvar: Floats = default(0.0)
    labels: Labels = field(default_factory=dict)
    capability: Floats = default(np.nan)
    start_cost: Floats = default(0.0, compare=False)
    stop_cost: Floats = default(0.0, compare=False)
    emin_mwh: Floats = default(np.nan, compare=False)
    emax_mwh: Floats = default(np.nan, compare=False)
    initial_mwh: Floats = default(np.nan, compare=False)
    controllable: Bools = default(True, compare=False)

    def __post_init__(self) -> None:
        if np.ndim(self.capability) == 0:
            object.__setattr__(self, "capability", np.empty((len(self), 0, 3)))
        super().__post_init__()

    def __add__(self, later: Generators) -> Generators:
        """Both tables' rows. Costs, labels and curves that `later` lacks are zero or empty."""
        columns, count = {}, len(later)
        for name, own in self._columns().items():
            more = getattr(later, name)
            if name == "labels":
                own = {k: np.r_[v, more.get(k, np.zeros(count, v.dtype))] for k, v in own.items()}
            elif name == "capability":
                own = joined_curves([own, more])
            elif own is not None and name in ("p_cost", "q_cost"):
                own = Costs.joined([own, Costs.zero(count) if more is None else more])
            elif own is not None:
                own = np.r_[own, more]
            columns[name] = own
        return self.replace(**columns)

    @property
    def uses_capability(self) -> bool:
        """Whether any curve cuts into its generator's limits. If none does, digests omit them."""
        return any(len(side.generator) for side in self.curve_sides())

    def curve_sides(self) -> list[CurveSide]:
        """The segments of the curves' lower and upper sides that cut into the boxes of limits."""
        return cutting_sides(
            self.capability, self.pmin_mw, self.pmax_mw, self.qmin_mvar, self.qmax_mvar
        )

    @property
    def capacity_mw(self) -> Floats:
        """Pmax; for a dispatchable load, whose Pmax is not positive, its largest demand."""
        return np.where(self.pmax_mw > 0, self.pmax_mw, -self.pmin_mw)


@dataclass(frozen=True, eq=False, kw_only=True)
class DcLines(Table):
    """P leaves `from_bus` and P − (loss_mw + loss_share · P) reaches `to_bus`, as in MATPOWER.

    Each end injects reactive power between its own limits.
    """

    id: Ints
    from_bus: Ints = default(0)
    to_bus: Ints = default(0)
    pmin_mw: Floats = default(0.0)
    pmax_mw: Floats = default(0.0)
    qmin_from_mvar: Floats = default(0.0)
    qmax_from_mvar: Floats = default(0.0)
    qmin_to_mvar: Floats = default(0.0)
    qmax_to_mvar: Floats = default(0.0)
    loss_mw: Floats = default(0.0)
    loss_share: Floats = default(0.0)
    cost: Costs | None = None
    labels: Labels = field(default_factory=dict)
