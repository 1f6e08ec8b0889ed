"""How a horizon is solved: its blocks apart, then prices for the broken links, then tied.

A day with ramps and a battery has a block for each period. Its links are the ramps, and the side
rows that follow the battery's energy. While the day is small it is solved as one program.
Otherwise each period is solved with the battery idle, and the links are priced against those
solutions until tying them would gain next to nothing.

Every method comes this way, with its own `BlockSolver`: conic, linear, semidefinite or DC.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Generator, Iterator
from itertools import pairwise

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.engines.form import STOPPED, Status
from acopf_lib.grid.horizon import Horizon
from acopf_lib.solve.blocks.pricing import Schedule, price_links
from acopf_lib.solve.blocks.state import Blocks, Halt, Span
from acopf_lib.solve.blocks.window import BlockSolution, Start, Window
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.run import Round, Rounds
from acopf_lib.solve.stop import Stop

Held = list[list[BlockSolution]]


def decomposed(blocks: Blocks, start: Start) -> Rounds:
    """Each stage is a round, with a certificate for the whole horizon."""
    blocks.begin(start)
    try:
        return (yield from _stages(blocks))
    except Halt as halt:
        return halt.stop


def _stages(blocks: Blocks) -> Rounds:
    horizon, solver, limits = blocks.horizon, blocks.solver, blocks.solver.options.thresholds
    small, fits = (horizon.loads.mw.size <= most for most in (limits.tie_at_once, solver.largest))
    order = _farthest_first(horizon.loads.mw.sum(axis=1))
    if len(horizon) == 1 or solver.options.method == "tied":
        return (yield from as_one(blocks, blocks.start))

    if horizon.side_rows:
        # Prices cannot choose units, and seldom settle the schedule of storage.
        priceable = not (
            horizon.has_units or (fits and (len(horizon.storage) or not solver.probed))
        )
        if small or not priceable or not (yield from _solve_with_storage_idle(blocks, order)):
            return (yield from as_one(blocks, blocks.start))
    else:
        yield from blocks.solve([(t, t + 1) for t in order])
        if not _broken_links(blocks).any():
            return Stop.CONVERGED
        if small and fits:
            blocks.check_limits()
            yield from blocks.solve([(0, len(horizon))])
            return Stop.CONVERGED

    held = [[part] for part in blocks.parts]
    schedule = yield from _price(blocks, held)
    if _prices_suffice(blocks, schedule, held, limits.probes):
        return Stop.CONVERGED
    if horizon.side_rows and (fits or schedule.status is not Status.SOLVED):
        blocks.check_limits()
        return (yield from as_one(blocks, blocks.start))
    if horizon.side_rows or solver.largest < 2 * len(horizon.case.buses):
        return (yield from _price_again(blocks, held))
    return (yield from _tie(blocks, schedule))


def as_one(blocks: Blocks, start: Start, generators: Bools | None = None) -> Rounds:
    """All blocks as one program in this process, with the links of these generators, or of all."""
    solver, window = blocks.solver, Window(0, len(blocks.horizon), start, generators)
    solve, pool = solver.solve(blocks.horizon, window, solver.options)
    yield blocks.round_with(solve, pool) if solve.value < np.inf else Round(solve)
    return Stop.CONVERGED if solve.value < np.inf and solver.is_optimal(solve) else solve.stop


def _solve_with_storage_idle(blocks: Blocks, order: list[int]) -> Generator[Solve, None, bool]:
    """Each period within its own limits. That gives no bound yet, but cuts to price with."""
    horizon, idle = blocks.horizon, np.zeros(len(blocks.horizon.case.generators))
    starts = {t: blocks.start.of_blocks(t, t + 1) for t in order}
    windows = [Window(t, t + 1, starts[t], limits_mw=_limits(horizon, t, idle)) for t in order]
    try:
        outcomes = blocks.outcomes_of(windows)
    except Halt:
        yield blocks.borrowed_from(windows)
        raise
    if not all(map(blocks.solver.is_usable, outcomes)):
        return False
    blocks.parts = [outcomes[k].parts[0] for k in np.argsort(order)]
    return True


def _limits(horizon: Horizon, t: int, pg_mw: Floats) -> tuple[Floats, Floats]:
    """The generators' limits in period t, with any storage held at these outputs."""
    if (fleet := horizon.fleet) is None:
        return horizon.case.generators.pmin_mw, horizon.case.generators.pmax_mw
    low, high, g = fleet.pmin_mw[t].copy(), fleet.pmax_mw[t].copy(), fleet.storage.generator
    low[g] = high[g] = np.clip(pg_mw[g], low[g], high[g])
    return low, high


