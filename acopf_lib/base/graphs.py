"""Components and bridges, without scipy, which takes longer to import than most cases to read."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Bools, Ints


def components(one_end: Ints, other_end: Ints, count: int) -> Ints:
    """The component of each of `count` nodes, numbered from 0 in the order of their first nodes.

    >>> components(np.array([3, 1]), np.array([0, 4]), 5).tolist()
    [0, 1, 2, 0, 1]
    """
    root = np.arange(count)
    while (apart := root[one_end] != root[other_end]).any():
        one_end, other_end = root[one_end[apart]], root[other_end[apart]]
        np.minimum.at(root, np.maximum(one_end, other_end), np.minimum(one_end, other_end))
        while not np.array_equal(further := root[root], root):
            root = further
    return np.asarray(np.cumsum(root == np.arange(count))[root] - 1)


def bridges(one_end: Ints, other_end: Ints, count: int) -> Bools:
    """The edges that lie on no cycle, found by closing a cycle with each edge outside a tree.

    >>> bridges(np.array([0, 1, 2, 2]), np.array([1, 2, 0, 3]), 4).tolist()
    [False, False, False, True]
    """
    edges = [*enumerate(zip(one_end.tolist(), other_end.tolist(), strict=True))]
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for edge, (a, b) in edges:
        around[a].append((b, edge))
        around[b].append((a, edge))
    depth, up, bridge = [-1] * count, [(0, 0)] * count, np.zeros(len(edges), bool)
    for root in (node for node in range(count) if depth[node] < 0):
        depth[root], reached = 0, [root]
        for node in reached:
            for far, edge in (step for step in around[node] if depth[step[0]] < 0):
                depth[far], up[far], bridge[edge] = depth[node] + 1, (node, edge), True
                reached.append(far)
    for _, (a, b) in [edges[edge] for edge in np.flatnonzero(~bridge)]:
        while a != b:
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            a, edge = up[a]
            bridge[edge] = False
    return bridge
