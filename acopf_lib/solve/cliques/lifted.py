"""The variables of the semidefinite relaxation: products of voltages, on cliques of buses.

They are the entries of X = U Uᴴ, where V = basis · U. Across a branch of tiny impedance, V Vᴴ would
hold the current only in its last digits. So buses that such branches join form a cluster, and U is
V at the cluster's root and V − V_root elsewhere, after allowing for taps. Each U is then scaled to
its likely size.
"""

from __future__ import annotations

from itertools import groupby

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from acopf_lib.algebra.chordal import Elimination
from acopf_lib.base.arrays import Complexes, Floats, Ints
from acopf_lib.base.graphs import components
from acopf_lib.grid.case import Case
from acopf_lib.models.nodal import admittance_matrix

MAX_ENTRIES = 3e8  # in the dense blocks of the Newton system: k⁴ for a clique of k
TINY, HEAVY = 3e-4, 30.0  # an impedance and a current, per unit
SMALL = 1e-2  # takes the place of TINY with nodal limits, whose |I|² needs more digits still
CHEAP = 12  # a clique of this size costs less than the calls that handle it


def branch_forms(case: Case) -> tuple[csr_array, csr_array]:
    """The matrices from V to each branch's voltage behind its tap, and to its series current."""
    branch, buses = case.branches, eye_array(len(case.buses), format="csr")
    behind_tap = diags_array(1 / branch.ratio) @ buses[branch.from_bus]
    return behind_tap, diags_array(1 / branch.z) @ (behind_tap - buses[branch.to_bus])


