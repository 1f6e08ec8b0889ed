"""A convex program as named families of variables and constraints."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints


class Cone(IntEnum):
    """The kinds of set in which a constraint's rows may be required to lie."""

    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2  # the first entry is at least the norm of the rest


@dataclass(frozen=True, eq=False)
class Constraint:
    """One constraint for each element in `where`: its entries of `rows` lie in `cone`.

    `rows` holds every element's first entry, then every second entry, and so on. Solvers see each
    element's entries divided by its `scale`. A row that is tangent to the disc of the same name
    has the disc's inward `normal` there. Rows that the verifier knows in other terms have
    `implied`, which turns their multipliers into its own.

    `group` is as for a `Variable`, and `enter_by_b` as for `rotated_cone`.
    """

    name: str
    cone: Cone
    rows: Affine
    where: Ints
    scale: Floats | float = 1.0
    period: int = 0
    normal: Complexes | None = None
    implied: Callable[[Floats], dict[str, NDArray[Any]]] | None = None
    group: str | None = None
    enter_by_b: bool = False

    @property
    def dimension(self) -> int:
        """The number of rows for each element."""
        return len(self.rows) // max(len(self.where), 1)


def zero(
    name: str,
    rows: Affine,
    where: Ints | None = None,
    scale: Floats | float = 1.0,
    group: str | None = None,
) -> Constraint:
    """rows = 0. A complex row counts as its real and its imaginary part."""
    where = np.arange(len(rows)) if where is None else where
    if np.iscomplexobj(rows.matrix.data):
        rows = Affine.stacked([rows.real, rows.imag])
    return Constraint(name, Cone.ZERO, rows, where, scale, group=group)


def nonnegative(name: str, rows: Affine, where: Ints, scale: Floats | float = 1.0) -> Constraint:
    """rows ≥ 0."""
    return Constraint(name, Cone.NONNEGATIVE, rows, where, scale)


def disc(name: str, point: Affine, radius: Floats, where: Ints) -> Constraint:
    """|point| ≤ radius."""
    rows = Affine.stacked([Affine.constant(radius), point.real, point.imag])
    return Constraint(name, Cone.SECOND_ORDER, rows, where, np.maximum(1, radius))


def rotated_cone(
    name: str, point: Affine, a: Affine, b: Affine, where: Ints, enter_by_b: bool = False
) -> Constraint:
    """|point|² ≤ a · b, with a, b ≥ 0.

    `enter_by_b` tells an engine that a stays near 1, so its first point should raise b alone.
    """
    rows = Affine.stacked([a + b, a - b, 2 * point.real, 2 * point.imag])
    return Constraint(name, Cone.SECOND_ORDER, rows, where, enter_by_b=enter_by_b)


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable for each element in `where`, with its limits and its cost in $/h.

    The variables and equations of one `group` have the same elements, and each element's can be
    solved for together. Our engine eliminates them in closed form before it factorises the rest.
    """

    name: str
    where: Ints
    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats
    period: int = 0
    group: str | None = None
    integer: bool = False  # only a mixed-integer solver heeds this


class Space:
    """Hands out variables."""

    def __init__(self, variables: Sequence[Variable] = ()) -> None:
        self.variables = list(variables)

    def add(
        self,
        name: str,
        where: Ints,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        linear: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
        group: str | None = None,
        integer: bool = False,
    ) -> Affine:
        """One new variable for each element in `where`."""
        first, count = sum(len(variable.where) for variable in self.variables), len(where)
        low, high, c1, c2 = (
            np.broadcast_to(v, count) * 1.0 for v in (lower, upper, linear, quadratic)
        )
        self.variables.append(Variable(name, where, low, high, c1, c2, 0, group, integer))
        steps = np.arange(count + 1, dtype=np.int32)
        matrix = csr_array(
            (np.ones(count), first + steps[:-1], steps), (count, max(first + count, 1))
        )
        return Affine(matrix, np.zeros(count))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise Σ (quadratic · x² + linear · x) + fixed_cost, within limits and constraints."""

    variables: Sequence[Variable]
    constraints: Sequence[Constraint]
    fixed_cost: float = 0.0

    @property
    def width(self) -> int:
        """The number of scalar variables."""
        return sum(len(variable.where) for variable in self.variables)

    @property
    def height(self) -> int:
        """The number of constraints; a cone counts as one."""
        return sum(len(c.rows if c.cone is Cone.ZERO else c.where) for c in self.constraints)

    def column(self, attribute: str) -> Floats:
        """`lower`, `upper`, `linear` or `quadratic`, for all variables."""
        return np.concatenate([getattr(variable, attribute) for variable in self.variables])

    @property
    def integer(self) -> Bools:
        """Whether each variable is to be a whole number."""
        return np.concatenate([np.full(len(v.where), v.integer) for v in self.variables])

    def cost(self, x: Floats) -> float:
        """The objective at the point x, with the fixed cost."""
        return float((self.column("quadratic") * x + self.column("linear")) @ x + self.fixed_cost)

    def subject_to(self, *constraints: Constraint) -> Program:
        """A copy with these constraints added."""
        return dataclasses.replace(self, constraints=[*self.constraints, *constraints])

    def adding_to(self, name: str, term: Affine | Floats) -> Program:
        """A copy with `term` added to the rows of one family."""
        constraints = [
            dataclasses.replace(c, rows=c.rows + term) if c.name == name else c
            for c in self.constraints
        ]
        return dataclasses.replace(self, constraints=constraints)

    def without(self, *names: str) -> Program:
        """A copy that lacks the families of constraints with these names."""
        kept = [constraint for constraint in self.constraints if constraint.name not in names]
        return dataclasses.replace(self, constraints=kept)


def first_columns(programs: Sequence[Program]) -> list[int]:
    """Where each program's variables begin when they stand side by side."""
    return [0, *accumulate(program.width for program in programs[:-1])]


def side_by_side(programs: Sequence[Program]) -> Program:
    """Independent programs as the periods of one."""
    starts = first_columns(programs)
    return Program(
        [dataclasses.replace(v, period=t) for t, p in enumerate(programs) for v in p.variables],
        [
            dataclasses.replace(c, rows=c.rows.shifted(starts[t]), period=t)
            for t, program in enumerate(programs)
            for c in program.constraints
        ],
        sum(program.fixed_cost for program in programs),
    )
