"""The periods of a horizon as far as they have been solved, joined into one certificate."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Self

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.base.errors import InputError
from acopf_lib.cuts.algorithm import CutCounts
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status, worst
from acopf_lib.grid.horizon import Loads
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.families import untied
from acopf_lib.proof.interval import exact
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.runtime.parallel import WorkerPool
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import silent
from acopf_lib.solve.periods.window import (
    PeriodSolution,
    Problem,
    Solved,
    Window,
    expected_seconds,
    solve_window,
)
from acopf_lib.solve.run import Run
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.warm_start import interpolated
from acopf_lib.solve.without_solver import LEVELS, padded_proof, transferred_bound

Span = tuple[int, int]  # the periods from one up to, but not including, the other


class Periods:
    """`parts` holds each period's latest solution, once the first round has given it one."""

    def __init__(self, run: Run) -> None:
        horizon, options = run.horizon, run.options
        self.run, self.progress = run, _Progress(options.report)
        self.parts: list[PeriodSolution] = []
        self.known: dict[bytes, Solved] = {}
        relayed = dataclasses.replace(options, report=self.progress)
        self.workers = WorkerPool(
            solve_window,
            Problem(horizon.case, horizon.ramp, horizon.ramp_pmax, relayed),
            workers=options.workers,
            scheduler=options.scheduler,
            deadline=options.deadline,
            waiting=self.progress,
        )

    def solve(self, spans: Sequence[Span], generators: Bools | None = None) -> bool:
        """One round: solve spans that cover the horizon once. Returns whether another may follow.

        However it ends, the run is offered what has been proved, and `stopped` says why.
        """
        run = self.run
        windows = {(a, b): self._window(a, b, generators) for a, b in spans}
        ending = self._solve_each(list(windows.values()))
        solved = {span: self.known[w.key] for span, w in windows.items() if w.key in self.known}
        self.known = {windows[span].key: outcome for span, outcome in solved.items()}
        solves = [outcome.solve for outcome in solved.values()]
        if proofs := [(span, s.solve) for span, s in solved.items() if s.solve.value == np.inf]:
            self.end_round(padded_proof(run.horizon, *proofs[0]), [])
            run.stop(Stop.PROVED_INFEASIBLE)
            return False
        unsolved = [s.solve for s in solved.values() if not is_usable(s)]
        complete = len(solved) == len(windows) and not unsolved
        first = not self.parts
        if self._take(solved):
            cut_short = [Status(ending)] if ending and not complete else []
            status = worst([*cut_short, *(solve.status for solve in solves)])
            joined = self._joined(solves) if complete else self._patched(solved if first else {})
            joined = dataclasses.replace(joined, engine=solves[-1].engine if solves else None)
            self.end_round(
                dataclasses.replace(joined, solver_status=status), [[p] for p in self.parts]
            )
        if not complete and ending:
            run.stop(ending)
        elif not complete:
            run.stop_after(next((s for s in unsolved if s.status in STOPPED), unsolved[0]))
        return complete

    def outcomes_of(self, windows: Sequence[Window]) -> list[Solved]:
        """The windows' solutions, outside any round."""
        if ending := self._solve_each(windows):
            self.run.stop(ending)
        return [self.known.get(window.key, Solved(Solve())) for window in windows]

    def end_round(self, solve: Solve, held: Sequence[Sequence[PeriodSolution]]) -> None:
        """End a round. `held` lists, by period, the parts whose cuts go with the multipliers."""
        run = self.run
        if solve.value >= run.value or not len(run.pool):
            pools = [part.pool.delayed(t) for t, parts in enumerate(held) for part in parts]
            run.pool = Pool.joined(pools)
        run.offer(solve)
        run.record(solve, len(run.pool), CutCounts(len(run.pool), len(run.pool)))

    def point(self) -> Relaxed:
        """The periods' latest solutions, as one for the whole horizon."""
        return Relaxed.joined([part.point for part in self.parts])

    def pg_mw(self) -> Floats:
        """The generators' outputs, by period."""
        pg = self.run.horizon.case.controls.pg
        return np.array([part.point.controls[0, pg] for part in self.parts])

    def _window(self, start: int, stop: int, generators: Bools | None) -> Window:
        loads = self.run.horizon.window(start, stop).loads
        if stop - start > 1:
            return Window(loads, generators)
        return Window(loads, near=[untied(stored) for stored in self.run.multipliers[start:stop]])

    def _solve_each(self, windows: Sequence[Window]) -> Stop | None:
        """Solve each new window once, until one is infeasible. Returns what cut that short."""
        new = list({w.key: w for w in windows if w.key not in self.known}.values())
        count = 0
        try:
            self.progress.stage = f"0 of {len(new)} solves"
            with contextlib.closing(self._outcomes(new)) as outcomes:
                for count, (window, outcome) in enumerate(outcomes, 1):
                    self.known[window.key] = outcome
                    if outcome.solve.value == np.inf and window.limits_mw is None:
                        return None
                    self.progress.stage = f"{count} of {len(new)} solves"
                    self.progress()
        except KeyboardInterrupt:
            return Stop.INTERRUPTED
        return Stop.TIME_LIMIT if count < len(new) else None

    def _outcomes(self, windows: list[Window]) -> Generator[tuple[Window, Solved], None, None]:
        """Single periods begin at a stored solution, or between the solved ones nearest in load.

        So the batches double in size: each gives the next one closer neighbours.
        """
        size = len(self.run.horizon.case.buses) * sum(len(w.loads.mw) for w in windows)
        seconds = len(windows) * expected_seconds(size // max(len(windows), 1))
        by_load: dict[float, Multipliers] = {}
        while windows:
            count = len(windows) if self.parts else max(len(by_load), self.workers.size, 2)
            count = int(min(count, len(windows)))
            batch, windows = windows[:count], windows[count:]
            started = [_warm_started(window, by_load) for window in batch]
            for window, outcome in self._batch(started, seconds):
                if is_usable(outcome):
                    by_load[window.loads.mw.sum()] = outcome.parts[0].multipliers
                yield window, outcome

    def _batch(self, windows: list[Window], seconds: float) -> Iterator[tuple[Window, Solved]]:
        for done in self.workers.each(windows, seconds / max(len(windows), 1)):
            if isinstance(done.error, InputError):
                raise done.error
            failed = Solve(engine=self.run.options.engine, message=repr(done.error))
            yield windows[done.index], done.value or Solved(failed)

    def _take(self, solved: dict[Span, Solved]) -> bool:
        """Update `parts`. A period with no solution takes that of the one nearest in load, unless
        its own unfinished solve proves more."""
        horizon, taken = self.run.horizon, dict(enumerate(self.parts))
        unfinished = {}
        for (start, _), outcome in solved.items():
            if is_usable(outcome):
                taken |= dict(enumerate(outcome.parts, start))
            elif outcome.parts and not self.parts:
                unfinished[start] = outcome
        taken = taken or {t: outcome.parts[0] for t, outcome in unfinished.items()}
        if not taken:
            return False
        load, have = horizon.loads.mw.sum(axis=1), list(taken)[:LEVELS]
        self.parts = [
            taken.get(t) or taken[have[abs(load[have] - mw).argmin()]] for t, mw in enumerate(load)
        ]
        for t, outcome in unfinished.items():
            borrowed = transferred_bound(horizon.window(t, t + 1), [self.parts[t].multipliers])
            if outcome.solve.value > borrowed.value:
                self.parts[t] = outcome.parts[0]
        return True

    def _joined(self, solves: Sequence[Solve]) -> Solve:
        multipliers = [part.multipliers for part in self.parts]
        joined = Solve(total_bound(solves), multipliers, Status.SOLVED, point=self.point())
        return joined.with_totals_of(solves)

    def _patched(self, solved: dict[Span, Solved]) -> Solve:
        """A round that was cut short: its solved periods' bounds, and what the others borrow."""
        horizon, multipliers = self.run.horizon, [part.multipliers for part in self.parts]
        own = {t: outcome.solve for (t, _), outcome in solved.items() if is_usable(outcome)}
        rest = [t for t in range(len(horizon)) if t not in own]
        loads = Loads(horizon.loads.mw[rest], horizon.loads.mvar[rest], horizon.loads.hours)
        others = dataclasses.replace(horizon, loads=loads), [multipliers[t] for t in rest]
        borrowed = transferred_bound(*others, time.monotonic())
        for t, period in zip(rest, borrowed.multipliers, strict=True):
            multipliers[t] = period
        return Solve(total_bound([*own.values(), borrowed]), multipliers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.workers.close()


class _Progress:
    """Reports the stage, with an engine's own progress while it runs in this process."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.report, self.stage = report, ""

    def __call__(self, detail: str = "") -> None:
        self.report(f"{self.stage}; {detail}" if detail else self.stage)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Progress, (silent,)


def total_bound(solves: Sequence[Solve]) -> float:
    """No multiplier ties two windows, so their certified values add up.

    The verifier adds the same terms in another order, so each is lowered by more than its rounding.
    """
    values = np.array([solve.value for solve in solves])
    if not np.isfinite(values).all():
        return -np.inf
    return float((exact(values) - 1e-13 * len(values) * abs(values)).total().lo)


def _warm_started(window: Window, by_load: dict[float, Multipliers]) -> Window:
    if window.near or len(by_load) < 2:
        return window
    loads, mw = sorted(by_load), window.loads.mw.sum()
    k = int(np.clip(np.searchsorted(loads, mw), 1, len(loads) - 1))
    low, high = loads[k - 1 : k + 1]
    share = float(np.clip((mw - low) / (high - low), 0, 1))
    return dataclasses.replace(window, near=[interpolated(by_load[low], by_load[high], share)])


def is_usable(outcome: Solved) -> bool:
    """Whether the engine came near enough to an optimum to go on from it."""
    solve = outcome.solve
    close = abs(solve.objective - solve.value) <= 1e-4 * max(abs(solve.objective), 1)
    return (
        bool(outcome.parts)
        and solve.status not in STOPPED
        and (solve.status is Status.SOLVED or close)
    )
