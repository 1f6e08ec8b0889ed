"""The clique relaxation: semidefinite solves that follow the strong relaxation's."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acopf_lib.cuts.pool import Pool, conic_cuts
from acopf_lib.cuts.squares import Squares
from acopf_lib.dispatch.starts import flat_start, relaxed_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.variables import Variables
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.verdict import MARGIN
from acopf_lib.solve.blocks.decomposition import decomposed
from acopf_lib.solve.blocks.state import Blocks
from acopf_lib.solve.blocks.window import BlockSolver, Start, Window
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.cliques.cholesky import as_cuts
from acopf_lib.solve.cliques.semidefinite import semidefinite
from acopf_lib.solve.options import Options
from acopf_lib.solve.run import Rounds, Run
from acopf_lib.solve.stop import Stop


@dataclass(frozen=True, eq=False)
class Semidefinite(BlockSolver):
    """A solve of the whole horizon stops at `target`, and shows its `standing` on the way."""

    target: float = np.inf
    standing: Callable[[float], str] | None = None
    effort = 15.0

    @property
    def largest(self) -> float:
        """The most buses times blocks that it may tie."""
        return self.options.thresholds.largest_semidefinite

    def solve(self, problem: Horizon, window: Window, options: Options) -> tuple[Solve, Pool]:
        """A window's solution and its cuts, or its start's multipliers if those prove more."""
        near, point, whole = window.start.near, window.start.point, problem is self.horizon
        held = Solve(lagrangian_bound(problem, near), near) if near else Solve()
        start = flat_start(problem) if point is None else relaxed_start(problem.case, point)

        def report(step: str, bound: float) -> None:
            options.report(f"{step}, {self.standing(bound)}" if whole and self.standing else step)

        solve = semidefinite(
            problem,
            options.relaxation == "nodal",
            start,
            options.deadline,
            held,
            report,
            self.target if whole else np.inf,
            options.thresholds.ranks,
            window.tied,
        )
        pools = []
        if solve.point is not None and solve.value < np.inf:
            pools.append(conic_cuts(Variables(problem.case), (), solve.point))
            for t, multipliers in enumerate(solve.multipliers):
                pools.append(Pool.of_cliques(as_cuts(problem.case, Squares.among(multipliers)), t))
        if solve.value < held.value and (solve.point is None or not whole):
            found = point if solve.point is None else solve.point
            solve = dataclasses.replace(solve, value=held.value, multipliers=near, point=found)
        return solve, Pool.joined(pools)


def clique_method(run: Run, options: Options) -> Rounds:
    """Raise the bound that `run` holds, and add the cuts that prove it."""
    horizon, target = run.horizon, run.target_bound(options.gap)
    solver = Semidefinite(horizon, options, target + 2 * MARGIN * abs(target), run.standing)
    if horizon.has_units and len(horizon) > 1 and horizon.loads.mw.size > solver.largest:
        return Stop.CLIQUES_TOO_LARGE
    try:
        with Blocks(run, solver, run.pool.replace(cliques=Squares.none())) as blocks:
            return (yield from decomposed(blocks, Start(run.multipliers, run.point)))
    except MemoryError:
        return Stop.CLIQUES_OUT_OF_MEMORY
