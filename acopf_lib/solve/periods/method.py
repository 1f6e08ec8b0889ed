"""The default method for many periods: solve them apart, then price or tie the ramps they break."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.ramp_limits import between_neighbours, excess_mw, joined_spans
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.periods.pricing import Schedule, price_ramps
from acopf_lib.solve.periods.state import Periods, Span, is_usable
from acopf_lib.solve.periods.window import PeriodSolution, Window
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop

# Sizes count buses times periods.
SMALL = 10_000  # up to here, tying all costs less than finding out whether prices suffice
LARGEST_WINDOW = 50_000  # about 1 GB
PRICING_GAP = 2e-5  # ramps stay priced if tying them would gain a smaller share of the bound
PROBES = 2  # the periods that are solved again, to estimate that gain
REPRICINGS = 5
SLACK = 1e-6  # in per unit: an excess that is only the solver's tolerance


def period_by_period(run: Run) -> None:
    """Each stage is a round, and leaves `run` a certificate for the whole horizon."""
    count, buses = len(run.horizon), len(run.horizon.case.buses)
    with Periods(run) as periods:
        order = _farthest_first(run.horizon.loads.mw.sum(axis=1))
        if not periods.solve([(t, t + 1) for t in order]):
            return
        if not _violated_ramps(periods).any() or not run.may_go_on():
            return
        if count * buses <= SMALL:
            periods.solve([(0, count)])
            return
        held, longest = [[part] for part in periods.parts], LARGEST_WINDOW // buses
        schedule = _price(periods, held)
        if not run.may_go_on() or _prices_suffice(periods, schedule, held, PROBES):
            return
        if longest > 1:
            _tie(periods, schedule, longest)
        else:
            _price_again(periods, held)


def side_rows_priced(run: Run) -> bool:
    """Solve each period with its storage idle, and then price the side rows as ramps are priced.

    Returns whether that ended the run. If not, the periods must be solved as one.
    """
    horizon, size = run.horizon, run.horizon.loads.mw.size
    if size <= SMALL or horizon.has_units or len(horizon) == 1:
        return False
    if size <= LARGEST_WINDOW and len(horizon.storage):  # prices alone seldom settle its schedule
        return False
    order, idle = (
        _farthest_first(horizon.loads.mw.sum(axis=1)),
        np.zeros(len(horizon.case.generators)),
    )
    with Periods(run) as periods:
        outcomes = periods.outcomes_of(
            [
                Window(horizon.window(t, t + 1).loads, limits_mw=_limits(horizon, t, idle))
                for t in order
            ]
        )
        if not all(is_usable(outcome) and outcome.solve.value < np.inf for outcome in outcomes):
            return not run.may_go_on()
        periods.parts = [outcomes[k].parts[0] for k in np.argsort(order)]
        run.engine = outcomes[0].solve.engine
        schedule = _price(periods, held := [[part] for part in periods.parts])
        if not run.may_go_on() or _prices_suffice(periods, schedule, held, PROBES):
            return True
        if size <= LARGEST_WINDOW or schedule.status is not Status.SOLVED:
            return not run.may_go_on()
        _price_again(periods, held)
    return True


def _limits(horizon: Horizon, t: int, pg_mw: Floats) -> tuple[Floats, Floats]:
    """The generators' limits in period t, with any storage held at these outputs."""
    if (fleet := horizon.fleet) is None:
        return horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    low, high, g = fleet.pmin_mw[t].copy(), fleet.pmax_mw[t].copy(), fleet.storage.generator
    low[g] = high[g] = np.clip(pg_mw[g], low[g], high[g])
    return low, high


def _price(periods: Periods, held: Sequence[Sequence[PeriodSolution]]) -> Schedule:
    """Price the ramps against the networks' cuts. The schedule becomes the generators' outputs."""
    run = periods.run
    run.options.report(
        "pricing the ramps" if run.horizon.fleet is None else "pricing the side rows"
    )
    held = [[part for part in parts if part.network] for parts in held]
    cuts = [[part.network for part in parts if part.network] for parts in held]
    if not all(cuts):
        return Schedule(-np.inf, Status.FAILED)
    schedule = price_ramps(run.horizon, cuts, run.options.seconds_left)
    solve = Solve(schedule.value, schedule.multipliers, schedule.status)
    if schedule.status is Status.SOLVED:
        point = periods.point()
        price = [period["balance"] for period in schedule.multipliers]
        controls = point.controls.copy()
        controls[:, run.horizon.case.controls.pg] = schedule.pg_mw
        point = point.replace(controls=controls, price=price, side=schedule.side)
        solve = dataclasses.replace(solve, point=point, objective=schedule.cost.sum())
        held = [
            [part for part, weight in zip(parts, weights, strict=True) if weight > 0] or parts
            for parts, weights in zip(held, schedule.weights, strict=True)
        ]
    periods.end_round(solve, held)
    if solve.value == np.inf or solve.status in STOPPED:
        run.stop_after(solve)
    return schedule


