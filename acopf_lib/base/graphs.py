"""Connected components, with numpy alone: scipy's take longer to import than most cases to read."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Ints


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
