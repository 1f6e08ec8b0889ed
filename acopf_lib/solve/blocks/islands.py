"""Between blocks whose networks differ, and the islands of the one network that solves them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from acopf_lib.base.arrays import Ints, Table
from acopf_lib.cuts.pool import Pool
from acopf_lib.cuts.squares import Squares
from acopf_lib.grid.blocks import control_places
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.certificate import BY_ELEMENT
from acopf_lib.proof.feasibility import largest_violation
from acopf_lib.proof.multipliers import SQUARES, Multipliers

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch
    from acopf_lib.dispatch.starts import Polar

Rows = TypeVar("Rows", bound=Table)
_TABLE_OF = dict.fromkeys(["v", "voltage", "price", "price_spread"], "buses")
_TABLE_OF |= dict.fromkeys(["power", "current", "rating", "rating_spread", "angle"], "branches")
_TABLE_OF |= dict.fromkeys(["controls", "control"], "controls")


class Islands:
    """A block's arrays have an entry for each element of the case, and zero for one that is out."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.whole, self.buses = (
            horizon,
            horizon.as_islands(),
            len(horizon.case.buses),
        )

    @cached_property
    def places(self) -> dict[str, Ints]:
        """For each table, by block and element of the case, its place in `whole`, or −1."""
        case, networks = self.horizon.case, self.horizon.networks
        there = np.array([np.isin(case.branches.id, each.branches.id) for each in networks])
        return {
            "buses": np.arange(len(self.whole.case.buses)).reshape(len(networks), -1),
            "branches": np.where(there, np.cumsum(there).reshape(there.shape) - 1, -1),
            "generators": np.arange(len(self.whole.case.generators)).reshape(len(networks), -1),
            "controls": control_places(case, len(networks)),
        }

    def by_block(self, values: NDArray[Any], table: str) -> NDArray[Any]:
        """Values on one of the whole's tables, with a row for each block."""
        return np.asarray(np.append(values, 0)[self.places[table]])

    def split(self, multipliers: Multipliers) -> list[Multipliers]:
        """Each block's multipliers, from those of the whole."""
        arrays = {
            name: self.by_block(values, BY_ELEMENT[name].element)
            for name, values in multipliers.items()
            if name not in SQUARES
        }
        blocks = [
            {name: rows[t] for name, rows in arrays.items()} for t in range(len(self.horizon))
        ]
        if "clique_bus" in multipliers:
            island, bus = np.divmod(multipliers["clique_bus"], self.buses)
            for t, block in enumerate(blocks):
                block |= {name: multipliers[name][island == t] for name in SQUARES}
                block["clique_bus"] = bus[island == t]
        return [*blocks]

    def merged(self, blocks: Sequence[Multipliers]) -> Multipliers:
        """The whole's multipliers, from each block's."""
        names, merged = {name for block in blocks for name in block if name in BY_ELEMENT}, {}
        for name in sorted(names):
            places = self.places[BY_ELEMENT[name].element]
            rows = [block.get(name, np.zeros(places.shape[1])) for block in blocks]
            merged[name] = np.array(rows)[places >= 0]
        squares = [Squares.among({k: b[k] for k in SQUARES if k in b}) for b in blocks]
        moved = (
            own.replace(bus=own.bus + t * self.buses, square=own.square * len(blocks) + t)
            for t, own in enumerate(squares)
        )
        return merged | (
            Squares.joined([*moved]).as_multipliers() if any(map(len, squares)) else {}
        )

    def split_rows(self, table: Rows) -> Rows:
        """A point on the whole, or its multipliers, with a row for each block."""
        names = [name for name in _TABLE_OF if hasattr(table, name)]
        own = {name: self.by_block(getattr(table, name), _TABLE_OF[name]) for name in names}
        return table.replace(**own, **({"side": 0.0} if hasattr(table, "side") else {}))

    def split_dispatch(self, found: Dispatch | None) -> Dispatch | None:
        """The whole's dispatch by block, if it passes the check in that form too."""
        if found is None:
            return None
        found = self.split_rows(found).replace(
            shadows=found.shadows and self.split_rows(found.shadows)
        )
        return (
            found if largest_violation(self.horizon, found.voltage, found.controls).passes else None
        )

    def merged_point(self, point: Polar) -> Polar:
        """The whole's one row, from a row for each block."""
        controls = np.empty((1, point.controls.size))
        controls[0, self.places["controls"]] = point.controls
        flat = {
            name: getattr(point, name).reshape(1, -1) for name in ("angle", "magnitude", "price")
        }
        return point.replace(**flat, controls=controls, shadows=None)

    def split_pool(self, pool: Pool) -> Pool:
        """The whole's cuts, each in its block."""
        block, branch = np.nonzero(self.places["branches"] >= 0)
        island, bus = np.divmod(pool.cliques.bus, self.buses)
        cliques = pool.cliques.replace(bus=bus, period=island)
        return pool.replace(branch=branch[pool.branch], period=block[pool.branch], cliques=cliques)

    def merged_pool(self, pool: Pool) -> Pool:
        """The blocks' cuts, as the whole's."""
        own, count = pool.cliques, len(self.horizon)
        numbers = {name: getattr(own, name) * count + own.period for name in ("square", "cut")}
        cliques = own.replace(bus=own.bus + own.period * self.buses, period=0, **numbers)
        place = self.places["branches"][pool.period, pool.branch]
        return pool.replace(branch=place, period=0, cliques=pool.cliques[:0])[place >= 0].replace(
            cliques=cliques
        )
