"""Many sets of loads on one small grid, solved as the islands of one network.

On a small grid the time goes to set-up and to short calls, which a batch pays for only once.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from acopf_lib.engines.form import STOPPED
from acopf_lib.grid.blocks import Block
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.proof.feasibility import objective_value
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.proof.verdict import claimed
from acopf_lib.solve.blocks.islands import Islands
from acopf_lib.solve.blocks.window import Window
from acopf_lib.solve.certify import solve_model
from acopf_lib.solve.methods import Conic
from acopf_lib.solve.options import Options


class Together:
    """`size` copies of a case, whose model is built once. `near` is the case's own certificate."""

    def __init__(self, case: Case, size: int, options: Options, near: Multipliers | None) -> None:
        bus = case.buses
        loads = Loads(np.tile(bus.load_mw, (size, 1)), np.tile(bus.load_mvar, (size, 1)))
        self.case, self.size = case, size
        self.islands = Islands(Horizon(case, loads, blocks=(Block(),) * size))
        self.solver = Conic(self.islands.whole, dataclasses.replace(options, engine="interior"))
        self.near = [] if near is None else [self.islands.merged([near] * size)]

    def bounds(self, loads: Loads, deadline: float) -> dict[int, float]:
        """Each row's certified bound, but for those that need a solve of their own."""
        options, whole = (
            dataclasses.replace(self.solver.options, deadline=deadline),
            self.islands.whole,
        )
        share, rows = options.thresholds.together_shortfall, np.arange(len(loads.mw))
        for _ in range(2):
            taken = np.resize(rows, self.size)
            problem = dataclasses.replace(
                whole, loads=Loads(loads.mw[taken].reshape(1, -1), loads.mvar[taken].reshape(1, -1))
            )
            model = self.solver.model(problem, Window(0, 1))
            solve = solve_model(model, options, share / 10, self.near, self.solver.workspace)
            if solve.status in STOPPED or not solve.multipliers:
                break
            own = [Horizon(self.case, Loads(loads.mw[[t]], loads.mvar[[t]])) for t in rows]
            refuted, blocks = solve.value == np.inf, self.islands.split(solve.multipliers[0])
            values = np.array(
                [
                    lagrangian_bound(one, [block], not refuted)
                    for one, block in zip(own, blocks, strict=False)
                ]
            )
            if refuted and len(rows := rows[values <= 0]):  # the others get a second solve
                continue
            if refuted or solve.point is None:
                break
            outputs = self.islands.by_block(solve.point.controls, "controls")
            costs = np.array([objective_value(one, outputs[[k]]) for k, one in enumerate(own)])
            close = abs(costs - values) <= share * np.maximum(abs(costs), 1)
            return dict(
                zip(rows[close].tolist(), map(claimed, values[close].tolist()), strict=True)
            )
        return {}
