"""Clique cuts. Each is a sum of squares |Σ a_i V_i|² ≥ 0, and so is linear in v and w."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Constraint, Program, Space
from acopf_lib.base.arrays import Complexes, Floats, Ints, Table, default
from acopf_lib.grid.case import Case
from acopf_lib.models import families
from acopf_lib.models.nodal import PLANES, admittance_matrix, planes
from acopf_lib.models.variables import Variables


@dataclass(frozen=True, eq=False, kw_only=True)
class Squares(Table):
    """One row for each factor a_i. Cuts and squares are numbered within their period.

    A row whose `plane` is 1 or 2 stands instead for that one of its bus's nodal limits, times the
    factor squared. Its |I|² is a square of the other sign, and the rest follows from the loads.
    """

    square: Ints
    bus: Ints = default(0)
    factor: Complexes = default(0.0)
    cut: Ints = default(0)
    period: Ints = default(0)
    plane: Ints = default(0)

    @classmethod
    def none(cls) -> Squares:
        """A table with no rows."""
        return cls(square=np.empty(0, int))

    @property
    def count(self) -> int:
        """The number of cuts."""
        return len(np.unique(self.cut + 1j * self.period))

    @classmethod
    def among(cls, multipliers: Mapping[str, NDArray[Any]]) -> Squares:
        """The squares and the nodal limits in one period's multipliers."""
        none = np.empty(0, int)
        found = cls(
            **{k: multipliers.get(f"clique_{k}", none) for k in ("square", "bus", "factor")}
        )
        for plane, name in enumerate(PLANES, 1):
            k = np.flatnonzero((mu := multipliers.get(name, none)) > 0)
            numbers = found.square.max(initial=0) + 1 + np.arange(len(k))
            found += cls(square=numbers, bus=k, factor=np.sqrt(mu[k]), plane=np.array(plane))
        return found

    def as_multipliers(self) -> dict[str, NDArray[Any]]:
        """The three arrays in which a certificate stores the squares that are no nodal limits."""
        own = self[self.plane == 0]
        return {"clique_square": own.square, "clique_bus": own.bus, "clique_factor": own.factor}

    def pair_weights(self, case: Case) -> tuple[Ints, Ints, Ints, Complexes]:
        """Rows of cut, i, j ≥ i and Z, such that each cut's form is Σ Re(conj(Z) V_i conj(V_j))."""
        n, terms = len(case.buses), self[self.plane == 0] + self._currents(case)
        places, column = np.unique(terms.cut * n + terms.bus, return_inverse=True)
        _, row = np.unique(terms.cut + 1j * terms.square, return_inverse=True)
        a, signed = (
            csr_array((terms.factor * sign, (row, column)))
            for sign in (1, np.where(terms.plane > 0, -1, 1))
        )
        gram = triu(a.conj().T @ signed, format="coo")
        cut, i, j = places[gram.row] // n, places[gram.row] % n, places[gram.col] % n
        return cut, i, j, gram.data * np.where(i == j, 1, 2)

    def _currents(self, case: Case) -> Squares:
        """Each nodal limit's term in |I|², with a row for each factor."""
        if not len(limits := self[self.plane > 0]):
            return limits
        slope = np.array([case.buses.vmin, case.buses.vmax])[limits.plane - 1, limits.bus]
        y = admittance_matrix(case)[limits.bus].tocoo()
        return limits[y.row].replace(bus=y.col, factor=abs(limits.factor * slope)[y.row] * y.data)


def branch_between(case: Case, i: Ints, j: Ints) -> Ints:
    """The first branch that joins each pair of buses, in either direction, or −1."""
    n, f, t = len(case.buses), case.branches.from_bus, case.branches.to_bus
    joined, first = np.unique(np.minimum(f, t) * n + np.maximum(f, t), return_index=True)
    pairs = np.minimum(i, j) * n + np.maximum(i, j)
    at = np.searchsorted(joined, pairs)
    return np.where(np.append(joined, -1)[at] == pairs, np.append(first, -1)[at], -1)


def with_clique_cuts(program: Program, x: Variables, squares: Squares, load: Complexes) -> Program:
    """One period's program with its cuts, each as row − slack = 0. `load` is in MW + j MVAr.

    A cut can span a whole grid. As an equation it is one more row of a Newton system, where an
    inequality would couple all of its variables.
    """
    limits = planes(x, load) if squares.plane.any() else {}
    for plane, limit in enumerate(limits.values(), 1):
        squares = squares[(squares.plane != plane) | limit.holds[squares.bus]]
    if not len(squares):
        return program
    numbers, cut = np.unique(squares.cut, return_inverse=True)
    squares = squares.replace(cut=cut)
    rows, drops = _rows(x, squares, len(numbers))
    for plane, limit in enumerate(limits.values(), 1):
        own = squares[squares.plane == plane]
        rows += (abs(own.factor) ** 2 * limit.ceiling[own.bus]).summed(own.cut, len(numbers))
    size = abs(rows.matrix).max(axis=1).toarray().ravel()
    size = np.where(size > 0, size, 1.0)
    space = Space(program.variables)
    rows = rows / size - space.add("clique_slack", numbers, lower=0)
    implied = partial(_multipliers, squares, drops, size, len(x.v))
    cuts = Constraint("clique", Cone.ZERO, rows, numbers, implied=implied)
    return Program(space.variables, [*program.constraints, cuts], program.fixed_cost)


def _rows(x: Variables, squares: Squares, count: int) -> tuple[Affine, csr_array]:
    """The cuts' left sides, and the multiple of each voltage-drop equation that they include.

    That multiple turns weights on v and w that nearly cancel into a modest weight on l. A pair of
    buses with no branch counts as the most that its voltage limits allow.
    """
    case = x.case
    cut, i, j, weight = squares.pair_weights(case)
    branch, own = branch_between(case, i, j), i == j
    loose, joined = (branch < 0) & ~own, (branch >= 0) & ~own
    rest = np.bincount(cut, loose * abs(weight) * case.buses.vmax[i] * case.buses.vmax[j], count)

    k = branch[joined]
    on_w = np.where(case.branches.from_bus[k] == i[joined], weight[joined], weight[joined].conj())
    multiple = (on_w * x.ratio[k].conj()).real / 2
    on_branches = (on_w.conj() * x.w[k]).real + multiple * families.voltage_drop(x)[0].rows[k]
    on_buses = weight[own].real * x.v[i[own]]
    rows = on_buses.summed(cut[own], count) + on_branches.summed(cut[joined], count) + rest
    return rows, csr_array((multiple, (k, cut[joined])), (len(case.branches), count))


def _multipliers(
    squares: Squares, drops: csr_array, size: Floats, buses: int, dual: Floats
) -> dict[str, NDArray[Any]]:
    """A cut times μ ≥ 0 is the same cut with its factors times √μ."""
    mu = np.maximum(dual / size, 0)
    scaled = squares.replace(factor=squares.factor * np.sqrt(mu[squares.cut]))
    nodal = {
        name: np.bincount(own.bus, abs(own.factor) ** 2, buses)
        for plane, name in enumerate(PLANES, 1)
        if len(own := scaled[scaled.plane == plane])
    }
    return {**scaled.as_multipliers(), **nodal, "drop": drops @ mu}
