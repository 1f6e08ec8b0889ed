"""A chordal extension of a graph, and its cliques.

A matrix that is given on a chordal graph can be completed to a positive semidefinite one exactly
when its block on every maximal clique is positive semidefinite.
"""

from __future__ import annotations

import heapq
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Ints


@dataclass(frozen=True, eq=False)
class Elimination:
    """`later[i]` holds the neighbours that vertex i has left when its turn in `order` comes."""

    order: list[int]
    later: list[set[int]]

    @classmethod
    def of(cls, n: int, groups: Iterable[Sequence[int]], deadline: float = np.inf) -> Elimination:
        """Join the vertices of each group; then always eliminate one that adds the fewest edges.

        Raises TimeoutError after `deadline`, on the `time.monotonic` clock.
        """
        neighbours: list[set[int]] = [set() for _ in range(n)]
        for group in groups:
            for i in group:
                neighbours[i].update(j for j in group if j != i)

        def priority(i: int) -> tuple[int, int, int]:
            around = neighbours[i]
            present = sum(len(around & neighbours[j]) for j in around)
            return len(around) * (len(around) - 1) - present, len(around), i

        current = {i: priority(i) for i in range(n)}
        queue, order = sorted(current.values()), []
        while queue:
            entry = heapq.heappop(queue)
            if current.get(i := entry[2]) != entry:
                continue
            if time.monotonic() > deadline:
                raise TimeoutError
            del current[i]
            order.append(i)
            for j in neighbours[i]:
                neighbours[j] |= neighbours[i]
                neighbours[j] -= {i, j}
            for j in neighbours[i]:
                current[j] = priority(j)
                heapq.heappush(queue, current[j])
        return cls(order, neighbours)

    @property
    def turn(self) -> Ints:
        """Each vertex's position in `order`."""
        return np.argsort(self.order)

    def cliques(self, largest: float = np.inf) -> list[list[int]]:
        """The maximal cliques among those of at most `largest` vertices.

        A block of k vertices costs about k⁴, so a clique joins its parent in the clique tree when
        the two overlap enough to be cheaper as one.
        """
        turn = self.turn.tolist()
        members = {i: self.later[i] | {i} for i in self.order if len(self.later[i]) < largest}
        for i in self.order:
            parent = min(self.later[i], key=turn.__getitem__, default=None)
            if i in members and parent in members:
                both = members[i] | members[parent]
                apart = len(members[i]) ** 4 + len(members[parent]) ** 4
                if len(both) <= largest and len(both) ** 4 < apart:
                    members[parent] = both
                    del members[i]
        return [sorted(clique) for clique in members.values()]
