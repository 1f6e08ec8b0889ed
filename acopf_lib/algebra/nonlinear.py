"""A nonlinear program whose nonlinear part is a few small formulas, each repeated many times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from acopf_lib.algebra.jets import Jet
from acopf_lib.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Terms:
    """Copy i adds `formula(math, *x[variables[i]], *data[i])` to the rows `rows[i]`.

    `math` is the module that has `sin` and `cos`: numpy for arrays, or an engine's for symbols.
    """

    formula: Callable[..., list[Any]]
    variables: Ints
    data: Floats
    rows: Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix · x + terms(x) ≤ upper.

    A row's `margin` says how near its limit it must come to be worth handing to a solver. Rows
    that always are have an infinite margin. An equation's `pivot` is a variable that it depends on
    strongly and that is no other's pivot, or −1. It helps our own solver to factorise accurately.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    margin: Floats
    pivot: Ints
    terms: tuple[Terms, ...] = ()

    def __len__(self) -> int:
        return len(self.lower)

    @classmethod
    def stacked(cls, parts: Sequence[Rows]) -> Rows:
        """The parts' rows, one part after another, with their terms renumbered to match."""
        offsets = np.cumsum([0, *map(len, parts)])
        return cls(
            sparse.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            np.concatenate([part.margin for part in parts]),
            np.concatenate([part.pivot for part in parts]),
            tuple(
                replace(terms, rows=terms.rows + offset)
                for part, offset in zip(parts, offsets, strict=False)
                for terms in part.terms
            ),
        )

    def __getitem__(self, kept: Bools) -> Rows:
        """Some of the rows. Rows that share a copy of a formula stay or go together."""
        position, terms = np.cumsum(kept) - 1, []
        for t in self.terms:
            if (copies := kept[t.rows[:, 0]]).any():
                rows = position[t.rows[copies]]
                terms.append(Terms(t.formula, t.variables[copies], t.data[copies], rows))
        limits = self.lower[kept], self.upper[kept], self.margin[kept], self.pivot[kept]
        return Rows(self.matrix[kept], *limits, tuple(terms))

    def values(self, x: Floats) -> Floats:
        """matrix · x + terms(x)."""
        value = np.asarray(self.matrix @ x)
        for t in self.terms:
            for row, part in zip(
                t.rows.T, t.formula(np, *x[t.variables.T], *t.data.T), strict=True
            ):
                np.add.at(value, row, part)
        return value

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """The gradient of the rows' weighted sum."""
        slope = np.asarray(self.matrix.T @ weights)
        for t in self.terms:
            jets = t.formula(Jet, *Jet.variables(x[t.variables.T]), *t.data.T)
            for row, jet in zip(t.rows.T, jets, strict=True):
                for k, first in jet.first.items():
                    slope += np.bincount(t.variables[:, k], weights[row] * first, len(x))
        return slope

    def slack(self, x: Floats) -> Floats:
        """The distance of each row from its nearer limit, negative where it is violated."""
        value = self.values(x)
        return np.asarray(np.minimum(value - self.lower, self.upper - value))


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearProgram:
    """Minimise Σ (quadratic · x + linear) · x over lower ≤ x ≤ upper and the rows."""

    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    rows: Rows


class Guess(NamedTuple):
    """Where a solve starts. It is `guided` if its slack rows are likely to stay slack."""

    x: Floats
    multipliers: Floats
    guided: bool


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """Where a solve ended. A row's multiplier is the cost of adding 1 to its value.

    `spread` is about how far other multipliers lie that would do as well, if the solver can tell.
    """

    x: Floats
    multipliers: Floats
    converged: bool
    status: str
    iterations: int
    spread: Floats | float = field(default=0.0, kw_only=True)

    def __str__(self) -> str:
        return f"{self.status} after {self.iterations} iterations"


class LocalSolver(Protocol):
    """Solves a series of programs that differ only in their costs and limits."""

    def solve(self, program: NonlinearProgram, start: Guess) -> LocalSolution:
        """A local optimum, or the point at which the solver stopped."""