def _price(blocks: Blocks, held: Held) -> Generator[Round, None, Schedule]:
    """Price the links against the networks' cuts. The schedule becomes the generators' outputs."""
    blocks.check_limits()
    horizon, options = blocks.horizon, blocks.solver.options
    held = [[part for part in parts if part.network] for parts in held]
    cuts = [[part.network for part in parts if part.network] for parts in held]
    if not all(cuts):
        return Schedule(-np.inf, Status.FAILED)
    options.report("pricing the links")
    schedule = price_links(horizon, cuts, options.seconds_left)
    engine = next(iter(blocks.known.values())).solve.engine
    solve = Solve(schedule.value, schedule.multipliers, schedule.status, engine)
    if schedule.status is Status.SOLVED:
        price, controls = [period["balance"] for period in schedule.multipliers], blocks.controls
        controls[:, horizon.case.controls.pg] = schedule.pg_mw
        point = blocks.point.replace(controls=controls, price=price, side=schedule.side)
        solve = dataclasses.replace(solve, point=point, objective=schedule.cost.sum())
        held = [
            [part for part, weight in zip(parts, weights, strict=True) if weight > 0] or parts
            for parts, weights in zip(held, schedule.weights, strict=True)
        ]
    yield blocks.round_of(solve, held)
    if solve.value == np.inf or solve.status in STOPPED:
        raise Halt(solve.stop)
    return schedule


def _prices_suffice(blocks: Blocks, schedule: Schedule, held: Held, probes: int) -> bool:
    """Whether tying would gain too little, judged by the blocks that the schedule moves most.

    Each is solved again between its scheduled neighbours. What it then costs beyond the schedule's
    figure is what the cuts missed, and the other blocks miss as much for each MW that they move.
    The new solutions' cuts are added to `held`, and so is the proof of one that has no solution.
    """
    if schedule.status is not Status.SOLVED or not blocks.solver.probed:
        return False
    blocks.check_limits()
    horizon, options, pg = blocks.horizon, blocks.solver.options, schedule.pg_mw
    moved = abs(pg - blocks.controls[:, horizon.case.controls.pg]).sum(axis=1)
    probed, (lowest, highest) = np.argsort(-moved)[:probes].tolist(), horizon.ramps().room(pg)
    margin = 10 * options.thresholds.link_slack * horizon.case.base_mva

    def narrowed(t: int) -> Window:
        ends = np.minimum(lowest[t], pg[t]) - margin, np.maximum(highest[t], pg[t]) + margin
        low, high = np.clip(ends, *_limits(horizon, t, pg[t]))
        return Window(t, t + 1, Start([blocks.parts[t].multipliers]), limits_mw=(low, high))

    options.report("checking the links' prices")
    outcomes = blocks.outcomes_of([narrowed(t) for t in probed])
    for t, outcome in zip(probed, outcomes, strict=True):
        held[t] += outcome.parts
    if not all(map(blocks.solver.is_usable, outcomes)):
        return False
    missed = sum(outcome.solve.value for outcome in outcomes) - schedule.cost[probed].sum()
    unproved = schedule.cost.sum() - schedule.value
    left = missed * moved.sum() / (moved[probed].sum() or 1) + unproved
    return bool(left <= options.thresholds.pricing_gap * abs(schedule.value))


