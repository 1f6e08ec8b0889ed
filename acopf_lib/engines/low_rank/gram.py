"""Cᵀ diag(w) C for a sparse C of fixed pattern, by dense products of rows with the same columns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.base.arrays import Floats, Ints

BATCH = 200_000  # entries of products that are formed at once, so that they stay in the cache


class Gram:
    """`places(i, j)` says where each entry of the product belongs in a vector of values."""

    def __init__(self, c: csr_array, places: Callable[[Ints, Ints], Ints]) -> None:
        length, rows = np.diff(c.indptr), np.flatnonzero(np.diff(c.indptr))
        marks = np.random.default_rng(0).integers(2**62, size=c.shape[1])
        digest = np.add.reduceat(marks[c.indices], c.indptr[rows])  # equal for equal columns
        _, group, count = np.unique(digest, return_inverse=True, return_counts=True)
        shape = length[rows] * (count.max() + 1) + count[group]
        order = np.lexsort((group, shape))
        self.batches = []
        for alike in np.split(order, np.flatnonzero(np.diff(shape[order])) + 1):
            width, groups = length[rows[alike[0]]], rows[alike].reshape(-1, count[group[alike[0]]])
            i, j = np.triu_indices(width)
            for part in np.array_split(
                groups, min(len(groups), 1 + len(groups) * width**2 // BATCH)
            ):
                entries = c.indptr[part][..., None] + np.arange(width)
                columns = c.indices[entries[:, 0]]
                place = places(columns[:, i].ravel(), columns[:, j].ravel())
                self.batches.append((part, entries, i * width + j, place))

    def add_to(self, values: Floats, data: Floats, weights: Floats) -> None:
        """Add the product for the matrix that has this `data`."""
        for rows, entries, triangle, place in self.batches:
            c = data[entries]
            product = (c * weights[rows][..., None]).mT @ c
            np.add.at(values, place, product.reshape(len(c), -1).take(triangle, axis=1).ravel())
