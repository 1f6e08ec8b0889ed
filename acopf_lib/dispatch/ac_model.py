"""AC optimal power flow in polar coordinates, over one or many periods, in per unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from acopf_lib.algebra.nonlinear import LocalSolution, NonlinearProgram, Rows, Terms
from acopf_lib.base.arrays import Complexes, Floats, Ints
from acopf_lib.dispatch.penalties import (
    Penalties,
    convex_corners,
    distance_penalties,
    range_penalties,
)
from acopf_lib.dispatch.plan import Plan
from acopf_lib.dispatch.ramp_ranges import output_signs, reachable
from acopf_lib.dispatch.starts import Polar, Shadows
from acopf_lib.grid.controls import FAR_MW
from acopf_lib.grid.elements import Branches, Costs
from acopf_lib.grid.horizon import Horizon

NEAR_RATING = 0.7  # the loading above which a limit is handed to the solver
NEAR_ANGLE = 0.3  # likewise, the share of an angle limit that is still unused
DAMPING = 1e-8  # a quadratic cost on unlimited controls, relative to the largest linear one


@dataclass(frozen=True, eq=False)
class Block:
    """The variables of consecutive periods, as positions in x by period, and a start.

    `before` holds the generators' outputs in the period before the first. `target_range` holds
    outputs between which the last period should lie; leaving them has a cost. All are in MW.

    A `plan` adds side rows. A `mismatch_price`, in $/MWh, lets a balance be broken at that price.
    With a `target` for the controls, their distance from it takes the place of the costs.
    """

    horizon: Horizon
    initial: Polar
    before: Floats | None = None
    target_range: tuple[Floats, Floats] | None = None
    plan: Plan | None = None
    mismatch_price: float = 0.0
    target: Floats | None = None

    @property
    def cost(self) -> Costs:
        """Of each control."""
        controls = self.horizon.case.controls
        return controls.cost if self.target is None else Costs.zero(len(controls))

    @cached_property
    def angle(self) -> Ints:
        """The positions of the voltage angles, by period and bus."""
        return _positions(0, self.initial.angle.shape)

    @cached_property
    def magnitude(self) -> Ints:
        """The positions of the voltage magnitudes, by period and bus."""
        return _positions(self.angle.size, self.angle.shape)

    @cached_property
    def control(self) -> Ints:
        """The positions of the controls, by period and control."""
        return _positions(2 * self.angle.size, self.initial.controls.shape)

    @cached_property
    def penalty(self) -> Ints:
        """The position of the variable for each of `penalties`."""
        return _positions(2 * self.angle.size + self.control.size, (len(self.penalties),))

    @cached_property
    def side(self) -> Ints:
        """The positions of the plan's side variables."""
        first = 2 * self.angle.size + self.control.size + self.penalty.size
        return _positions(first, self.side_limits.shape[1:])

    @cached_property
    def mismatch(self) -> Ints:
        """The positions of each balance's shortage, and of its surplus; none without a price."""
        first = 2 * self.angle.size + self.control.size + self.penalty.size + self.side.size
        return _positions(first, (2, 2 * self.angle.size * (self.mismatch_price > 0)))

    @property
    def side_limits(self) -> Floats:
        """The side variables' lower and upper limits, in per unit."""
        return np.empty((2, 0)) if self.plan is None else self.plan.side[:2] / self.plan.side[2]

    @cached_property
    def penalties(self) -> Penalties:
        """Those for the corners of the cost curves, and for leaving `target_range`."""
        case, periods = self.horizon.case, len(self.horizon)
        corners = convex_corners(self.cost, periods)
        if self.target is not None:
            corners = distance_penalties(case, self.target)
        if self.target_range is None:
            return corners
        return corners + range_penalties(
            case, self.initial.controls[-1], *self.target_range, periods - 1
        )

    @property
    def ramps(self) -> Plan | None:
        """(2), with each output on its start's side of zero."""
        if not self.horizon.tied:
            return None
        signs = output_signs(self.horizon, self.initial.controls[:, self.horizon.case.controls.pg])
        return Plan.of_rows(self.horizon.ramps(signs))

    @property
    def size(self) -> int:
        """The length of x."""
        kinds = self.angle, self.magnitude, self.control, self.penalty, self.side, self.mismatch
        return sum(kind.size for kind in kinds)

    @property
    def limits_mw(self) -> tuple[Floats, Floats]:
        """(1h) and (1i) by period, with the first period kept within a ramp of `before`."""
        controls, shape = self.horizon.case.controls, (len(self.horizon), 1)
        lower, upper = np.tile(controls.lower, shape), np.tile(controls.upper, shape)
        if self.plan is not None:
            lower, upper = self.plan.lower.copy(), self.plan.upper.copy()
        if self.before is not None:
            first = 0, controls.pg
            lower[first], upper[first] = np.clip(
                reachable(self.horizon, self.before), lower[first], upper[first]
            )
        return lower, upper

    @property
    def start(self) -> Floats:
        """`initial` as a vector x, in per unit."""
        initial, base = self.initial, self.horizon.case.base_mva
        penalty = self.penalties.excess(initial.controls)
        return self.packed(
            initial.angle,
            initial.magnitude,
            initial.controls / base,
            penalty / base,
            self.side_limits.mean(axis=0),
        )

    def packed(
        self,
        angle: Any,
        magnitude: Any,
        control: Any,
        penalty: Any,
        side: Any = 0,
        mismatch: Any = 0,
    ) -> Floats:
        """One vector from a value, or an array of values, for each kind of variable."""
        x = np.empty(self.size)
        x[self.angle], x[self.magnitude] = angle, magnitude
        x[self.control], x[self.penalty] = control, penalty
        x[self.side], x[self.mismatch] = side, mismatch
        return x

    def multipliers(self, rows: int) -> Floats:
        """Those of a program's rows at the prices of `initial`."""
        price = np.nan_to_num(self.initial.price) * self.horizon.case.base_mva
        return np.pad(np.c_[price.real, price.imag].ravel(), (0, rows - 2 * price.size))

    def point(self, program: NonlinearProgram, solution: LocalSolution) -> Polar:
        """The solution with its controls clipped to their limits. Only an optimum has prices."""
        x, base = solution.x, self.horizon.case.base_mva
        balances = solution.multipliers[: 2 * self.angle.size].reshape(len(self.horizon), -1)
        p, q = np.hsplit(balances / base if solution.converged else np.nan * balances, 2)
        return Polar(
            angle=x[self.angle],
            magnitude=x[self.magnitude],
            controls=np.clip(x[self.control] * base, *self.limits_mw),
            price=p + 1j * q,
            shadows=shadow_prices(self, program, solution) if solution.converged else None,
        )


