"""The blocks of a horizon as far as they have been solved, joined into one certificate."""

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
from acopf_lib.proof.interval import exact
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.runtime.parallel import WorkerPool
from acopf_lib.solve.blocks.window import (
    BlockSolution,
    BlockSolver,
    Solved,
    Start,
    Window,
    expected_seconds,
    solve_window,
)
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import silent
from acopf_lib.solve.run import Round, Run
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.warm_start import interpolated
from acopf_lib.solve.without_solver import padded_proof, transferred_bound

LARGEST_BATCH = 256

Span = tuple[int, int]  # the blocks from one up to, but not including, the other
Held = Sequence[Sequence[BlockSolution]]  # by block, the solutions whose cuts stand in for it


class Halt(Exception):
    """The work on the blocks ends before its last stage."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class Blocks:
    """`parts` holds each block's latest solution, once the first round has given it one.

    `kept` are cuts that stay in the run's pool, beside those of the blocks.
    """

    def __init__(self, run: Run, solver: BlockSolver, kept: Pool | None = None) -> None:
        self.run, self.solver, self.horizon, options = run, solver, solver.horizon, solver.options
        self.kept, self.progress = kept or Pool.joined([]), _Progress(options.report)
        self.workers = WorkerPool(
            solve_window,
            dataclasses.replace(solver, options=dataclasses.replace(options, report=self.progress)),
            workers=options.workers,
            scheduler=options.scheduler,
            deadline=options.deadline,
            waiting=self.progress,
        )
        self.begin(Start())

    def begin(self, start: Start) -> None:
        """Forget all solutions, and keep the workers."""
        self.start = start
        self.parts: list[BlockSolution] = []
        self.known: dict[bytes, Solved] = {}

    def check_limits(self) -> None:
        """End the work if the run allows no further round, or has the gap that it wants."""
        if self.run.is_within(self.solver.options.gap):
            raise Halt(Stop.CONVERGED)
        if self.run.limit:
            raise Halt(self.run.limit)

    def solve(
        self, spans: Sequence[Span], generators: Bools | None = None
    ) -> Iterator[Round | Solve]:
        """One round: solve spans that cover the horizon once.

        However it ends, it yields what has been proved. If some span has no solution, it halts.
        """
        horizon = self.horizon
        windows = {span: Window(*span, self.start.of_blocks(*span), generators) for span in spans}
        keys = {span: window.key(horizon) for span, window in windows.items()}
        ending = self._solve_each(list(windows.values()))
        solved = {span: self.known[key] for span, key in keys.items() if key in self.known}
        self.known = {keys[span]: outcome for span, outcome in solved.items()}
        solves = {span: outcome.solve for span, outcome in solved.items()}
        if proofs := [(span, solve) for span, solve in solves.items() if solve.value == np.inf]:
            yield Round(padded_proof(horizon, *proofs[0]))
            raise Halt(Stop.PROVED_INFEASIBLE)
        unsolved = [each.solve for each in solved.values() if not self.solver.is_usable(each)]
        complete, first = len(solved) == len(windows) and not unsolved, not self.parts
        if self._take(solved):
            cut_short = [Status(ending)] if ending and not complete else []
            status = worst([*cut_short, *(solve.status for solve in solves.values())])
            joined = self._joined(solves) if complete else self._patched(solved if first else {})
            engine = [None, *(solve.engine for solve in solves.values())][-1]
            joined = dataclasses.replace(joined, engine=engine, solver_status=status)
            yield self.round_of(joined, [[part] for part in self.parts])
        if not complete and ending:
            raise Halt(ending)
        if not complete:
            failed = next((solve for solve in unsolved if solve.status in STOPPED), unsolved[0])
            yield dataclasses.replace(failed, value=-np.inf)  # which says what went wrong
            raise Halt(failed.stop)

    def outcomes_of(self, windows: Sequence[Window]) -> list[Solved]:
        """The windows' solutions, outside any round."""
        if ending := self._solve_each(windows):
            raise Halt(ending)
        return [self.known[window.key(self.horizon)] for window in windows]

    def borrowed_from(self, windows: Sequence[Window]) -> Solve:
        """The bound if each block takes the multipliers of the nearest of these that is solved."""
        known = ((w, self.known.get(w.key(self.horizon))) for w in windows)
        taken = {
            w.first: each.parts[0] for w, each in known if each and self.solver.is_usable(each)
        }
        if not taken:
            return Solve()
        multipliers = [part.multipliers for part in self._nearest(taken)]
        return Solve(lagrangian_bound(self.horizon, multipliers), multipliers)

    def round_of(self, solve: Solve, held: Held) -> Round:
        """A round whose multipliers go with the cuts of these solutions."""
        blocks, pools = zip(
            *((t, part.pool) for t, parts in enumerate(held) for part in parts), strict=True
        )
        return self.round_with(solve, Pool.in_periods(pools, blocks))

    def round_with(self, solve: Solve, new: Pool) -> Round:
        """A round with new cuts, which the run takes unless it has clearly proved more."""
        best, share = self.run.value, self.solver.options.thresholds.retry_shortfall
        if not new.count or (len(self.run.pool) and solve.value < best - share * abs(best)):
            return Round(solve)
        return Round(solve, Pool.joined([self.kept, new]), CutCounts(new.count, new.count))

    @property
    def point(self) -> Relaxed:
        """The blocks' latest solutions, as one for the whole horizon."""
        return type(self.parts[0].point).joined([part.point for part in self.parts])

    @property
    def controls(self) -> Floats:
        """Their outputs, by block."""
        return np.array([part.point.controls[0] for part in self.parts])

    def _solve_each(self, windows: Sequence[Window]) -> Stop | None:
        """Solve each new window once, until one is infeasible. Returns what cut that short."""
        keyed = {window.key(self.horizon): window for window in windows}
        new, count = [window for key, window in keyed.items() if key not in self.known], 0
        try:
            self.progress.stage = f"0 of {len(new)} solves"
            with contextlib.closing(self._outcomes(new)) as outcomes:
                for count, (window, outcome) in enumerate(outcomes, 1):
                    self.known[window.key(self.horizon)] = outcome
                    if outcome.solve.value == np.inf and window.limits_mw is None:
                        return None
                    self.progress.stage = f"{count} of {len(new)} solves"
                    self.progress()
        except KeyboardInterrupt:
            return Stop.INTERRUPTED
        return Stop.TIME_LIMIT if count < len(new) else None

    def _outcomes(self, windows: list[Window]) -> Generator[tuple[Window, Solved], None, None]:
        """Blocks with no start of their own begin between the solved ones nearest in load.

        So the batches double in size: each gives the next one closer neighbours.
        """
        size = len(self.horizon.case.buses) * sum(map(len, windows)) // max(len(windows), 1)
        seconds = len(windows) * self.solver.effort * expected_seconds(size)
        load = self.horizon.loads.mw.sum(axis=1)
        by_load: dict[float, Multipliers] = {}
        while windows and self.solver.options.seconds_left:
            doubled = min(max(len(by_load), 2), LARGEST_BATCH)
            at_once = self.parts or self.start.near
            count = int(min(len(windows), np.inf if at_once else max(doubled, self.workers.size)))
            batch = [_warm_started(w, load[w.first], by_load) for w in windows[:count]]
            windows = windows[count:]
            for done in self.workers.each(batch, seconds / count):
                if isinstance(done.error, InputError):
                    raise done.error
                failed = Solve(engine=self.solver.options.engine, message=repr(done.error))
                window, outcome = batch[done.index], done.value or Solved(failed)
                if self.solver.is_usable(outcome):
                    by_load[load[window.first]] = outcome.parts[0].multipliers
                yield window, outcome

    def _take(self, solved: dict[Span, Solved]) -> bool:
        """Update `parts`. A block with no solution takes that of the one nearest in load, unless
        its own unfinished solve proves more."""
        horizon, taken = self.horizon, dict(enumerate(self.parts))
        unfinished = {}
        for (first, _), outcome in solved.items():
            if self.solver.is_usable(outcome):
                taken |= dict(enumerate(outcome.parts, first))
            elif outcome.parts and np.isfinite(outcome.solve.value) and not self.parts:
                unfinished[first] = outcome
        taken = taken or {t: outcome.parts[0] for t, outcome in unfinished.items()}
        if not taken:
            return False
        nearest = enumerate(self._nearest(taken))
        self.parts = [taken.get(t) or self._held(t) or part for t, part in nearest]
        for t, outcome in unfinished.items():
            borrowed = transferred_bound(horizon.window(t, t + 1), [self.parts[t].multipliers])
            if outcome.solve.value > borrowed.value:
                self.parts[t] = outcome.parts[0]
        return True

    def _nearest(self, solved: dict[int, BlockSolution]) -> list[BlockSolution]:
        """For each block, the one nearest in load among the first few that were solved."""
        load, have = self.horizon.loads.mw.sum(axis=1), list(solved)
        have = have[: self.solver.options.thresholds.load_levels]
        return [solved[have[k]] for k in abs(load[:, None] - load[have]).argmin(axis=1)]

    def _held(self, t: int) -> BlockSolution | None:
        """What an earlier relaxation found for a block, which is better than a neighbour's."""
        if self.start.point is None or not self.start.near:
            return None
        own = self.start.of_blocks(t, t + 1)
        return BlockSolution(own.near[0], self.start.point[t : t + 1], Pool.joined([]), None)

    def _joined(self, solves: dict[Span, Solve]) -> Solve:
        multipliers, parts = [part.multipliers for part in self.parts], [*solves.values()]
        duals = [
            (dataclasses.replace(rows, period=rows.period + first), dual)
            for (first, _), solve in solves.items()
            for rows, dual in solve.duals
        ]
        joined = Solve(
            total_bound(parts), multipliers, Status.SOLVED, point=self.point, duals=duals
        )
        return joined.with_totals_of(parts)

    def _patched(self, solved: dict[Span, Solved]) -> Solve:
        """A round that was cut short: its solved blocks' bounds, and what the others borrow."""
        horizon, multipliers = self.horizon, [part.multipliers for part in self.parts]
        if not all(multipliers):
            return Solve()
        own = {t: each.solve for (t, _), each in solved.items() if self.solver.is_usable(each)}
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


def _warm_started(window: Window, mw: float, by_load: dict[float, Multipliers]) -> Window:
    if window.start.near or len(by_load) < 2:
        return window
    loads = sorted(by_load)
    k = int(np.clip(np.searchsorted(loads, mw), 1, len(loads) - 1))
    low, high = loads[k - 1 : k + 1]
    near = interpolated(
        by_load[low], by_load[high], float(np.clip((mw - low) / (high - low), 0, 1))
    )
    return dataclasses.replace(window, start=dataclasses.replace(window.start, near=[near]))
