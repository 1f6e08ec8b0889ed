"""What a worker does for a horizon: it solves one block, or a few that are tied together."""

from __future__ import annotations

import dataclasses
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import STOPPED, Status, Workspace
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.families import untied
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.runtime.job import item_deadline
from acopf_lib.solve.blocks.pricing import NetworkCut
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.options import Options


@dataclass(frozen=True, eq=False)
class Start:
    """What a solve may begin with: a neighbour's multipliers, a solution, and its model's cuts."""

    near: Sequence[Multipliers] = ()
    point: Relaxed | None = None
    pool: Pool | None = None
    tolerance: float | None = None

    def of_blocks(self, first: int, stop: int) -> Start:
        """The part for some blocks, without the multipliers of links."""
        return Start(
            [untied(multipliers) for multipliers in self.near[first:stop]],
            None if self.point is None else self.point[first:stop],
            None if self.pool is None else self.pool.window(first, stop),
            self.tolerance,
        )


@dataclass(frozen=True, eq=False)
class Window:
    """The blocks from `first` up to `stop`, tied by the links of `generators`, or of all.

    `limits_mw` narrows the generators' range, so that only its cuts hold for the horizon.
    """

    first: int
    stop: int
    start: Start = Start()
    generators: Bools | None = None
    limits_mw: tuple[Floats, Floats] | None = None

    def __len__(self) -> int:
        return self.stop - self.first

    @property
    def tied(self) -> Bools | None:
        """By block and generator, the links that are kept."""
        return None if self.generators is None else np.tile(self.generators, (len(self), 1))

    def problem(self, horizon: Horizon) -> Horizon:
        """What is to be solved. Only all the blocks together keep the side rows."""
        if self.limits_mw is None:
            return horizon if len(self) == len(horizon) else horizon.window(self.first, self.stop)
        gen = horizon.case.generators.replace(pmin_mw=self.limits_mw[0], pmax_mw=self.limits_mw[1])
        loads = horizon.window(self.first, self.stop).loads
        return Horizon(horizon.case.replace(generators=gen), loads)

    def key(self, horizon: Horizon) -> bytes:
        """Windows with the same key have the same solution."""
        loads, own = horizon.loads, slice(self.first, self.stop)
        cuts = None if self.start.pool is None else self.start.pool.direction
        arrays = loads.mw[own], loads.mvar[own], self.generators, self.limits_mw, cuts
        return b"".join(np.asarray(array).tobytes() for array in arrays if array is not None)


@dataclass(frozen=True, eq=False)
class BlockSolver(ABC):
    """A way of solving blocks. Each worker is sent it once, and builds what it needs once."""

    horizon: Horizon
    options: Options
    probed: ClassVar[bool] = False  # whether it may add further cuts to a block's, for pricing
    caution: ClassVar[float] = 1e4  # links are tied that so many times the changes would break
    effort: ClassVar[float] = 1.0  # its time for a block, in those of a conic solve

    @property
    @abstractmethod
    def largest(self) -> float:
        """The most buses times blocks that it may tie."""

    @abstractmethod
    def solve(self, problem: Horizon, window: Window, options: Options) -> tuple[Solve, Pool]:
        """A window's solution, and the cuts that it gives."""

    @property
    def link_share(self) -> float:
        """The share of the load by which the links may be broken in all, at no loss to a bound."""
        return self.options.thresholds.link_share

    def is_optimal(self, solve: Solve) -> bool:
        """Whether this is all that it can give."""
        return solve.status is Status.SOLVED

    def is_usable(self, outcome: Solved) -> bool:
        """Whether it came near enough to an optimum to go on from it."""
        solve, share = outcome.solve, self.options.thresholds.largest_shortfall
        close = abs(solve.objective - solve.value) <= share * max(abs(solve.objective), 1)
        near = np.isfinite(solve.value) and (close or solve.status is Status.SOLVED)
        ended = bool(outcome.parts) and solve.value < np.inf and solve.status not in STOPPED
        return ended and bool(near or self.is_optimal(solve))

    @property
    def workspace(self) -> Workspace:
        """What an engine keeps from one window for the next. Each thread has its own."""
        return vars(self._by_thread)

    @cached_property
    def _by_thread(self) -> threading.local:
        return threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.horizon, self.options)


@dataclass(frozen=True, eq=False)
class BlockSolution:
    """All that is kept of one block. It has no model, so memory grows only with their number."""

    multipliers: Multipliers
    point: Relaxed
    pool: Pool
    network: NetworkCut | None


@dataclass(frozen=True, eq=False)
class Solved:
    """`parts` has one entry for each block, or none if the solve gave no solution."""

    solve: Solve
    parts: Sequence[BlockSolution] = ()


def expected_seconds(buses: int) -> float:
    """Roughly one conic solve's time. It only decides whether workers are worth starting."""
    return 0.03 + 3e-4 * buses


def solve_window(window: Window, solver: BlockSolver) -> Solved:
    """Solve a window, and keep only each block's multipliers, solution and cuts."""
    horizon, narrowed = solver.horizon, window.limits_mw is not None
    options = dataclasses.replace(solver.options, deadline=item_deadline())
    solve, pool = solver.solve(window.problem(horizon), window, options)
    if solve.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    # Of the rows and their multipliers, only Algorithm 1 needs any more: its tangents.
    tangents = [(c, dual) for c, dual in solve.duals if c.name == "tangent"]
    point, outcome = solve.point, dataclasses.replace(solve, duals=tangents, point=None)
    # A proof that narrowed limits leave no solution is a cut on the outputs like any other.
    if point is None or (solve.value == np.inf and not narrowed):
        return Solved(outcome)

    def part(t: int) -> BlockSolution:
        given, cut = solve.multipliers[t] if solve.multipliers else {}, None
        if given and (horizon.tied or narrowed):
            block = horizon.window(window.first + t, window.first + t + 1)
            alone = len(window) == 1 and not narrowed
            cut = NetworkCut.of(block, given, solve.value if alone else None)
        return BlockSolution(given, point[t : t + 1], pool.window(t, t + 1), cut)

    return Solved(outcome, [part(t) for t in range(len(window))])
