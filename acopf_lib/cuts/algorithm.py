"""Algorithm 1 of Bienstock and Villagra: its base model, cut management and stopping rule."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.algebra.program import Cone, Program, nonnegative
from acopf_lib.base.arrays import Bools, Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.cuts.pool import Family, Pool
from acopf_lib.cuts.separation import Separator
from acopf_lib.models import families
from acopf_lib.models.model import Duals, Relaxation
from acopf_lib.models.point import Relaxed
from acopf_lib.models.relaxations import angle_limited
from acopf_lib.models.variables import Variables

ACTIVE_SHARE = 0.02  # of a branch's multiplier: a tangent that bears more is never dropped
# From a family's name, and the rows and violations of its violated branches, to those to cut
Choice = Callable[[str, Ints, Floats], ArrayLike]


@dataclass(frozen=True)
class CutRules:
    """The parameters of Algorithm 1. The defaults are the paper's for one period.

    >>> import acopf_lib as acopf
    >>> keep_all = acopf.CutRules(t_age=float("inf"))
    >>> int(acopf.bound("case14", method="cuts", rules=keep_all).history.dropped.sum())
    0
    """

    epsilon: float = 1e-5  # the least violation that is cut, and the least slack that is dropped
    p_jabr: float = 0.55  # the shares of violated inequalities that are cut
    p_i2: float = 0.15
    p_limit: float = 1.0
    t_age: float = 5  # a slack cut is dropped from this age; `inf` keeps all
    epsilon_par: float = 5e-6  # a cut whose cosine with a held one is above 1 − this is rejected
    epsilon_ftol: float = 1e-5  # a smaller relative gain is a stall
    t_ftol: int = 5  # this many stalls in a row end the run
    choose: Choice | None = None  # a rule of your own, in place of the three shares


@dataclass(frozen=True)
class CutCounts:
    """How many cuts a round computed, how many of those it added, and how many it dropped."""

    computed: int = 0
    added: int = 0
    dropped: int = 0


class Solution(Protocol):
    """What the algorithm reads from a solved model. `value` is +∞ if it is proved infeasible."""

    @property
    def point(self) -> Relaxed | None:
        """The solution to cut off; None if the solver gave none."""

    @property
    def duals(self) -> Duals:
        """The rows' multipliers, which tell the active cuts from the slack ones."""

    @property
    def objective(self) -> float:
        """The paper's z: the solver's own objective, by which stalls are counted."""

    @property
    def value(self) -> float:
        """The certified bound."""


S = TypeVar("S", bound=Solution)


def base_model(relaxation: Relaxation, loss_rows: bool) -> Relaxation:
    """M₀, (24) and (25): a relaxation's linear rows, with c and s bounded so that it is solvable.

    With `loss_rows` it has i2 ≥ 0, which bounds c from above, as a rating does from below. Those
    sides of the box are then left out: a row that is implied but tight slows a solver.
    """

    def linear_part(x: Variables) -> Program:
        program = relaxation(x)
        rows = [c for c in program.constraints if c.cone <= Cone.NONNEGATIVE]
        free = ~angle_limited(x)
        box = {c.name: c for c in families.voltage_product_limits(x, np.flatnonzero(free))}
        if not loss_rows:
            return x.program([*rows, *box.values()])
        unrated = np.flatnonzero(free & np.isinf(x.case.branches.rating_mva))
        rows += [c for c in families.voltage_product_limits(x, unrated) if c.name == "c_min"]
        losses = nonnegative("tangent", x.i2_from, x.all_branches)
        return x.program([*rows, box["s_min"], box["s_max"], losses])

    return linear_part


