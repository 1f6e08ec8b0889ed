"""The order of a run's work: relaxations from the cheapest upward, and the AC dispatch.

Only this file changes a `Run`. The methods yield what they find, and it is written down here.
"""

from __future__ import annotations

import dataclasses
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.proof.certificate import Certificate, identities
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.verdict import claimed, least_shed_mw
from acopf_lib.solve.blocks.islands import Islands
from acopf_lib.solve.certify import Solve, prove_infeasible
from acopf_lib.solve.methods import conic_method, cutting_plane_method
from acopf_lib.solve.options import SEMIDEFINITE, Options
from acopf_lib.solve.run import Round, Rounds, Run
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.unlimited import why_unbounded
from acopf_lib.solve.upper_bound import from_other_starts, from_relaxed_start, wants_dispatch
from acopf_lib.solve.without_solver import (
    copper_plate,
    padded_proof,
    transferred_bound,
    unbalanced_island,
)

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch
    from acopf_lib.solve.upper_bound import Found


def solve_problem(
    horizon: Horizon,
    options: Options,
    stored: Certificate | None = None,
    held: Dispatch | None = None,
) -> Run:
    """The best certificate and dispatch that the options allow.

    `stored` is a warm start. Ctrl-C or a lack of memory ends the work, and keeps what it proved.
    `held` is a dispatch that is known already, by which a gap that was asked for is judged.
    """
    if horizon.blocks:
        return _solved_as_islands(horizon, options, stored, held)
    run = Run(horizon, options, dispatch=held)
    try:
        prove_without_solver(run, stored)
        solve_relaxations(run, relaxations_to_solve(run, stored))
        keep_dispatches(run, from_other_starts(run))
    except KeyboardInterrupt:
        stop(run, Stop.INTERRUPTED)
    except MemoryError:
        if run.value == -np.inf:
            raise
        stop(run, Stop.OUT_OF_MEMORY)
    with suppress(KeyboardInterrupt):
        fall_back_on_copper_plate(run)
    if options.gap is not None:
        judge_gap(run)
    # Under `gap`, the result names the last relaxation that it took, unless stored cuts did it.
    if options.gap is None or (stored is not None and run.relaxation == "strong"):
        run.relaxation = options.relaxation
    split_gap(run)
    return run


def split_gap(run: Run) -> None:
    """Bound the schedule's own units. What is then left of the gap lies with the network."""
    fleet, found, options = run.horizon.fleet, run.dispatch, run.options
    if fleet is None or found is None or found.on is None or run.stopped.is_early:
        return
    options.report("bounding the same units, to see where the gap lies")
    held = run.horizon.with_fleet(dataclasses.replace(fleet, on=found.on[:, fleet.units.generator]))
    same = {"primal": False, "gap": None, "rounds": None, "relaxation": run.relaxation}
    bounded = solve_problem(held, dataclasses.replace(options, **same))  # type: ignore[arg-type]
    if bounded.stopped.is_complete and np.isfinite(bounded.value):
        run.committed_bound = claimed(bounded.value)


def _solved_as_islands(
    horizon: Horizon, options: Options, stored: Certificate | None, held: Dispatch | None
) -> Run:
    """Blocks whose networks differ are tied at once. The verifier then sees them one by one."""
    islands = Islands(horizon)
    if stored is not None:
        pool = islands.merged_pool(Pool.of(stored))
        stored = dataclasses.replace(
            stored,
            periods=[islands.merged(stored.periods)],
            identities=identities(islands.whole.case),
            cuts={name: getattr(pool, name) for name in stored.cuts},
            cliques={name: getattr(pool.cliques, name) for name in stored.cliques},
        )
    whole = solve_problem(islands.whole, options, stored, held)
    run = dataclasses.replace(whole, horizon=horizon, value=-np.inf, multipliers=())
    run.point, run.pool = (
        whole.point and islands.split_rows(whole.point),
        islands.split_pool(whole.pool),
    )
    run.dispatch = held if whole.dispatch is held else islands.split_dispatch(whole.dispatch)
    if whole.multipliers:
        blocks, refuted = islands.split(whole.multipliers[0]), whole.value == np.inf
        value = lagrangian_bound(horizon, blocks, costs=not refuted)
        offer(run, Solve((np.inf if value > 0 else -np.inf) if refuted else value, blocks))
    return run


def prove_without_solver(run: Run, stored: Certificate | None) -> None:
    """Take what the stored multipliers prove, and look for an island that cannot balance."""
    horizon = run.horizon
    if stored is not None:
        run.pool, periods = Pool.of(stored), stored.periods
        refuted = stored.lower_bound is None and lagrangian_bound(horizon, periods, costs=False) > 0
        if refuted:
            offer(run, Solve(np.inf, periods))
        elif run.options.method == "conic" and len(horizon) == 1 and not run.out_of_rounds:
            offer(run, Solve(lagrangian_bound(horizon, periods), periods))  # the solve does better
        else:
            offer(run, transferred_bound(horizon, periods, run.options.deadline))
    if proof := unbalanced_island(horizon):
        offer(run, proof)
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
    brief = run.horizon.loads.mw.size <= options.thresholds.brief_cliques
    clique = not nodal or options.gap is not None or brief
    return ["jabr"] * jabr_first + ["strong"] + ["clique"] * clique + ["nodal"] * nodal