def ac_program(x: Block, slope: Floats) -> NonlinearProgram:
    """ACOPF (1), with the balances as its first rows. `slope` is each control's linear cost."""
    case, base = x.horizon.case, x.horizon.case.base_mva
    bus, branch, (lower, upper) = case.buses, case.branches, x.limits_mw
    swing = np.full(len(bus), np.inf)
    swing[case.reference_buses] = 0
    # Two unlimited controls at one bus could offset each other without end.
    damping = DAMPING * (abs(slope).max(initial=0) * base or 1) * (upper - lower >= FAR_MW)
    rows = [
        power_balance(x),
        end_limits(x, squared_power, branch.rating_mva / base),
        end_limits(x, squared_current, branch.current_mva / base),
        angle_limits(x),
        *capability_curves(x),
        penalty_definitions(x),
        *(links(x, plan) for plan in [x.ramps, x.plan] if plan is not None),
    ]
    return NonlinearProgram(
        linear=x.packed(0, 0, slope * base, x.penalties.weight * base, 0, x.mismatch_price * base),
        quadratic=x.packed(0, 0, x.cost.quadratic * base**2 + damping, 0),
        lower=x.packed(-swing, bus.vmin, lower / base, 0, x.side_limits[0], 0),
        upper=x.packed(swing, bus.vmax, upper / base, np.inf, x.side_limits[1], np.inf),
        rows=Rows.stacked(rows),
    )


def shadow_prices(x: Block, program: NonlinearProgram, solution: LocalSolution) -> Shadows:
    """The limits' multipliers, from the rows in the order that `ac_program` gives them.

    That of a variable's own limit is what the rows leave of its cost's slope. A capability curve
    counts as a limit on P and Q, as in MATPOWER.
    """
    case, periods, base = x.horizon.case, len(x.horizon), x.horizon.case.base_mva
    branch, weights = case.branches, solution.multipliers.copy()
    spread, first = np.broadcast_to(solution.spread, weights.shape), 2 * x.angle.size
    p, q = np.hsplit(spread[:first].reshape(periods, -1) / base, 2)
    ends = np.zeros((2, periods, 2 * len(branch)))
    for limit in (branch.rating_mva, branch.current_mva):
        limited = np.tile(np.isfinite(limit), 2)
        rows = first + np.arange(periods * limited.sum()).reshape(periods, -1)
        ends[:, :, limited] += np.array([weights[rows], spread[rows]]) / base
        first += rows.size
    limited = np.isfinite(branch.angle_min_deg) | np.isfinite(branch.angle_max_deg)
    angle, last = np.zeros((periods, len(branch))), first + periods * limited.sum()
    angle[:, limited] = np.radians(weights[first:last]).reshape(periods, -1)
    weights[last : last + sum(map(len, capability_curves(x)))] = 0
    slope = program.linear + 2 * program.quadratic * solution.x
    saved = -slope - program.rows.gradient(solution.x, weights)
    inside = np.minimum(solution.x - program.lower, program.upper - solution.x) > 1e-4
    (at_from, at_to), spreads = (np.hsplit(np.maximum(kind, 0), 2) for kind in ends)
    return Shadows(
        voltage=np.where(inside, 0, saved)[x.magnitude],
        control=saved[x.control] / base,
        rating=at_from + 1j * at_to,
        angle=angle,
        price_spread=p + 1j * q,
        rating_spread=np.maximum(*spreads),
    )


