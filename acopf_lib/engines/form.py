"""What every engine receives and returns."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, eye_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint, Program, Variable, nonnegative, zero
from acopf_lib.base.arrays import Bools, Floats, Ints


class Status(StrEnum):
    """How a solve ended, from the best ending to the worst."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"  # the engine's own claim; only a certificate proves it
    FAILED = "failed"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"


Workspace = dict[str, Any]  # what an engine keeps from one program for the next of its kind
STOPPED = (Status.TIME_LIMIT, Status.INTERRUPTED)


def worst(statuses: Iterable[Status]) -> Status:
    """How several solves ended, taken as one: the status that `Status` lists last."""
    return max(statuses, key=list(Status).index)


class Block(NamedTuple):
    """Cones of one kind. The rows hold all first entries, then all second ones, and so on."""

    cone: Cone
    dimension: int
    count_: int
    rows: slice
    enter_by_b: bool = False  # see `rotated_cone`


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ½ xᵀ diag(curvature) x + slopeᵀx + constant, with matrix @ x + offset in cones.

    Equations come first, then linear inequalities, then the other blocks. Multipliers z belong to
    the Lagrangian cost − zᵀ(matrix @ x + offset). Each column of an array in `groups` lists
    unknowns that belong to one element alone, counting the variables and then the equations.
    """

    curvature: Floats
    slope: Floats
    constant: float
    matrix: csr_array
    offset: Floats
    blocks: list[Block]
    groups: list[Ints]

    def count(self, cone: Cone) -> int:
        """The number of rows in cones of one kind."""
        return sum(b.dimension * b.count_ for b in self.blocks if b.cone is cone)

    def cone_major(self) -> Ints:
        """The order of rows that puts the entries of each cone together, as most solvers ask."""
        rows = np.arange(len(self.offset))
        return np.concatenate(
            [rows[b.rows].reshape(b.dimension, -1).T.ravel() for b in self.blocks]
        )


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where an engine stopped. The vectors are None if it has nothing to show."""

    status: Status
    x: Floats | None = None
    z: Floats | None = None
    iterations: int = 0
    message: str = ""


class Start(NamedTuple):
    """Variables and multipliers that are probably near the program's solution."""

    x: Floats
    z: Floats


class Mixed(NamedTuple):
    """Which variables are whole numbers, values to try first for those, and a limit on the work."""

    integer: Bools
    start: Floats | None
    nodes: int


@dataclass(frozen=True)
class Settings:
    """`deadline` is on the `time.monotonic` clock. An engine may ignore all that follows it."""

    tolerance: float = 1e-7
    deadline: float = np.inf
    accept: Callable[[Iterate], bool] = lambda _: True  # refusing asks for a better solution
    report: Callable[[str], None] = lambda _: None
    start: Start | None = None
    workspace: Workspace = field(default_factory=dict)
    long_rows: bool = False  # the equations are few and long, and the inequalities short

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, and 0 after it."""
        return max(self.deadline - time.monotonic(), 0.0)


class Engine(Protocol):
    """Any function that solves a standard form."""

    def __call__(self, form: StandardForm, settings: Settings, /) -> Iterate:
        """Solve as far as the settings allow, and return the last point with its status."""


class Scaled:
    """A program in standard form, and the way back to its own units.

    The unit of cost follows the largest cost, unless a typical `price` is known, per unit of x.
    """

    def __init__(self, program: Program, price: float = 0.0) -> None:
        self.program = program
        linear, quadratic = program.column("linear"), program.column("quadratic")
        self.cost_scale = float(max(abs(linear).max() / 10, quadratic.max() / 1000)) or 1.0
        if price:
            self.cost_scale *= float(np.clip(price / 5 / self.cost_scale, 1e-4, 1))
        constraints = [c for c in [*program.constraints, *_limits(program)] if len(c.where)]
        self.constraints = sorted(constraints, key=lambda c: (c.cone, _cone_size(c)))
        self.starts = np.cumsum([0, *(len(c.rows) for c in self.constraints)]).tolist()
        self.row_scale = np.concatenate(
            [np.tile(np.broadcast_to(c.scale, len(c.where)), c.dimension) for c in self.constraints]
        )
        rows = Affine.stacked([c.rows for c in self.constraints]) / self.row_scale
        matrix = rows.widened(program.width)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        matrix.indices, matrix.indptr = (
            k.astype(np.int32) for k in (matrix.indices, matrix.indptr)
        )
        self.form = StandardForm(
            curvature=2 * quadratic / self.cost_scale,
            slope=linear / self.cost_scale,
            constant=program.fixed_cost / self.cost_scale,
            matrix=matrix,
            offset=rows.offset,
            blocks=[
                Block(
                    c.cone,
                    _cone_size(c),
                    len(c.rows) // _cone_size(c),
                    slice(start, stop),
                    c.enter_by_b,
                )
                for c, start, stop in zip(
                    self.constraints, self.starts, self.starts[1:], strict=False
                )
            ],
            groups=self._groups(),
        )

    def _groups(self) -> list[Ints]:
        """For each group that the model declares, its unknowns by family and element."""
        variables, width = self.program.variables, self.program.width
        starts = np.cumsum([0, *(len(variable.where) for variable in variables)]).tolist()
        spans: dict[str, dict[str, list[Ints]]] = {}
        placed: list[tuple[Variable | Constraint, int]] = [
            *zip(variables, starts, strict=False),
            *((c, width + start) for c, start in zip(self.constraints, self.starts, strict=False)),
        ]
        for family, start in placed:
            if family.group is not None:
                unknowns = spans.setdefault(family.group, {}).setdefault(family.name, [])
                unknowns.append(start + np.arange(len(family.where)))
        return [np.array([*map(np.concatenate, group.values())]) for group in spans.values()]

    def duals(self, z: Floats) -> list[tuple[Constraint, Floats]]:
        """Each constraint with its multipliers in $/h, one row for each entry of the cone."""
        parts = np.split(z * self.cost_scale / self.row_scale, self.starts[1:-1])
        return [
            (c, part.reshape(c.dimension, -1))
            for c, part in zip(self.constraints, parts, strict=True)
        ]

    def dual_infeasibility(self, x: Floats, z: Floats) -> float:
        """The largest entry of the Lagrangian's gradient, in the solver's units."""
        form = self.form
        return float(abs(form.curvature * x + form.slope - form.matrix.T @ z).max())


def _cone_size(constraint: Constraint) -> int:
    return 1 if constraint.cone <= Cone.NONNEGATIVE else constraint.dimension


def _limits(program: Program) -> list[Constraint]:
    lower, upper = program.column("lower"), program.column("upper")
    x = Affine(eye_array(len(lower), format="csr"), np.zeros(len(lower)))
    fixed = np.flatnonzero(lower == upper)
    low, high = (np.flatnonzero(np.isfinite(limit) & (lower < upper)) for limit in (lower, upper))
    return [
        zero("fixed", x[fixed] - lower[fixed], fixed),
        nonnegative("lower", x[low] - lower[low], low, np.maximum(1, abs(lower[low]))),
        nonnegative("upper", upper[high] - x[high], high, np.maximum(1, abs(upper[high]))),
    ]