def _prices_suffice(
    periods: Periods, schedule: Schedule, held: list[list[PeriodSolution]], probes: int
) -> bool:
    """Whether tying would gain too little, judged by the periods that the schedule moves most.

    Each is solved again between its scheduled neighbours. What it then costs beyond the schedule's
    figure is what the cuts missed, and the other periods miss as much for each MW that they move.
    The new solutions' cuts are added to `held`, and so is the proof of one that has no solution.
    """
    if schedule.status is not Status.SOLVED:
        return False
    horizon = periods.run.horizon
    moved = abs(schedule.pg_mw - periods.pg_mw()).sum(axis=1)
    probed, margin = np.argsort(-moved)[:probes], 10 * SLACK * horizon.case.base_mva

    def narrowed(t: int) -> Window:
        low, high = between_neighbours(horizon, schedule.pg_mw, t)
        low, high = np.minimum(low, schedule.pg_mw[t]), np.maximum(high, schedule.pg_mw[t])
        low, high = np.clip([low - margin, high + margin], *_limits(horizon, t, schedule.pg_mw[t]))
        near = [periods.parts[t].multipliers]
        return Window(horizon.window(t, t + 1).loads, limits_mw=(low, high), near=near)

    periods.run.options.report("checking the ramps' prices")
    outcomes = periods.outcomes_of([narrowed(t) for t in probed])
    for t, outcome in zip(probed, outcomes, strict=True):
        held[t] += outcome.parts
    if not all(map(is_usable, outcomes)):
        return False
    missed = sum(outcome.solve.value for outcome in outcomes) - schedule.cost[probed].sum()
    unproved = schedule.cost.sum() - schedule.value
    left = missed * moved.sum() / (moved[probed].sum() or 1) + unproved
    return bool(left <= PRICING_GAP * abs(schedule.value))


def _price_again(periods: Periods, held: list[list[PeriodSolution]]) -> None:
    """Where not even two periods fit in one solve, add the cuts of the periods that move most."""
    run, priced = periods.run, len(held)
    for _ in range(REPRICINGS):
        if priced == (count := sum(map(len, held))) or not run.may_go_on():
            break
        before, schedule, priced = run.value, _price(periods, held), count
        if run.may_go_on() and _prices_suffice(periods, schedule, held, max(len(held) // 4, 2)):
            return
        if run.value - before <= PRICING_GAP / 10 * abs(before):
            break
    if run.stopped is Stop.CONVERGED:
        run.stop(Stop.RAMPS_PRICED)


def _tie(periods: Periods, schedule: Schedule, longest: int) -> None:
    """Solve as one each run of periods with a broken ramp, and lengthen the runs until none is.

    At first only the generators that move are tied, since each one fills the solver's factors.
    """
    run = periods.run
    outputs = np.vstack([periods.pg_mw(), *schedule.pg_mw])
    generators = np.ptp(outputs, axis=0) > SLACK * run.horizon.case.base_mva
    joined, padding = np.zeros(len(run.horizon) - 1, bool), 0
    while (broken := _violated_ramps(periods) & ~np.outer(joined, generators)).any():
        if not run.may_go_on():
            return
        for step in np.flatnonzero(broken.any(axis=1)):
            joined[max(step - padding, 0) : step + padding + 1] = True
        generators = generators | broken[:, ~generators].any()
        spans, padding = joined_spans(joined), 2 * padding + 1
        if max(stop - start for start, stop in spans) > longest:
            _tie_in_pieces(periods, spans, generators, longest)
        else:
            periods.solve(spans, generators)


def _tie_in_pieces(periods: Periods, spans: list[Span], generators: Bools, longest: int) -> None:
    """Runs too long for memory are cut in two overlapping ways, and the seams are priced."""
    run, held = periods.run, [[part] for part in periods.parts]
    for first in (longest, longest // 2):
        seams = [sorted({a, *range(a + first, b, longest), b}) for a, b in spans]
        pieces = [piece for seam in seams for piece in pairwise(seam)]
        if not periods.solve(pieces, generators) or not run.may_go_on():
            return
        held = [[*parts, part] for parts, part in zip(held, periods.parts, strict=True)]
    _price(periods, held)
    if run.stopped is Stop.CONVERGED:
        run.stop(Stop.RAMPS_PRICED)


def _violated_ramps(periods: Periods) -> Bools:
    """By step and generator, the ramps that the periods' own solutions break."""
    horizon = periods.run.horizon
    return excess_mw(horizon, periods.pg_mw()) > SLACK * horizon.case.base_mva


def _farthest_first(load_mw: Floats) -> list[int]:
    """The periods in an order that soon leaves every load close to one that has been solved."""
    order = [int(load_mw.argmax())]
    distance = np.full(len(load_mw), np.inf)
    while len(order) < len(load_mw):
        distance = np.minimum(distance, abs(load_mw - load_mw[order[-1]]))
        distance[order[-1]] = -1
        order.append(int(distance.argmax()))
    return order