def algorithm_1(
    x: Variables, pool: Pool, minimise: Callable[[Pool], S], rules: CutRules, good_i2: Ints
) -> Iterator[tuple[S, Pool, CutCounts]]:
    """Algorithm 1. Yields each round's solution, the cuts in its model, and what changed after it.

    The comments give the lines of the paper's listing. M is M₀ with the cuts in `pool`, which is
    empty but for a warm start, and `minimise` solves it. The caller keeps the clock of line 3.
    """
    r, z0 = 0, np.nan  # 2. The paper's z₀ = +∞ would count the first round as a stall.
    while True:
        solution = minimise(pool)  # 4
        if solution.point is None or solution.value == np.inf:
            yield solution, pool, CutCounts()
            return
        separator = Separator(x, solution.point)
        computed = most_violated_cuts(separator, rules, good_i2)  # 5, 6 and 7
        added = computed[~is_parallel(separator, computed, pool, rules.epsilon_par)]  # 8
        aged = pool.replace(age=pool.age + 1)
        dropped = (aged.age >= rules.t_age) & is_slack(separator, pool, solution.duals, rules)  # 9
        z = solution.objective
        r = r + 1 if z - z0 <= rules.epsilon_ftol * abs(z0) else 0  # 10 to 14
        z0 = np.fmax(z0, z)  # 15. A dropped cut can let z dip, and its return is no gain.
        yield solution, pool, CutCounts(len(computed), len(added), int(dropped.sum()))
        # 3. With no new cut, every later round would find this solution again, and stall.
        if r >= rules.t_ftol or not len(added):
            return
        pool = Pool.joined([aged[~dropped], added])


def most_violated_cuts(separator: Separator, rules: CutRules, good_i2: Ints) -> Pool:
    """Cuts (21) and (23) for the top share of the violated inequalities of each family.

    Only the branches in `good_i2` get i2 cuts.
    """
    every = separator.x.all_branches
    quotas = [
        (Family.JABR, every, rules.p_jabr),
        (Family.I2, good_i2, rules.p_i2),
        (Family.LIMIT_FROM, every, rules.p_limit),
        (Family.LIMIT_TO, every, rules.p_limit),
    ]
    cuts, rows = [], separator.x.case.branches.id
    for t, (family, among, share) in product(range(len(separator.solution)), quotas):
        k, violation = separator.violated(family, among, t, rules.epsilon)
        if rules.choose is not None and len(k):
            k = _chosen(k, rules.choose(family.name.lower(), rows[k], violation))
        else:
            k = k[: int(np.ceil(share * len(k)))]
        cuts.append(separator.cuts(family, k, t))
    return Pool.joined(cuts)


def _chosen(branches: Ints, choice: ArrayLike) -> Ints:
    mask = np.asarray(choice)
    if mask.dtype != bool or mask.shape != branches.shape:
        raise InputError(f"choose must return True or False for each of {len(branches)} branches")
    return np.asarray(branches[mask])


def is_slack(separator: Separator, pool: Pool, duals: Duals, rules: CutRules) -> Bools:
    """Which cuts have a slack over ε, and do little to hold the bound up."""
    active = _has_large_multiplier(pool, duals, len(separator.rating))
    return np.asarray((separator.slacks(pool) > rules.epsilon) & ~active)


def _has_large_multiplier(pool: Pool, duals: Duals, branches: int) -> Bools:
    """The tangents that bear much of their branch's multiplier, and so count as active.

    An interior-point solution stays a little inside every row, and well over ε inside those of a
    branch whose losses cost little. Dropping them would undo the rounds before.
    """
    large, tangent = np.zeros(len(pool), bool), pool.family <= Family.I2
    for t in np.unique(pool.period[tangent]):
        rows = [(c.where, dual[0]) for c, dual in duals if (c.name, c.period) == ("tangent", t)]
        if not rows:
            continue
        total = sum(np.bincount(where, dual, branches) for where, dual in rows)
        where, dual = rows[-1]  # the pool's own, which follow M₀'s
        large[tangent & (pool.period == t)] = dual > ACTIVE_SHARE * np.asarray(total)[where]
    return large


def is_parallel(separator: Separator, new: Pool, held: Pool, epsilon: float) -> Bools:
    """Which new cuts are ε-parallel to a held cut of the same family, branch and period."""
    shape = len(separator.solution), len(Family), len(separator.rating)
    newcomer = np.full(shape, -1)
    newcomer[new.period, new.family, new.branch] = np.arange(len(new))
    rival = newcomer[held.period, held.family, held.branch]
    held, rival = held[rival >= 0], rival[rival >= 0]
    a, b = separator.normals(held), separator.normals(new[rival])
    cosine = (a * b).sum(axis=0) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0)
    return np.isin(np.arange(len(new)), rival[cosine > 1 - epsilon])
