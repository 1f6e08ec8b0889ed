"""Blocks whose networks differ, as after outages, and the one network that holds them all."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, Costs, DcLines, Generators
from acopf_lib.grid.links import Links

Elements = TypeVar("Elements", Buses, Branches, Generators, DcLines)


@dataclass(frozen=True, eq=False)
class Block:
    """How one block's network differs from the case. It keeps all buses and generators' rows.

    `branches` and `generators` are the rows that are out of service. `rating_mva` and `current_mva`
    replace the limits of the case's branches. Voltage limits are wider by `voltage_margin`.
    """

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    rating_mva: Floats | None = None
    current_mva: Floats | None = None
    voltage_margin: float = 0.0
    has_cost: bool = True

    def network(self, case: Case) -> Case:
        """The case as it is in this block."""
        bus, gen, dc = case.buses, case.generators, case.dc_lines
        limits = {
            k: v for k in ("rating_mva", "current_mva") if (v := getattr(self, k)) is not None
        }
        if margin := self.voltage_margin:
            bus = bus.replace(vmin=np.maximum(bus.vmin - margin, 0), vmax=bus.vmax + margin)
        if (lost := np.isin(gen.id, self.generators)).any():
            ends = "pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar"
            gen = gen.replace(
                **{end: np.where(lost, 0, getattr(gen, end)) for end in ends},
                capability=np.where(lost[:, None, None], np.nan, gen.capability),
            )
        if not self.has_cost:
            gen, dc = gen.replace(p_cost=Costs.zero(len(gen)), q_cost=None), dc.replace(cost=None)
        changed = case.replace(
            buses=bus,
            branches=case.branches.replace(**limits),
            generators=gen,
            dc_lines=dc,
            objective=case.objective if self.has_cost else "cost",
        )
        return changed.without_branch(self.branches) if self.branches else changed


def as_islands(networks: Sequence[Case], links: Links) -> tuple[Case, Links]:
    """The blocks as the islands of one network, with their links as rows within its one period.

    So every solver of one period also solves them tied. Each table lists the first block's
    elements, then the second's, and so on. The costs are those of the blocks' own objectives.
    """
    case, count = networks[0], len(networks)

    def stacked(tables: list[Elements], *bus_columns: str) -> Elements:
        whole = type(tables[0]).joined(tables)
        first = len(case.buses) * np.repeat(np.arange(count), [len(table) for table in tables])
        moved = {column: getattr(whole, column) + first for column in bus_columns}
        return whole.replace(id=np.arange(1, len(whole) + 1), **moved)

    gens, lines = [], []
    for network in networks:
        at, cost = network.controls, network.controls.cost
        gens.append(network.generators.replace(p_cost=cost[at.pg], q_cost=cost[at.qg]))
        lines.append(network.dc_lines.replace(cost=cost[at.dc_p]))
    whole = Case(
        name=case.name,
        base_mva=case.base_mva,
        buses=stacked([network.buses for network in networks]),
        branches=stacked([network.branches for network in networks], "from_bus", "to_bus"),
        generators=stacked(gens, "bus"),
        dc_lines=stacked(lines, "from_bus", "to_bus"),
    )

    size = len(case.generators)
    voltages = (links.voltages + size * np.arange(count)[:, None]).ravel()
    place = np.c_[
        control_places(case, count),
        len(whole.controls) + np.arange(len(voltages)).reshape(count, -1),
    ].T.ravel()
    families = [
        rows._replace(
            generator=rows.generator + size * rows.period,
            period=0 * rows.period,
            column=place[rows.column],
        )
        for rows in links.families
    ]
    credit = sum(each.load_credit * float(each.buses.load_mw.sum()) for each in networks)
    tied = Links.between(1, whole, voltages)
    return whole, dataclasses.replace(tied, families=families, fixed_cost=links.fixed_cost - credit)


def control_places(case: Case, count: int) -> Ints:
    """By block, where its controls stand among those of `as_islands`."""
    sizes = [len(case.generators)] * 2 + [len(case.dc_lines)] * 4
    kinds = np.split(np.arange(count * sum(sizes)), count * np.cumsum(sizes)[:-1])
    return np.hstack([kind.reshape(count, size) for kind, size in zip(kinds, sizes, strict=True)])
