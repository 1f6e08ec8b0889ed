"""LDLᵀ of a quasi-definite matrix whose unknowns mostly fall into small, independent groups.

Each group (a branch's p, q, l and its voltage drop; a generator's output) is eliminated in closed
form, all groups at once. What remains, three unknowns for each bus, goes to QDLDL. Taking the
pivots in this order is also what keeps them safe: an equation is never a pivot before its own
variables have given it a diagonal.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.ldl import LDL, entries, pattern


class Batch:
    """Groups with the same numbers of members and of neighbours. Arrays end in the group axis."""

    def __init__(self, members: Ints, neighbours: Ints, start: int) -> None:
        self.members, self.neighbours, self.start = members, neighbours, start
        self.size = len(members)
        self.shape = (self.size, self.size + len(neighbours), members.shape[1])
        self.stop = start + int(np.prod(self.shape))
        self.pairs = np.triu_indices(len(neighbours))

    def factorise(self, values: Floats) -> list[Floats]:
        """Eliminate the members; return the upper triangle to take from the neighbours' block."""
        k, rows = self.size, values[self.start : self.stop].reshape(self.shape)
        self.rows, self.pivots = rows, np.empty((k, self.shape[2]))
        for i in range(k):
            self.pivots[i] = rows[i, i]
            for j in range(i + 1, k):
                rows[j, j:] -= rows[i, j] / rows[i, i] * rows[i, j:]
        outer, width = rows[:, k:], len(self.neighbours)
        self.lower = outer / self.pivots[:, None]
        return [np.einsum("kg,kwg->wg", self.lower[:, a], outer[:, a:]) for a in range(width)]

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
    """`i` and `j` list the entries that may be nonzero, in any order and with any repeats.

    Each array in `groups` has one column for each group, with its members in pivot order. A group
    that touches another is left to the core. A group's block with its neighbours is kept dense, so
    a later row on one branch finds its places here too.
    """

    def __init__(self, i: Ints, j: Ints, size: int, groups: list[Ints]) -> None:
        group = _membership(groups, size)
        first, second = group[i], group[j]
        touching = (first != second) & (np.minimum(first, second) >= 0)
        group[np.isin(group, np.r_[first[touching], second[touching]])] = -1
        self.size, self.core = size, np.flatnonzero(group < 0)

        # The graph has a node for each unknown of the core, and after those one for each group.
        n = len(self.core)
        node = np.where(group < 0, np.cumsum(group < 0, dtype=np.int32) - 1, n + group)
        first, second = node[i], node[j]
        later, earlier = np.maximum(first, second), np.minimum(first, second)
        graph = pattern(later[earlier < n], earlier[earlier < n], (node.max() + 1, n))

        self.batches: list[Batch] = []
        self.core_start, width = 0, np.diff(graph.indptr)
        for members in groups:
            members = members[:, group[members[0]] >= 0]
            for w in np.unique(width[node[members[0]]]):
                alike = np.ascontiguousarray(members[:, width[node[members[0]]] == w])
                neighbours = graph.indices[graph.indptr[node[alike[0]]] + np.arange(w)[:, None]]
                self.batches.append(Batch(alike, neighbours.astype(int), self.core_start))
                self.core_start = self.batches[-1].stop

        own = graph[:n].tocoo()
        low, high = (_indices([b.neighbours[b.pairs[k]] for b in self.batches]) for k in (0, 1))
        every = np.arange(n, dtype=np.int32)
        lower = pattern(np.r_[high, own.row, every], np.r_[low, own.col, every], (n, n))
        self.fill, self.diagonal = entries(lower, high, low).astype(int), lower.indptr[1:] - 1
        self.length = self.core_start + lower.nnz
        self.neighbours = _indices([b.neighbours for b in self.batches]).astype(int)
        self._places = self._table_of_places(lower.tocoo())
        self.factors = LDL(lower)

    def places(self, i: Ints, j: Ints) -> Ints:
        """Where the values of the entries i ≤ j belong; −1 for one outside the pattern."""
        return entries(self._places, j, i) - 1

    def _table_of_places(self, core: coo_array) -> csr_array:
        """The lower triangle, with each entry's place plus one, since a missing entry reads 0."""
        rows, columns = [self.core[core.row]], [self.core[core.col]]
        places = [self.core_start + core.data]
        for batch in self.batches:
            unknowns = np.vstack([batch.members, self.core[batch.neighbours]]).astype(np.int32)
            a, b = np.triu_indices(batch.size, m=len(unknowns))
            rows.append(np.maximum(unknowns[a], unknowns[b]))
            columns.append(np.minimum(unknowns[a], unknowns[b]))
            places.append(np.arange(batch.start, batch.stop).reshape(batch.shape)[a, b])
        at = _indices(rows), _indices(columns)
        return csr_array((_indices(places) + 1, at), (self.size, self.size))

    def factorise(self, values: Floats, relative: float, deadline: float = np.inf) -> None:
        """Factorise in place, with the remaining diagonal made larger by the share `relative`."""
        taken = joined([part for batch in self.batches for part in batch.factorise(values)])
        core = values[self.core_start :]
        core = core - np.bincount(self.fill, taken, len(core))
        core[self.diagonal] *= 1 + relative
        self.factors.factorise(core, deadline)

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side, from the latest factors."""
        passes = [batch.forward(right) for batch in self.batches]
        taken = np.bincount(self.neighbours, joined([part for _, part in passes]), len(self.core))
        solution = np.empty(len(right))
        solution[self.core] = core = self.factors.solve(right[self.core] - taken)
        for batch, (own, _) in zip(self.batches, passes, strict=True):
            solution[batch.members] = batch.backward(own, core)
        return solution


def _membership(groups: list[Ints], size: int) -> Ints:
    """Each unknown's group, or −1."""
    group, count = np.full(size, -1, np.int32), 0
    for members in groups:
        group[members] = count + np.arange(members.shape[1])
        count += members.shape[1]
    return group


def _indices(parts: list[Ints]) -> Ints:
    """The parts end to end, as the 32-bit integers that sparse matrices work fastest with."""
    return np.concatenate([np.empty(0, int), *(part.ravel() for part in parts)], dtype=np.int32)


def joined(parts: Sequence[Floats]) -> Floats:
    """The parts flattened and put end to end; an empty vector if there are none."""
    flat = [part.ravel() for part in parts]
    return flat[0] if len(flat) == 1 else np.concatenate([np.empty(0), *flat])
