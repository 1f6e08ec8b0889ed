"""LDLᵀ of a quasi-definite matrix whose unknowns mostly fall into small, independent groups.

Each group (a branch's p, q, l and its voltage drop; a generator's output) is eliminated in closed
form, all groups at once. What remains, three unknowns for each bus, goes to QDLDL. Taking the
pivots in this order is also what keeps them safe: an equation is never a pivot before its own
variables have given it a diagonal.
"""

from __future__ import annotations

import time

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.runtime.waiting import in_thread

BRIEF_SECONDS = 0.5  # a longer factorisation gets a thread, so that the wait for it can be ended


class Batch:
    """Groups with the same numbers of members and of neighbours. Arrays end in the group axis."""

    def __init__(self, members: Ints, neighbours: Ints, start: int) -> None:
        self.members, self.neighbours, self.start = members, neighbours, start
        self.size = len(members)
        self.shape = (self.size, self.size + len(neighbours), members.shape[1])
        self.stop = start + int(np.prod(self.shape))
        self.pairs = np.triu_indices(len(neighbours))

    def factorise(self, values: Floats) -> Floats:
        """Eliminate the members; return the upper triangle to take from the neighbours' block."""
        k, rows = self.size, values[self.start : self.stop].reshape(self.shape)
        self.rows, self.pivots = rows, np.empty((k, self.shape[2]))
        for i in range(k):
            self.pivots[i] = rows[i, i]
            for j in range(i + 1, k):
                rows[j, j:] -= rows[i, j] / rows[i, i] * rows[i, j:]
        outer, width = rows[:, k:], len(self.neighbours)
        self.lower = outer / self.pivots[:, None]
        parts = [np.einsum("kg,kwg->wg", self.lower[:, a], outer[:, a:]) for a in range(width)]
        return joined(parts)

    def forward(self, right: Floats) -> tuple[Floats, Floats]:
        """The members' part of D⁻¹L⁻¹ right, and what it takes from the neighbours' part."""
        own = right[self.members]
        for i in range(self.size - 1):
            own[i + 1 :] -= self.rows[i, i + 1 : self.size] * (own[i] / self.pivots[i])
        return own / self.pivots, np.einsum("kg,kwg->wg", own, self.lower).ravel()

    def backward(self, own: Floats, core: Floats) -> Floats:
        """The members' solution, from their part of `forward` and the neighbours' solution."""
        own -= np.einsum("kwg,wg->kg", self.lower, core[self.neighbours])
        for i in reversed(range(self.size - 1)):
            later = np.einsum("kg,kg->g", self.rows[i, i + 1 : self.size], own[i + 1 :])
            own[i] -= later / self.pivots[i]
        return own


class GroupedLDL:
    """`i ≤ j` lists the pattern, diagonal included. Entry e's value belongs at `place[e]`.

    Each array in `groups` has one column for each group, with its members in pivot order. A group
    that touches another is left to QDLDL.
    """

    def __init__(self, i: Ints, j: Ints, size: int, groups: list[Ints]) -> None:
        group, rank = _membership(groups, size)
        touching = (group[i] >= 0) & (group[j] >= 0) & (group[i] != group[j])
        group[np.isin(group, np.r_[group[i[touching]], group[j[touching]]])] = -1
        self.core = np.flatnonzero(group < 0)
        n, in_core = len(self.core), np.cumsum(group < 0) - 1

        # Turn each entry so that `i` is the member that is eliminated first.
        order = np.where(group < 0, size, rank)
        i, j = np.where(order[i] <= order[j], [i, j], [j, i])
        grouped, crossing = group[i] >= 0, (group[i] >= 0) & (group[j] < 0)
        links, link = np.unique(group[i[crossing]] * n + in_core[j[crossing]], return_inverse=True)
        width = np.bincount(links // n, minlength=sum(members.shape[1] for members in groups))
        first_link = np.cumsum(width) - width

        self.batches: list[Batch] = []
        origin, row_step, column_step, members_in = np.zeros((4, len(width)), int)
        start = 0
        for members in groups:
            members = members[:, group[members[0]] >= 0]
            for w in np.unique(width[group[members[0]]]):
                alike = np.ascontiguousarray(members[:, width[group[members[0]]] == w])
                ids = group[alike[0]]
                batch = Batch(alike, links[first_link[ids] + np.arange(w)[:, None]] % n, start)
                origin[ids], members_in[ids] = start + np.arange(len(ids)), batch.size
                row_step[ids], column_step[ids] = batch.shape[1] * len(ids), len(ids)
                self.batches.append(batch)
                start = batch.stop

        column, g = rank[j], group[i]
        column[crossing] = link - first_link[g[crossing]] + members_in[g[crossing]]
        g = g[grouped]
        self.place = np.empty(len(i), int)
        self.place[grouped] = (
            origin[g] + rank[i[grouped]] * row_step[g] + column[grouped] * column_step[g]
        )

        own = in_core[j[~grouped]] * n + in_core[i[~grouped]]
        fill = [
            (b.neighbours[b.pairs[1]] * n + b.neighbours[b.pairs[0]]).ravel() for b in self.batches
        ]
        keys, place = np.unique(np.concatenate([own, *fill]), return_inverse=True)
        self.place[~grouped], self.fill = start + place[: len(own)], place[len(own) :]
        self.core_start, self.length = start, start + len(keys)
        self.neighbours = joined([b.neighbours for b in self.batches]).astype(int)
        columns = np.searchsorted(keys, np.arange(n + 1) * n)
        self.upper = csc_matrix((np.zeros(len(keys)), keys % n, columns), (n, n))
        self.diagonal = columns[1:] - 1
        self.factors: qdldl.Solver | None = None
        self.seconds = np.inf  # of the last factorisation; with fixed pivots, all take as long

    def factorise(self, values: Floats, relative: float, deadline: float = np.inf) -> None:
        """Factorise in place, with the remaining diagonal made larger by the share `relative`."""
        taken = joined([batch.factorise(values) for batch in self.batches])
        self.upper.data = values[self.core_start :] - np.bincount(self.fill, taken, self.upper.nnz)
        self.upper.data[self.diagonal] *= 1 + relative
        began = time.monotonic()
        if self.seconds < BRIEF_SECONDS:
            self._factorise_core()
        else:
            in_thread(self._factorise_core, deadline)
        self.seconds = time.monotonic() - began

    def _factorise_core(self) -> None:
        if self.factors is None:
            self.factors = qdldl.Solver(self.upper, upper=True)
        else:
            self.factors.update(self.upper, upper=True)

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side, from the latest factors."""
        assert self.factors is not None
        passes = [batch.forward(right) for batch in self.batches]
        taken = np.bincount(self.neighbours, joined([part for _, part in passes]), len(self.core))
        solution = np.empty(len(right))
        solution[self.core] = core = self.factors.solve(right[self.core] - taken)
        for batch, (own, _) in zip(self.batches, passes, strict=True):
            solution[batch.members] = batch.backward(own, core)
        return solution


def _membership(groups: list[Ints], size: int) -> tuple[Ints, Ints]:
    """Each unknown's group, or −1, and its rank within the group."""
    group, rank, count = np.full(size, -1), np.zeros(size, int), 0
    for members in groups:
        group[members] = count + np.arange(members.shape[1])
        rank[members] = np.arange(len(members))[:, None]
        count += members.shape[1]
    return group, rank


def joined(parts: list[Floats] | list[Ints]) -> Floats:
    """The parts flattened and put end to end; an empty vector if there are none."""
    return np.concatenate([np.empty(0), *(part.ravel() for part in parts)])
