"""Algorithm 1 of Bienstock and Villagra: its base model, its cut management and its stopping rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.cuts.pool import Family, Pool
from acopf_lib.cuts.separation import Separator
from acopf_lib.grid.arrays import Bools, Ints
from acopf_lib.models import families
from acopf_lib.models.model import Relaxation
from acopf_lib.models.point import Relaxed
from acopf_lib.models.program import Cone, Program, nonnegative
from acopf_lib.models.relaxations import angle_limited
from acopf_lib.models.variables import Variables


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

    With `loss_rows` it also has i2 ≥ 0, which then bounds c from above.
    """

    def linear_part(x: Variables) -> Program:
        program = relaxation(x)
        rows = [c for c in program.constraints if c.cone <= Cone.NONNEGATIVE]
        rows += families.voltage_product_limits(x, np.flatnonzero(~angle_limited(x)))
        if loss_rows:
            rows.append(nonnegative("tangent", x.i2_from, x.all_branches))
        return x.program(rows)

    return linear_part


def manage_cuts(
    x: Variables, pool: Pool, solution: Relaxed, rules: CutRules, with_i2: Ints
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
    expired = (pool.age >= rules.t_age) & (separator.slacks(pool) > rules.epsilon)
    return Pool.joined([pool[~expired], added]), Turnover(
        len(computed), len(added), int(expired.sum())
    )


def has_stalled(values: list[float], rules: CutRules) -> bool:
    """Lines 3 and 10: the last T_ftol rounds each gained less than ε_ftol · |z₀|."""
    recent = np.array(values[-rules.t_ftol - 1 :])
    small = np.diff(recent) <= rules.epsilon_ftol * abs(recent[:-1])
    return len(recent) > rules.t_ftol and bool(small.all())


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
