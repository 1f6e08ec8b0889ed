"""The work with `secure`: the intact grid, its outages, and a bound for those that are secured."""

from __future__ import annotations

import dataclasses

import numpy as np

from acopf_lib.dispatch.search import Dispatch
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Security
from acopf_lib.proof.certificate import Certificate
from acopf_lib.solve.options import SEMIDEFINITE, Options
from acopf_lib.solve.outages import Outages, Secured, binding
from acopf_lib.solve.run import Finding, Run
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.strategy import judge_gap, solve_problem, stop


def solve_securely(horizon: Horizon, options: Options, stored: Certificate | None) -> Run:
    """The run ends with the states that its certificate needs, and the intact state's dispatch."""
    conic = "strong" if options.relaxation in SEMIDEFINITE else options.relaxation
    plain = dataclasses.replace(options, relaxation=conic, gap=None)
    intact = dataclasses.replace(horizon, security=None)
    run = solve_problem(intact, plain, stored and stored.transferred_to(intact))
    first, best, ending = run.dispatch, None, run.stopped
    with Outages(horizon, options) as outages:
        if first is not None and not ending.is_early:
            found: list[Secured] = []
            try:
                found.extend(outages.dispatches(first))  # which keeps those before a Ctrl-C
                ending = Stop.CONVERGED if options.seconds_left else Stop.TIME_LIMIT
            except KeyboardInterrupt:
                ending = Stop.INTERRUPTED
            best = max(found[::-1], key=lambda s: len(s.survived)) if ending.is_early else found[-1]
    if best is not None and not ending.is_early:
        run, best = _bounded(horizon, options, plain, stored, run, best)
    elif ending.is_early:
        stop(run, ending)
    return _reported(run, outages, best, first)


def _bounded(
    horizon: Horizon,
    options: Options,
    plain: Options,
    stored: Certificate | None,
    intact: Run,
    best: Secured,
) -> tuple[Run, Secured]:
    """A bound for some of the secure outages holds for them all, and few of them bind.

    A small problem is first solved with all, since others may bind in the relaxation.
    """
    runs, needed = [intact], binding(best)
    every = (
        [outage for outage in horizon.security.names if outage in best.survived]
        if horizon.security
        else []
    )
    if every and (len(every) + 1) * len(horizon.case.buses) <= options.thresholds.all_states:
        whole = Options(
            relaxation=plain.relaxation,
            primal=True,
            gap=None,
            started=options.started,
            deadline=options.deadline,
            report=options.report,
            dispatch_solver=options.dispatch_solver,
            thresholds=dataclasses.replace(options.thresholds, further_starts=0),
        )
        run = solve_problem(horizon.states(every), whole)
        if run.dispatch and run.dispatch.cost < best.dispatch.cost - 1e-6 * abs(best.dispatch.cost):
            best = Secured(run.dispatch, every, best.survived)
        if run.stopped.is_early:
            stop(intact, run.stopped)
            return max([intact, run], key=lambda run: run.value), best
        size = [abs(block["balance"]).max() for block in run.multipliers]
        priced = {o for o, own in zip(every, size[1:], strict=False) if own > 1e-4 * max(size)}
        needed = [outage for outage in every if outage in priced or outage in binding(best)]
        runs += [run] * (options.method != "cuts")
    states = horizon.states(needed)
    own = dataclasses.replace(options, primal=False)
    last = solve_problem(states, own, stored and stored.transferred_to(states), best.dispatch)
    slack = 1e-6 * abs(best.dispatch.cost)
    run = max(
        [*runs, last],
        key=lambda run: run.value + slack * (run is last) if run.value < np.inf else -np.inf,
    )
    stop(run, last.stopped, last.stop_message)
    return run, best


def _reported(run: Run, outages: Outages, best: Secured | None, first: Dispatch | None) -> Run:
    why = run.stopped.value if run.stopped.is_early else "there is no dispatch with no outage"
    bind = set() if best is None else set(binding(best))
    run.findings = {
        outage: Finding("secure", binding=outage in bind)
        if best is not None and outage in best.survived
        else outages.findings.get(outage, Finding("not secured", why))
        for outage in outages.names
    }
    run.horizon = dataclasses.replace(run.horizon, security=outages.security)
    run.options = outages.options
    run.point = run.point and run.point[:1]
    if best is not None and first is not None:
        run.dispatch, run.insecure_cost = _intact(best.dispatch, outages.security), first.cost
    if run.options.gap is not None:
        judge_gap(run)
    return run


def _intact(states: Dispatch, security: Security) -> Dispatch:
    """One more MW of load, or of a limit, is so in every state. So their prices add up."""
    total = {"price": states.price.sum(axis=0, keepdims=True), "shadows": None}
    if shadows := states.shadows:
        shadows = shadows.replace(
            rating=security.rating_weights(len(states.price)) * shadows.rating
        )
        sums = {name: values.sum(axis=0, keepdims=True) for name, values in vars(shadows).items()}
        total["shadows"] = shadows.replace(**sums)
    return states.replace(voltage=states.voltage[:1], controls=states.controls[:1], **total)
