"""The order of a run's work: relaxations from the cheapest upward, and the AC dispatch."""

from __future__ import annotations

import dataclasses
from contextlib import suppress

import numpy as np

from acopf_lib.cuts.pool import Pool
from acopf_lib.models.model import Model
from acopf_lib.proof.certificate import Certificate
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.verdict import least_shed_mw
from acopf_lib.solve.certify import Solve, prove_infeasible
from acopf_lib.solve.methods import conic_method, cutting_plane_method
from acopf_lib.solve.options import SEMIDEFINITE
from acopf_lib.solve.periods.method import period_by_period, side_rows_priced
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.unlimited import why_unbounded
from acopf_lib.solve.upper_bound import try_other_starts, try_relaxed_start
from acopf_lib.solve.without_solver import (
    copper_plate,
    padded_proof,
    transferred_bound,
    unbalanced_island,
)

BRIEF_CLIQUES = 300  # buses times periods


def solve_problem(run: Run, stored: Certificate | None) -> None:
    """Leave in `run` the best certificate and dispatch that its options allow.

    `stored` is a warm start. Ctrl-C or a lack of memory ends the work, and keeps what it proved.
    """
    options = run.options
    try:
        prove_without_solver(run, stored)
        solve_relaxations(run, relaxations_to_solve(run, stored))
        try_other_starts(run)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    except MemoryError:
        if run.value == -np.inf:
            raise
        run.stop(Stop.OUT_OF_MEMORY)
    with suppress(KeyboardInterrupt):
        fall_back_on_copper_plate(run)
    if options.gap is not None:
        judge_gap(run)
    # Under `gap`, the result names the last relaxation that it took, unless stored cuts did it.
    if options.gap is None or (stored is not None and run.options.relaxation == "strong"):
        run.options = options


def prove_without_solver(run: Run, stored: Certificate | None) -> None:
    """Take what the stored multipliers prove, and look for an island that cannot balance."""
    horizon = run.horizon
    if stored is not None:
        run.pool, periods = Pool.of(stored), stored.periods
        refuted = stored.lower_bound is None and lagrangian_bound(horizon, periods, costs=False) > 0
        if refuted:
            run.offer(Solve(np.inf, periods))
        elif run.options.method == "conic" and len(horizon) == 1 and not run.out_of_rounds:
            run.offer(Solve(lagrangian_bound(horizon, periods), periods))  # the solve does better
        else:
            run.offer(transferred_bound(horizon, periods, run.options.deadline))
    if proof := unbalanced_island(horizon):
        run.offer(proof)
    if run.value == np.inf and not run.out_of_rounds:
        _raise_shed(run)


def _raise_shed(run: Run) -> None:
    """A proof that took no solve sees too little of the load to shed, where there is generation."""
    horizon, case, options = run.horizon, run.horizon.case, run.options
    used = [t for t, period in enumerate(run.multipliers) if period["balance"].any()]
    if len(used) != 1 or not run.multipliers[used[0]]["balance"][case.generators.bus].any():
        return
    span, builder = (used[0], used[0] + 1), options.builder
    if options.engine == "highs":  # it has no cones
        options = dataclasses.replace(options, engine="auto")
    solved = prove_infeasible(Model.of(horizon.window(*span), builder), Solve(), options)
    if solved.value == np.inf:
        proofs = run.multipliers, padded_proof(horizon, span, solved).multipliers
        sheds = [least_shed_mw(horizon, proof) for proof in proofs]
        run.multipliers = proofs[int(np.argmax([np.inf if s is None else s for s in sheds]))]


