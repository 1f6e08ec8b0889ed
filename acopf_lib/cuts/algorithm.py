"""Algorithm 1 of Bienstock and Villagra: its base model, cut management and stopping rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.algebra.program import Cone, Program, nonnegative
from acopf_lib.base.arrays import Bools, Ints
from acopf_lib.cuts.pool import Family, Pool
from acopf_lib.cuts.separation import Separator
from acopf_lib.cuts.squares import Squares
from acopf_lib.models import families
from acopf_lib.models.model import Duals, Relaxation
from acopf_lib.models.point import Relaxed
from acopf_lib.models.relaxations import angle_limited
from acopf_lib.models.variables import Variables

FAIR_SHARE = 0.05


@dataclass(frozen=True)
class CutRules:
    """The parameters of Algorithm 1. The defaults are the paper's for one period."""

    epsilon: float = 1e-5  # the least violation that is cut, and the least slack that is dropped
    p_jabr: float = 0.55  # the shares of violated inequalities that are cut
    p_i2: float = 0.15
    p_limit: float = 1.0
    t_age: float = 5  # a slack cut is dropped from this age; `inf` keeps all
    epsilon_par: float = 5e-6  # a cut whose cosine with a held one is above 1 − this is rejected
    epsilon_ftol: float = 1e-5  # a smaller relative gain is a stall
    t_ftol: int = 5  # this many stalls in a row end the run


@dataclass(frozen=True)
class Turnover:
    computed: int = 0
    added: int = 0
    dropped: int = 0


def base_model(relaxation: Relaxation, loss_rows: bool) -> Relaxation:
    """M₀: a relaxation's linear rows, with c and s bounded so that it has an optimal point.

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


def manage_cuts(
    x: Variables, pool: Pool, solution: Relaxed, duals: Duals, rules: CutRules, with_i2: Ints
) -> tuple[Pool, Turnover]:
    """Lines 5 to 9: cut off `solution`, reject near-parallel cuts, and drop old slack ones."""
    separator, every = Separator(x, solution), x.all_branches
    quotas = [
        (Family.JABR, every, rules.p_jabr),
        (Family.I2, with_i2, rules.p_i2),
        (Family.LIMIT_FROM, every, rules.p_limit),
        (Family.LIMIT_TO, every, rules.p_limit),
    ]
    computed = Pool.joined(
        [
            separator.most_violated(family, among, t, share, rules.epsilon)
            for t in range(len(solution))
            for family, among, share in quotas
        ]
    )
    added = computed[~_parallel(separator, computed, pool, rules.epsilon_par)]
    pool = pool.replace(age=pool.age + 1)
    slack = (separator.slacks(pool) > rules.epsilon) & ~_carrying(pool, duals, len(every))
    expired = slack & (pool.age >= rules.t_age)
    return Pool.joined([pool[~expired], added]), Turnover(
        len(computed), len(added), int(expired.sum())
    )


def surrounded(pool: Pool, branches: int) -> Pool:
    """Three more tangents around each one that is alone on its branch, as a conic solve leaves it.

    On a single tangent, flow moves at no cost. After any change of load the linear program's
    solution then lies far along it: slow to find, and no guide to further cuts.
    """
    tangents = pool[pool.family <= Family.I2]
    owner = tangents.period * branches + tangents.branch
    lone = tangents[np.bincount(owner)[owner] == 1].replace(cliques=Squares.none())
    steps = (0.03 + 0.1 * abs(lone.direction)) * np.exp(2j * np.pi / 3 * np.c_[:3])
    return Pool.joined([pool, *(lone.replace(direction=lone.direction + step) for step in steps)])


def has_stalled(values: list[float], rules: CutRules) -> bool:
    """Lines 3 and 10: the last T_ftol rounds each gained less than ε_ftol · |z₀|."""
    recent = np.array(values[-rules.t_ftol - 1 :])
    small = np.diff(recent) <= rules.epsilon_ftol * abs(recent[:-1])
    return len(recent) > rules.t_ftol and bool(small.all())


def _carrying(pool: Pool, duals: Duals, branches: int) -> Bools:
    """The tangents that bear a fair share of their branch's multiplier, and so are not slack.

    An interior-point solution stays a little inside every row, and well over ε inside those of a
    branch whose losses cost little. Dropping them would undo the rounds before.
    """
    carrying, tangent = np.zeros(len(pool), bool), pool.family <= Family.I2
    for t in np.unique(pool.period[tangent]):
        rows = [(c.where, dual[0]) for c, dual in duals if (c.name, c.period) == ("tangent", t)]
        if not rows:
            continue
        total = sum(np.bincount(where, dual, branches) for where, dual in rows)
        where, dual = rows[-1]  # the pool's own, which follow M₀'s
        carrying[tangent & (pool.period == t)] = dual > FAIR_SHARE * np.asarray(total)[where]
    return carrying


def _parallel(separator: Separator, new: Pool, held: Pool, epsilon: float) -> Bools:
    """Which new cuts are ε-parallel to a held cut of the same family, branch and period."""
    shape = len(separator.solution), len(Family), len(separator.rating)
    newcomer = np.full(shape, -1)
    newcomer[new.period, new.family, new.branch] = np.arange(len(new))
    rival = newcomer[held.period, held.family, held.branch]
    held, rival = held[rival >= 0], rival[rival >= 0]
    a, b = separator.normals(held), separator.normals(new[rival])
    cosine = (a * b).sum(axis=0) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0)
    return np.isin(np.arange(len(new)), rival[cosine > 1 - epsilon])
