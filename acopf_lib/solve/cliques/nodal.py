"""The nodal relaxation: `clique` again, with limits on the current at every bus.

A limit needs the products of all voltages in its bus's star: the bus and its neighbours. It is
strongest where the star is part of the chordal extension, but that makes the cliques larger. So on
a large grid each round adds only the stars in which the last solution overstates currents most.
"""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.models.point import Relaxed
from acopf_lib.solve.cliques.lifted import Lifted
from acopf_lib.solve.cliques.method import strengthen, within_limits
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

LITTLE = 2e-3  # a round that gains a smaller share of the bound is the last
SHARES = (0.0, 0.02, 0.06)  # of the buses: the stars in the extension, round by round
EVERY_STAR = 2000  # buses, up to which all stars are tried at once
CHEAP, COSTLY = 3e10, 1e11  # operations in a factorisation: for all stars, and for all rounds


def nodal_method(run: Run, target: float = np.inf) -> None:
    """Raise the bound that `clique` has left in `run`. Stop early at `target`."""
    case, deadline = run.horizon.case, run.options.deadline
    run.options.report("nodal limits: finding the cliques")
    with within_limits(run):
        every = np.arange(len(case.buses))
        lifted = Lifted(case, deadline=deadline, stars=every) if len(every) <= EVERY_STAR else None
        if lifted is not None and lifted.work <= CHEAP:
            strengthen(run, lifted, target)
        else:
            _in_rounds(run, target)


def _in_rounds(run: Run, target: float) -> None:
    case, stars, work = run.horizon.case, np.empty(0, int), 0.0
    for share in SHARES:
        if run.point is not None:
            stars = _worst_added(stars, overstated(case, run.point), share)
        lifted, before = Lifted(case, deadline=run.options.deadline, stars=stars), run.value
        if (work := work + lifted.work) > COSTLY and share:
            return
        run.stop(Stop.CONVERGED)
        strengthen(run, lifted, target)
        done = run.value >= target or run.value - before <= LITTLE * abs(before)
        if done or not run.stopped.is_ordinary:
            return
        if run.out_of_rounds:
            run.stop(Stop.ROUND_LIMIT)
            return


def _worst_added(stars: Ints, worth: Floats, share: float) -> Ints:
    """These buses, and then those of most worth until they make up this share of all."""
    others = np.setdiff1d(np.argsort(-worth), stars, assume_unique=True)
    return np.concatenate([stars, others])[: int(share * len(worth))]


def overstated(case: Case, point: Relaxed) -> Floats:
    """For each bus, what the current that no flow explains in its branches is worth, in $/h."""
    branch, n = case.branches, len(case.buses)
    u = point.v[:, branch.from_bus] / branch.tap**2
    excess = np.maximum(point.current - abs(point.power) ** 2 / u, 0)
    price = abs(point.price[:, branch.from_bus]) + abs(point.price[:, branch.to_bus])
    worth = (case.base_mva * price / 2 * abs(branch.z) * excess).sum(axis=0)
    return np.asarray(
        np.bincount(np.r_[branch.from_bus, branch.to_bus], np.tile(worth, 2), n), float
    )