def relaxations_to_solve(run: Run, stored: Certificate | None) -> list[str]:
    """The relaxation that was asked for, after the cheaper ones that lead up to it."""
    options = run.options
    jabr_first = options.gap is not None and stored is None and not run.horizon.has_units
    cliques_fit = _refit_stored_cliques(run, stored)
    if options.relaxation not in SEMIDEFINITE:
        return list(dict.fromkeys(["jabr"] * jabr_first + [options.relaxation]))
    # Stored clique cuts that fit need only linear programs, unless those leave a gap open.
    nodal = options.relaxation == "nodal"
    enough = cliques_fit and (not nodal or run.pool.cliques.plane.any())
    if enough and options.method == "cuts" and options.gap is None:
        return ["strong"]
    # `clique` takes as long as `nodal`, so it comes first only if it may suffice or costs little.
    clique = not nodal or options.gap is not None or run.horizon.loads.mw.size <= BRIEF_CLIQUES
    return ["jabr"] * jabr_first + ["strong"] + ["clique"] * clique + ["nodal"] * nodal


def solve_relaxations(run: Run, relaxations: list[str]) -> None:
    """Solve each in turn, until one closes the gap that was asked for or ends the run."""
    for relaxation in relaxations:
        run.options = dataclasses.replace(run.options, relaxation=relaxation)
        solve_relaxation(run)
        # A dispatch comes early, so that a time limit leaves a gap. The last relaxation's solution
        # is the best start there is, so it gets a try too.
        if relaxation in (relaxations[0], relaxations[-1]):
            try_relaxed_start(run)
        cliques_failed = relaxation == "clique" and not run.stopped.is_ordinary  # so would `nodal`
        if run.is_within(run.options.gap) or run.stopped.is_final or cliques_failed:
            return


def solve_relaxation(run: Run) -> None:
    """Solve the relaxation in `run.options` by the method that they name."""
    options = run.options
    run.stop(Stop.CONVERGED)
    if run.value == np.inf:
        run.stop(Stop.PROVED_INFEASIBLE)
    elif run.out_of_rounds:
        run.stop(Stop.ROUND_LIMIT)
    elif options.relaxation in SEMIDEFINITE:
        from acopf_lib.solve.cliques.method import clique_method  # loads scipy.linalg

        clique_method(run, run.target_bound(options.gap))
    elif options.method == "cuts":
        cutting_plane_method(run)
    elif options.method == "conic" and run.horizon.fleet is not None:
        if not side_rows_priced(run):
            conic_method(run)
    elif options.method == "conic" and len(run.horizon) > 1:
        period_by_period(run)
    else:
        conic_method(run)


def fall_back_on_copper_plate(run: Run) -> None:
    """Where the solves may have left a poor bound or none, offer one that takes no solve."""
    solved = run.value
    if solved > -np.inf and run.stopped.is_complete:
        return
    run.offer(copper_plate(run.horizon))
    if run.stopped.is_final:
        return
    if cause := why_unbounded(run.horizon.case, run.value):
        run.stop(Stop.UNBOUNDED, cause)
    elif run.stopped.is_ordinary and run.value == -np.inf:
        run.stop(
            Stop.UNBOUNDED, f"the multipliers from the engine {run.engine} prove no finite bound"
        )
    elif run.stopped.is_ordinary and solved == -np.inf:
        run.stop(Stop.INACCURATE)


def judge_gap(run: Run) -> None:
    """Say whether the gap that was asked for is reached, and what stood in its way."""
    if run.is_within(run.options.gap):
        run.stop(Stop.GAP_REACHED)
    elif run.stopped.is_ordinary:
        run.stop(Stop.GAP_NOT_REACHED)
    elif not run.stopped.is_final:
        run.stop(run.stopped, f"{Stop.GAP_NOT_REACHED}: {run.stop_message}")


def _refit_stored_cliques(run: Run, stored: Certificate | None) -> bool:
    """Refit any stored clique cuts to this network. Returns whether all fitted as they were."""
    if stored is None or not len(run.pool.cliques) or run.value == np.inf:
        return False
    from acopf_lib.solve.cliques.refit import refit_cliques  # loads scipy.linalg

    return refit_cliques(run, list(stored.periods))