class Lifted:
    """One real variable Re X_ij + Im X_ij for each ordered pair (i, j) within a clique.

    `inside` is a point at which every block is positive definite: a mean of many U Uᴴ.

    A nodal limit needs a block on its bus's star: the bus and its neighbours. With `stars`, every
    bus has one, and the stars of the buses in `stars` also take part in the chordal extension.
    """

    def __init__(
        self,
        case: Case,
        largest: int | None = None,
        deadline: float = np.inf,
        stars: Ints | None = None,
    ) -> None:
        self.case, self.n, self.is_nodal = case, len(case.buses), stars is not None
        root, level = _clusters(case, SMALL if self.is_nodal else TINY)
        samples = _sample_voltages(case, level, 200)
        rest = np.flatnonzero(root != np.arange(self.n))
        samples[rest] -= samples[root[rest]]
        size = np.sqrt((abs(samples) ** 2).mean(axis=1))
        samples /= size[:, None]
        from_root = csr_array((size[root[rest]], (rest, root[rest])), (self.n, self.n))
        self.basis = diags_array(level) @ (diags_array(size) + from_root)

        groups, around = _groups(case, root, self.is_nodal)
        groups += [] if stars is None else [around[i] for i in stars]
        self.elimination = Elimination.of(self.n, groups, deadline)
        cliques = self.elimination.cliques(largest or _affordable_size(self.elimination))
        if stars is not None and len(stars) < self.n:
            self.elimination = Elimination.of(self.n, cliques + groups + around, deadline)
            cliques += self.elimination.cliques(CHEAP)
        cliques = _covering(cliques, groups + around, self.n)
        self.cliques = [np.array(list(same)) for _, same in groupby(sorted(cliques, key=len), len)]
        self.pairs = np.unique(np.concatenate([self._pairs(same).ravel() for same in self.cliques]))

        i, j = np.divmod(self.pairs, self.n)
        mean = sum(u[i] * u[j].conj() for u in samples.T) / samples.shape[1]
        self.inside: Floats = mean.real + mean.imag

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def work(self) -> float:
        """About the operations in one factorisation: the cube of each block's order."""
        return sum(len(same) * float(same.shape[1]) ** 6 for same in self.cliques)

    def fits(self, periods: int) -> bool:
        """Whether this many periods can be solved as one."""
        entries = sum(len(same) * same.shape[1] ** 4 for same in self.cliques)
        return periods * (entries + 2000 * self.n) <= MAX_ENTRIES  # a bus's other rows weigh 2000

    @property
    def blocks(self) -> list[Ints]:
        """For each size of clique, the variables of each one's block as a column."""
        return [np.searchsorted(self.pairs, self._pairs(same)) for same in self.cliques]

    @property
    def stage(self) -> Ints:
        """When each variable is eliminated: with the first of its two buses."""
        turn = self.elimination.turn
        return np.minimum(turn[self.pairs // self.n], turn[self.pairs % self.n])

    def quantities(self) -> dict[str, csr_array]:
        """v, p, q and l, and each bus's squared current, as linear in these variables."""
        behind_tap, current = (form @ self.basis for form in branch_forms(self.case))
        power = self._products(behind_tap, current)
        found = {
            "v": self._products(self.basis, self.basis).real,
            "p": power.real,
            "q": power.imag,
            "l": self._products(current, current).real,
        }
        if self.is_nodal:
            injected = admittance_matrix(self.case) @ self.basis
            found["injected"] = self._products(injected, injected).real
        return found

    def _products(self, a: csr_array, b: csr_array) -> csr_array:
        """(a U) · conj(b U), row by row."""
        left = a.tocoo()
        right = b.tocsr()[left.row].tocoo()
        row, i, j = left.row[right.row], left.col[right.row].astype(int), right.col.astype(int)
        weight = left.data[right.row] * right.data.conj()
        columns = np.searchsorted(self.pairs, np.r_[i * self.n + j, j * self.n + i])
        values = np.r_[weight * (0.5 + 0.5j), weight * (0.5 - 0.5j)]
        return csr_array((values, (np.r_[row, row], columns)), (a.shape[0], len(self)))

    def _pairs(self, cliques: Ints) -> Ints:
        return (cliques.T[:, None] * self.n + cliques.T).reshape(-1, len(cliques))


def _groups(case: Case, root: Ints, stars: bool) -> tuple[list[list[int]], list[list[int]]]:
    """The buses of each branch and, with `stars`, of each star; each with their clusters' roots."""
    ends = np.c_[case.branches.from_bus, case.branches.to_bus]
    branches = [sorted(set(group)) for group in np.c_[ends, root[ends]].tolist()]
    around = [{i, own} for i, own in enumerate(root.tolist())] if stars else []
    for (f, t), group in zip(ends.tolist(), branches, strict=True) if stars else ():
        around[f].update(group)
        around[t].update(group)
    return branches, [sorted(star) for star in around]


def _clusters(case: Case, impedance: float) -> tuple[Ints, Complexes]:
    """Each bus's root, the bus of its cluster with most branches, and V / V_root at no current."""
    n, ends = len(case.buses), np.array([case.branches.from_bus, case.branches.to_bus])
    tiny = abs(case.branches.z) < impedance
    (f, t), ratio = ends[:, tiny], case.branches.ratio[tiny]
    cluster = components(f, t, n)
    order = np.lexsort((-np.bincount(ends.ravel(), minlength=n), cluster))
    root = order[np.unique(cluster[order], return_index=True)[1]][cluster]

    level = (root == np.arange(n)).astype(complex)
    near, far, gain = np.r_[f, t], np.r_[t, f], np.r_[1 / ratio, ratio]
    while (reached := (level[near] != 0) & (level[far] == 0)).any():
        level[far[reached]] = (level[near] * gain)[reached]
    return root, level


def _sample_voltages(case: Case, level: Complexes, count: int) -> Complexes:
    """V / level near 1, differing across each branch by about what a very heavy current drops.

    The solver starts from these. It shrinks a spread much faster than it can grow one.
    """
    n, branch = len(case.buses), case.branches
    off_level = abs(branch.ratio * level[branch.to_bus] / level[branch.from_bus] - 1)
    spread = np.clip(HEAVY * (abs(branch.z) + off_level), 1e-7, 0.3)
    buses = eye_array(n, format="csr")
    across = diags_array(1 / spread) @ (buses[branch.from_bus] - buses[branch.to_bus])
    noise = np.random.default_rng(0).normal(size=(len(branch) + n, 2 * count)) / np.sqrt(2)
    field = splu(csc_array(across.T @ across + buses)).solve(across.T @ noise[n:] + noise[:n])
    return np.asarray(1 + field[:, :count] + 1j * field[:, count:])


def _affordable_size(elimination: Elimination) -> int:
    """The largest size of clique at which the blocks fit in `MAX_ENTRIES`."""
    largest = min(max(map(len, elimination.later)) + 8, int(MAX_ENTRIES**0.25))
    while largest > 3 and sum(len(c) ** 4 for c in elimination.cliques(largest)) > MAX_ENTRIES:
        largest = int(0.9 * largest)
    return largest


def _covering(cliques: list[list[int]], groups: list[list[int]], n: int) -> list[list[int]]:
    """The cliques, and every group and bus that lies in none of them."""
    holding: list[set[int]] = [set() for _ in range(n)]
    covering: list[list[int]] = []
    for group in [*sorted(cliques, key=len, reverse=True), *groups, *([i] for i in range(n))]:
        if not set.intersection(*(holding[i] for i in group)):
            for i in group:
                holding[i].add(len(covering))
            covering.append(group)
    return covering