def _price_again(blocks: Blocks, held: Held) -> Rounds:
    """Where the links cannot be tied, add the cuts of the blocks that move most."""
    limits, priced = blocks.solver.options.thresholds, len(held)
    for _ in range(limits.repricings):
        if priced == (count := sum(map(len, held))):
            break
        before, priced = blocks.run.value, count
        schedule = yield from _price(blocks, held)
        if _prices_suffice(blocks, schedule, held, max(len(held) // 4, limits.probes)):
            return Stop.CONVERGED
        if schedule.value - before <= limits.pricing_gap / 10 * abs(before):
            break
    return Stop.RAMPS_PRICED


def _tie(blocks: Blocks, schedule: Schedule) -> Rounds:
    """Solve as one each run of blocks with a broken link, and lengthen the runs until none is.

    Only the generators whose links are at risk are tied, since each one fills the solver's factors.
    """
    horizon, solver = blocks.horizon, blocks.solver
    generators = np.zeros(len(horizon.case.generators), bool)
    if schedule.status is Status.SOLVED:
        generators = at_risk(horizon, schedule.pg_mw, solver.link_share, solver.caution)
    joined, padding = np.zeros(len(horizon), bool), 0  # whether each block is tied to the last
    while (broken := _broken_links(blocks, padding > 0) & ~np.outer(joined, generators)).any():
        blocks.check_limits()
        for t in np.flatnonzero(broken.any(axis=1)):
            joined[max(t - padding, 1) : t + padding + 1] = True
        generators = (
            generators
            | broken.any(axis=0)
            | at_risk(horizon, blocks.controls, solver.link_share, solver.caution)
        )
        edges, padding = [*np.flatnonzero(~joined).tolist(), len(horizon)], 2 * padding + 1
        spans = sorted(pairwise(edges), key=lambda span: span[0] - span[1])
        if (spans[0][1] - spans[0][0]) * len(horizon.case.buses) > solver.largest:
            yield from _tie_in_pieces(blocks, spans, generators)
            return Stop.RAMPS_PRICED
        yield from blocks.solve(spans, generators)
    return Stop.CONVERGED


def _tie_in_pieces(blocks: Blocks, spans: list[Span], generators: Bools) -> Iterator[Round | Solve]:
    """Runs too long for memory are cut in two overlapping ways, and the seams are priced."""
    held = [[part] * blocks.solver.probed for part in blocks.parts]
    longest = int(blocks.solver.largest) // len(blocks.horizon.case.buses)
    for first in (longest, longest // 2)[: 1 + blocks.solver.probed]:
        seams = [sorted({a, *range(a + first, b, longest), b}) for a, b in spans]
        blocks.check_limits()
        yield from blocks.solve([piece for seam in seams for piece in pairwise(seam)], generators)
        held = [[*parts, part] for parts, part in zip(held, blocks.parts, strict=True)]
    yield from _price(blocks, held)


def _broken_links(blocks: Blocks, tied: bool = False) -> Bools:
    """By block and generator, the links that the blocks' own solutions break.

    Once blocks are `tied`, another pass is dear, and must promise as much as tying did.
    """
    horizon, limits = blocks.horizon, blocks.solver.options.thresholds
    excess, share = horizon.links.excess(blocks.controls), blocks.solver.link_share
    share = limits.pricing_gap if tied and share else share
    return _beyond(horizon, excess, share) & (excess > limits.link_slack * horizon.case.base_mva)


def at_risk(horizon: Horizon, controls: Floats, share: float, stretch: float) -> Bools:
    """The generators that would break a link, if their outputs were so much further apart."""
    mean = controls.mean(axis=0)
    excess = horizon.links.excess(mean + stretch * (controls - mean))
    return np.asarray(_beyond(horizon, excess, share).any(axis=0))


def _beyond(horizon: Horizon, excess: Floats, share: float) -> Bools:
    """The excesses but for the smallest, which add up to this share of the load, as noise does."""
    ordered = np.sort(excess, axis=None)
    noise = ordered[np.cumsum(ordered) <= share * abs(horizon.loads.mw).sum()]
    return np.asarray(excess > noise.max(initial=0))


def _farthest_first(load_mw: Floats) -> list[int]:
    """The periods in an order that soon leaves every load close to one that has been solved."""
    order = [int(load_mw.argmax())]
    distance = np.full(len(load_mw), np.inf)
    while len(order) < len(load_mw):
        distance = np.minimum(distance, abs(load_mw - load_mw[order[-1]]))
        distance[order[-1]] = -1
        order.append(int(distance.argmax()))
    return order