def _refit_stored_cliques(run: Run, stored: Certificate | None) -> bool:
    """Refit any stored clique cuts to this network. Returns whether all fitted as they were."""
    if stored is None or not len(run.pool.cliques) or run.value == np.inf:
        return False
    from acopf_lib.solve.cliques.refit import refitted_cliques  # loads scipy.linalg

    if refitted := refitted_cliques(run.horizon, stored.periods, run.pool):
        offer(run, refitted[0])
        run.pool = refitted[1]
    return refitted is None


def solve_relaxations(run: Run, relaxations: list[str]) -> None:
    """Solve each in turn, until one closes the gap that was asked for or ends the run."""
    for relaxation in relaxations:
        run.relaxation = relaxation
        follow(run, method_for(run, dataclasses.replace(run.options, relaxation=relaxation)))
        # A dispatch comes early, so that a time limit leaves a gap. The last relaxation's solution
        # is the best start there is, so it gets a try too, but would hardly change the units.
        if relaxation in (relaxations[0], relaxations[0 if run.horizon.has_units else -1]):
            keep_dispatches(run, from_relaxed_start(run))
        cliques_failed = relaxation == "clique" and not run.stopped.is_ordinary  # so would `nodal`
        if run.is_within(run.options.gap) or run.stopped.is_final or cliques_failed:
            return


def method_for(run: Run, options: Options) -> Rounds:
    """The rounds of the method that solves the relaxation in `options`."""
    if run.value == np.inf:
        return Stop.PROVED_INFEASIBLE
    if run.out_of_rounds:
        return Stop.ROUND_LIMIT
    if options.relaxation in SEMIDEFINITE:
        from acopf_lib.solve.cliques.method import clique_method  # loads scipy.linalg

        return (yield from clique_method(run, options))
    method = cutting_plane_method if options.method == "cuts" else conic_method
    return (yield from method(run, options))


def follow(run: Run, rounds: Rounds) -> None:
    """Write down each of a method's rounds as it ends, and then why the method stopped."""
    with closing(rounds):
        try:
            while True:
                if isinstance(found := next(rounds), Round):
                    record(run, found)
                else:
                    offer(run, found)
        except StopIteration as end:
            stop(run, end.value, run.failure if end.value is Stop.FAILED else None)


def offer(run: Run, solve: Solve) -> None:
    """Keep a certificate if it is the best so far, and a solution if it is the latest."""
    if solve.value > run.value:
        run.value, run.multipliers = solve.value, solve.multipliers
    if solve.point is not None and (solve.status is Status.SOLVED or run.point is None):
        run.point = solve.point
        run.point_finished = solve.status in (Status.SOLVED, Status.INACCURATE)
    run.engine, run.failure = solve.engine or run.engine, solve.failure


def record(run: Run, ended: Round) -> None:
    """Keep what a round gives, and add it to the history."""
    solve, pool, counts = ended
    offer(run, solve)
    run.pool = run.pool if pool is None else pool
    status = Status.INFEASIBLE if solve.value == np.inf else solve.solver_status or solve.status
    run.history.append(
        {
            "round": len(run.history) + 1,
            "bound": claimed(run.value) if np.isfinite(run.value) else np.nan,
            "seconds": run.options.elapsed,
            **dataclasses.asdict(counts),
            "held": run.pool.count,
            "dual_infeasibility": solve.dual_infeasibility,
            "solver_objective": np.nan if status in STOPPED else solve.objective,
            "solver_status": str(status),
            "iterations": solve.iterations,
            "prices": None if solve.point is None else solve.point.price.real,
        }
    )
    run.options.report(f"round {len(run.history)}: {run.standing()}, {run.pool.count} cuts")


def keep_dispatches(run: Run, search: Found) -> None:
    """Keep the cheapest dispatch that a search finds, for as long as the gap stays open."""
    for found in search:
        if isinstance(found, str):
            run.mismatch = found
        elif isinstance(found, dict):
            run.finished |= found
        elif run.dispatch is None or found.cost < run.dispatch.cost:
            run.dispatch = found
        if not wants_dispatch(run):
            return
    if run.horizon.has_units and wants_dispatch(run) and run.limit is Stop.TIME_LIMIT:
        stop(run, run.stopped if run.stopped.is_early else Stop.TIME_LIMIT)


def stop(run: Run, reason: Stop, message: str | None = None) -> None:
    """Note why the work stopped. A `message` tells the user more than the reason's own name."""
    run.stopped, run.stop_message = reason, message or reason.value


def fall_back_on_copper_plate(run: Run) -> None:
    """Where the solves may have left a poor bound or none, offer one that takes no solve."""
    solved = run.value
    if solved > -np.inf and run.stopped.is_complete:
        return
    offer(run, copper_plate(run.horizon, run.options.thresholds.load_levels))
    if run.stopped.is_final:
        return
    if cause := why_unbounded(run.horizon.case, run.value):
        stop(run, Stop.UNBOUNDED, cause)
    elif run.stopped.is_ordinary and run.value == -np.inf:
        cause = f"the multipliers from the engine {run.engine} prove no finite bound"
        stop(run, Stop.UNBOUNDED, cause)
    elif run.stopped.is_ordinary and solved == -np.inf:
        stop(run, Stop.INACCURATE)


def judge_gap(run: Run) -> None:
    """Say whether the gap that was asked for is reached, and what stood in its way."""
    if run.is_within(run.options.gap):
        stop(run, Stop.GAP_REACHED)
    elif run.stopped.is_ordinary:
        stop(run, Stop.GAP_NOT_REACHED)
    elif not (run.stopped.is_final or run.stop_message.startswith(Stop.GAP_NOT_REACHED)):
        stop(run, run.stopped, f"{Stop.GAP_NOT_REACHED}: {run.stop_message}")
