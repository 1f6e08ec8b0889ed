"""A dispatch for many periods on workers, from ranges of output that make the periods independent.

Each period is first dispatched alone. Those outputs are then changed as little as it takes to obey
the ramps, and the heaviest period, which has the least freedom, keeps its own. Any outputs near
that schedule obey the ramps too, so each period is solved again within its own range. Last, short
windows of periods are tied by the ramps of the generators that these ranges hold back most.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.base.errors import InputError, warn
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.dispatch.ramp_ranges import (
    IDLE_MW,
    anchored,
    output_signs,
    storage_outputs,
    upper_envelope,
)
from acopf_lib.dispatch.search import Dispatch, Tries
from acopf_lib.dispatch.starts import Polar, Shadows, flat_start, relaxed_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import Links
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.feasibility import TOLERANCE, largest_violation, objective_value
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.parallel import WorkerPool

Periods = dict[int, Dispatch]  # each for one period, which it was checked for alone
Ranges = tuple[Floats, Floats]  # the lowest and highest outputs, by period and generator
ANCHORS = 3  # the most periods that get a turn at keeping their own outputs
QUICK_GUIDES = 2  # schedules that get one solve per period, as the next is cheaper than a search


class Piece(NamedTuple):
    """The periods from `first` on, within `ranges`, and tied by the ramps of some generators.

    A `thorough` search goes on to other starts and solvers.
    """

    first: int
    initial: Polar
    ranges: Ranges
    tied: Bools | None = None
    thorough: bool = False


def dispatch_piece(
    piece: Piece, network: Horizon, solver: str, thresholds: Thresholds
) -> tuple[Dispatch | None, str | None]:
    """What a worker does. Without a dispatch, it may say where the balances fail."""
    periods, (low, high) = (
        network.window(piece.first, piece.first + len(piece.initial)),
        piece.ranges,
    )
    links, g = Links.between(len(periods), network.case), np.arange(low.shape[1])
    links.require("available_min", g, [(1, links.columns(g))], -low)
    links.require("available_max", g, [(-1, links.columns(g))], high)
    base = np.where(False if piece.tied is None else piece.tied, network.capacity_mw, np.nan)
    problem = dataclasses.replace(periods, ramp_base_mw=base, given_links=links)
    tries = Tries(problem, solver, item_deadline(), lambda _: None, thresholds=thresholds)
    found = tries.first(piece.initial, "H1") if piece.thorough else tries.once(piece.initial)
    return found, tries.mismatch


@dataclass
class Day:
    """`mismatch` names the period and the place that fail, if no dispatch is found."""

    horizon: Horizon
    solver: str
    deadline: float
    say: Callable[[str], None]
    thresholds: Thresholds
    workers: int | None = None
    scheduler: str | None = None
    mismatch: str | None = None
    hopeless: bool = False  # some period has no dispatch even alone
    failed: list[int] = field(default_factory=list)  # the periods, one for each attempt

    def dispatches(self, relaxed: Relaxed | None) -> Iterator[Dispatch | Periods]:
        """Each period as it is finished, and then ever cheaper dispatches for them all."""
        horizon, self.began = self.horizon, time.monotonic()
        start = flat_start(horizon) if relaxed is None else relaxed_start(horizon.case, relaxed)
        limits, pg = self._limits(start), horizon.case.controls.pg
        shared = dataclasses.replace(horizon, fleet=None), self.solver, self.thresholds
        places = {"workers": self.workers, "scheduler": self.scheduler, "deadline": self.deadline}
        with WorkerPool(dispatch_piece, *shared, **places) as self.pool:  # type: ignore[arg-type]
            periods: Periods = {}
            if not (yield from self._each(periods, start, limits, "alone", thorough=True)):
                self.hopeless = not len(horizon.storage)
                return
            apart = self._joined(periods)
            guides = self._guides(apart.controls[:, pg], start.controls[:, pg], limits)
            for tried, guide in enumerate(guides):
                initial, ranges = apart.as_start(horizon.case), self._ranges(guide, limits)
                thorough = tried >= QUICK_GUIDES
                if (yield from self._each(periods, initial, ranges, "within its range", thorough)):
                    yield from self._polished(periods, apart, limits)
                    return

    def _guides(self, apart: Floats, relaxed: Floats, limits: Ranges) -> Iterator[Floats]:
        """Schedules that obey the ramps, in the order in which they are likely to serve."""
        horizon, peak = self.horizon, int(self.horizon.loads.mw.sum(axis=1).argmax())
        raised = upper_envelope(horizon, apart, *limits)
        own, kept = np.where(abs(apart) > IDLE_MW, apart, raised), {peak}

        def schedules() -> Iterator[Floats]:
            yield from (anchored(horizon, raised, peak, own[peak]), raised)
            # A light period can have the least freedom, as where voltages rise too high.
            while self.failed and (t := self.failed[-1]) not in kept and len(kept) < ANCHORS:
                kept.add(t)
                yield anchored(horizon, raised, t, own[t])
            yield relaxed

        for guide in (np.clip(schedule, *limits) for schedule in schedules()):
            if self._ramps(guide).excess(guide).max() <= TOLERANCE * horizon.case.base_mva / 2:
                yield guide

    def _limits(self, start: Polar) -> Ranges:
        """The generators' own limits by period, with storage held at the outputs of `start`."""
        gen, fleet, shape = self.horizon.case.generators, self.horizon.fleet, (len(start), 1)
        if fleet is None:
            return np.tile(gen.pmin_mw, shape), np.tile(gen.pmax_mw, shape)
        low, high, g = fleet.pmin_mw.copy(), fleet.pmax_mw.copy(), fleet.storage.generator
        low[:, g] = high[:, g] = storage_outputs(fleet, start.controls, self.horizon.loads.hours)
        return low, high

    def _ramps(self, pg_mw: Floats) -> Links:
        return self.horizon.ramps(output_signs(self.horizon, pg_mw))

    def _ranges(self, pg_mw: Floats, limits: Ranges, tied: Bools | None = None) -> Ranges:
        """Each of a ramp's two periods gets half of its slack. The `tied` ramps set no range."""
        low, high = self._ramps(pg_mw).room(pg_mw, share=0.5, without=tied)
        low, high = np.clip([np.minimum(low, pg_mw), np.maximum(high, pg_mw)], *limits)
        narrow = high - low < TOLERANCE * self.horizon.case.base_mva  # a solver needs room
        return np.where(narrow, pg_mw, low), np.where(narrow, pg_mw, high)

    def _each(
        self, done: Periods, start: Polar, ranges: Ranges, how: str, thorough: bool
    ) -> Generator[Periods, None, bool]:
        """Dispatch into `done` each period that is outside its range. Returns whether none is."""
        (low, high), case, pieces = ranges, self.horizon.case, []
        for t in range(len(start)):
            output = done[t].controls[0, case.controls.pg] if t in done else np.nan
            outside = abs(output - np.clip(output, low[t], high[t]))
            if not np.all(outside <= TOLERANCE * case.base_mva / 4):
                pieces.append(Piece(t, start[t : t + 1], (low[[t]], high[[t]]), thorough=thorough))
        count = 0
        with closing(self._solved(pieces, f"each period {how}")) as outcomes:
            for piece, found, mismatch in outcomes:
                if found is None:
                    self.failed.append(piece.first)
                    if mismatch:
                        self.mismatch = f"in period {piece.first} {how}, {mismatch}"
                    return False
                done[piece.first], count = found, count + 1
                yield {piece.first: found}
        return count == len(pieces)

    def _solved(
        self, pieces: list[Piece], stage: str
    ) -> Generator[tuple[Piece, Dispatch | None, str | None], None, None]:
        size = max((piece.initial.angle.size for piece in pieces), default=0)
        self.say(f"AC dispatch: {stage}, 0 of {len(pieces)}")
        for count, done in enumerate(self.pool.each(pieces, 0.03 + 4e-4 * size), 1):
            if isinstance(done.error, InputError):
                raise done.error
            if done.error is not None:
                warn(f"the dispatch of period {pieces[done.index].first} failed: {done.error!r}")
            yield pieces[done.index], *(done.value or (None, None))
            self.say(f"AC dispatch: {stage}, {count} of {len(pieces)}")

    def _polished(self, periods: Periods, apart: Dispatch, limits: Ranges) -> Iterator[Dispatch]:
        """Each pass has its seams in other places. The periods alone show what there is to gain."""
        horizon, rules, pg = self.horizon, self.thresholds, self.horizon.case.controls.pg
        longest = max(min(rules.largest_polish // len(horizon.case.buses), rules.longest_polish), 1)
        best, before = self._joined(periods), np.inf
        for count in range(rules.polishes + 1):
            if best.violation > TOLERANCE or best.cost >= before:
                return
            yield best
            least = rules.polish_gain * abs(best.cost)
            if count == rules.polishes or min(best.cost - apart.cost, before - best.cost) < least:
                return
            generators, output = self._held_back(best, apart), best.controls[:, pg]
            offset = longest // 2 * (count % 2) * (longest < len(horizon))
            edges = sorted({0, *range(offset, len(horizon), longest), len(horizon)})
            inside = np.outer(~np.isin(np.arange(len(horizon)), edges), generators)
            (low, high), start = self._ranges(output, limits, inside), best.as_start(horizon.case)
            pieces = [
                Piece(a, start[a:b], (low[a:b], high[a:b]), generators) for a, b in pairwise(edges)
            ]
            for piece, found, _ in self._solved(pieces, "windows with the ramps that bind"):
                own = range(piece.first, piece.first + len(piece.initial))
                if found and found.cost < _cost(horizon, best, own):
                    periods |= {t: _period(found, k) for k, t in enumerate(own)}
            best, before = self._joined(periods), best.cost

    def _held_back(self, held: Dispatch, apart: Dispatch) -> Bools:
        """The few generators that lose most at these prices, against their outputs alone."""
        case, pg = self.horizon.case, self.horizon.case.controls.pg
        cost, price = case.controls.cost[pg], np.nan_to_num(held.price.real[:, case.generators.bus])
        profit, free = (
            price * output - [cost.at(period) for period in output]
            for output in (held.controls[:, pg], apart.controls[:, pg])
        )
        lost = np.maximum(free - profit, 0).sum(axis=0)
        order = np.argsort(-lost)
        count = np.searchsorted(np.cumsum(lost[order]), 0.99 * lost.sum()) + 1
        return np.isin(
            np.arange(len(lost)), order[: min(count, self.thresholds.polished_generators)]
        )

    def _joined(self, periods: Periods) -> Dispatch:
        """The periods as one dispatch, with the violation that the check finds in it."""
        parts = [periods[t] for t in range(len(self.horizon))]
        voltage, controls, price = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("voltage", "controls", "price")
        )
        shadows = [part.shadows for part in parts if part.shadows]
        return parts[0].replace(
            shadows=Shadows.joined(shadows) if len(shadows) == len(parts) else None,
            voltage=voltage,
            controls=controls,
            price=price,
            cost=objective_value(self.horizon, controls),
            violation=largest_violation(self.horizon, voltage, controls).size,
            seconds=time.monotonic() - self.began,
            heuristic="ranges" if self.horizon.tied else "H2",
            solver=max(part.solver for part in parts),
        )


def _period(found: Dispatch, k: int) -> Dispatch:
    return found.replace(
        **{name: getattr(found, name)[[k]] for name in ("voltage", "controls", "price")},
        shadows=found.shadows and found.shadows[k : k + 1],
    )


def _cost(horizon: Horizon, held: Dispatch, periods: range) -> float:
    return objective_value(horizon.window(periods.start, periods.stop), held.controls[periods])