def power_balance(x: Block) -> Rows:
    """(1b) and (1c): what leaves through branches and shunts − what controls inject = −load."""
    case, loads = x.horizon.case, x.horizon.loads
    bus, n = case.buses, len(case.buses)
    row = np.arange(2 * x.angle.size).reshape(-1, 2 * n)
    near, far, own, mutual = _ends(case.branches)
    flows = Terms(
        power,
        _stack(x.magnitude[:, near], x.magnitude[:, far], x.angle[:, near], x.angle[:, far]),
        _each_period(x, own.real, own.imag, mutual.real, mutual.imag),
        _stack(row[:, near], row[:, n + near]),
    )
    k = np.flatnonzero((bus.shunt_mw != 0) | (bus.shunt_mvar != 0))
    shunts = Terms(
        shunt_power,
        _stack(x.magnitude[:, k]),
        _each_period(x, bus.shunt_mw[k], bus.shunt_mvar[k]) / case.base_mva,
        _stack(row[:, k], row[:, n + k]),
    )
    gains, (balances, controls) = case.controls.injections
    entries = row[:, balances].ravel(), x.control[:, controls].ravel()
    matrix = sparse.csr_array((-np.tile(gains, len(row)), entries), shape=(row.size, x.size))
    for sign, columns in zip((-1.0, 1.0), x.mismatch, strict=True):
        places = np.arange(len(columns)), columns
        matrix += sparse.csr_array((np.full(len(columns), sign), places), shape=matrix.shape)
    demand = np.c_[loads.mw, loads.mvar].ravel() / case.base_mva
    # P follows the angle and Q the magnitude, but at a bus whose branches are mostly resistive.
    inductive = np.bincount(near, abs(own.imag) - abs(own.real), n) >= 0
    pivot = np.where(np.r_[inductive, ~inductive], np.tile(x.angle, 2), np.tile(x.magnitude, 2))
    return Rows(matrix, -demand, -demand, np.full(row.size, np.inf), pivot.ravel(), (flows, shunts))


def end_limits(x: Block, formula: Callable[..., list[Any]], limit: Floats) -> Rows:
    """(1k): |S|² or |I|² ≤ limit² at both ends, over 2 · limit to put an excess in per unit."""
    limited = np.isfinite(limit)
    near, far, own, mutual = _ends(x.horizon.case.branches[limited])
    limit = np.tile(limit[limited], 2)
    own, mutual = own / np.sqrt(2 * limit), mutual / np.sqrt(2 * limit)
    upper = np.tile(limit / 2, len(x.horizon))
    terms = Terms(
        formula,
        _stack(x.magnitude[:, near], x.magnitude[:, far], x.angle[:, near], x.angle[:, far]),
        _each_period(x, own.real, own.imag, mutual.real, mutual.imag),
        _stack(np.arange(len(upper))),
    )
    empty, lower = sparse.csr_array((len(upper), x.size)), np.full(len(upper), -np.inf)
    return Rows(
        empty, lower, upper, (1 - NEAR_RATING**2) * upper, np.full(len(upper), -1), (terms,)
    )


def angle_limits(x: Block) -> Rows:
    """(1l): θmin ≤ θ_from − θ_to ≤ θmax."""
    branch = x.horizon.case.branches
    low, high = np.radians([branch.angle_min_deg, branch.angle_max_deg])
    across = [(1, x.angle[:, branch.from_bus]), (-1, x.angle[:, branch.to_bus])]
    return _linear(x, low, across, high, NEAR_ANGLE * np.minimum(abs(low), abs(high)))


def capability_curves(x: Block) -> list[Rows]:
    """Q lies on the inner side of each segment of its generator's capability curve."""
    case, rows = x.horizon.case, []
    p, q = x.control[:, case.controls.pg], x.control[:, case.controls.qg]
    for side in case.generators.curve_sides():
        beyond = [
            (side.sign, q[:, side.generator]),
            (-side.sign * side.slope, p[:, side.generator]),
        ]
        rows.append(_linear(x, -np.inf, beyond, side.sign * side.limit(0.0) / case.base_mva))
    return rows


def penalty_definitions(x: Block) -> Rows:
    """penalty ≥ side · (output − knot). Its cost holds it at the larger of that and 0."""
    penalties = x.penalties
    over = [(penalties.side, x.control[penalties.period, penalties.control]), (-1, x.penalty)]
    return _linear(x, -np.inf, over, penalties.side * penalties.knot / x.horizon.case.base_mva)


def links(x: Block, plan: Plan) -> Rows:
    """A plan's rows, in per unit."""
    base, held = x.horizon.case.base_mva, x.magnitude[:, plan.buses]
    columns = np.r_[x.control.ravel(), held.ravel(), x.side[: plan.side.shape[1]]]
    units = np.r_[np.ones(x.control.size + held.size), plan.side[2] / base]
    placed = sparse.csr_array((units, (np.arange(len(units)), columns)), shape=(len(units), x.size))
    lower, count = -plan.constant / base, len(plan.constant)
    upper = np.where(plan.equality, lower, np.inf)
    return Rows(plan.matrix @ placed, lower, upper, np.full(count, np.inf), np.full(count, -1))


def current(math: Any, v: Any, v_far: Any, angle: Any, angle_far: Any, *y: Any) -> list[Any]:
    """I e^{−jθ} = y_own |V| + y_mutual |V_far| e^{j(θ_far − θ)}, the current into one end."""
    g_own, b_own, g, b = y
    c, s = v_far * math.cos(angle_far - angle), v_far * math.sin(angle_far - angle)
    return [g_own * v + g * c - b * s, b_own * v + b * c + g * s]


def power(math: Any, v: Any, *rest: Any) -> list[Any]:
    """(1d) to (1g): P + jQ = V conj(I)."""
    real, imaginary = current(math, v, *rest)
    return [v * real, -v * imaginary]


def shunt_power(math: Any, v: Any, g: Any, b: Any) -> list[Any]:
    """The P and Q that a shunt g + jb draws at the voltage magnitude v."""
    return [g * v**2, -b * v**2]


def squared_power(*arguments: Any) -> list[Any]:
    """P² + Q² at one end of a branch, which (1k) limits."""
    p, q = power(*arguments)
    return [p**2 + q**2]


def squared_current(*arguments: Any) -> list[Any]:
    """|I|² at one end of a branch."""
    real, imaginary = current(*arguments)
    return [real**2 + imaginary**2]


def _ends(b: Branches) -> tuple[Ints, Ints, Complexes, Complexes]:
    """Each from end, then each to end: its bus, the far bus, its own and its mutual admittance."""
    y, y_back, turn = 1 / b.z, 1 / b.z_back, np.exp(1j * np.radians(b.shift_deg))
    own = np.r_[(y + b.g_from + 1j * b.b_from) / b.tap**2, y_back + b.g_to + 1j * b.b_to]
    mutual = -np.r_[y * turn / b.tap, y_back / turn / b.tap]
    return np.r_[b.from_bus, b.to_bus], np.r_[b.to_bus, b.from_bus], own, mutual


def _linear(
    x: Block, lower: Any, summands: list[tuple[Any, Ints]], upper: Any, margin: Any = np.inf
) -> Rows:
    """lower ≤ Σ gain · x[positions] ≤ upper, without the rows that have no finite limit."""
    shape = summands[0][1].shape
    kept = np.broadcast_to(np.isfinite(lower) | np.isfinite(upper), shape)

    def flat(values: Any) -> Any:
        return np.broadcast_to(values, shape)[kept]

    gains, columns = (
        np.concatenate([flat(a) for a in part]) for part in zip(*summands, strict=True)
    )
    count = np.count_nonzero(kept)
    entries = np.tile(np.arange(count), len(summands)), columns
    matrix = sparse.csr_array((gains, entries), shape=(count, x.size), dtype=float)
    return Rows(matrix, flat(lower), flat(upper), flat(margin), np.full(count, -1))


def _positions(first: int, shape: tuple[int, ...]) -> Ints:
    return first + np.arange(np.prod(shape)).reshape(shape)


def _stack(*columns: Ints) -> Ints:
    return np.array([column.ravel() for column in columns]).T  # each column in one piece


def _each_period(x: Block, *columns: Floats) -> Floats:
    return np.tile(columns, len(x.horizon)).T
