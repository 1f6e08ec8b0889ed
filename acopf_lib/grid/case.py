"""The Case: one network with its loads, limits and costs."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.grid.arrays import Ints
from acopf_lib.grid.checks import first_fault
from acopf_lib.grid.controls import Controls, controls_of
from acopf_lib.grid.display import as_html, as_text
from acopf_lib.grid.elements import Branches, Buses, DcLines, Generators
from acopf_lib.grid.errors import InputError
from acopf_lib.grid.graphs import components
from acopf_lib.grid.origin import Origin


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Case:
    """An immutable network. Methods that change something return a new case.

    `fused` pairs each bus that a closed switch merged away with the id of the bus that stands for
    it. `idle_branches` lists the rows of the branch table that are out of service.
    """

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    dc_lines: DcLines = field(default_factory=lambda: DcLines(id=np.empty(0, int)))
    fused: tuple[tuple[int, int], ...] = ()
    idle_branches: tuple[int, ...] = ()
    origin: Origin = field(default_factory=Origin, compare=False)

    def __post_init__(self) -> None:
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"{self.name}: baseMVA must be a positive number, not {self.base_mva}")
        if fault := first_fault(self.buses, self.branches, self.generators, self.dc_lines):
            raise InputError(f"{self.name}: {fault}")

    def replace(self, **parts: Any) -> Case:
        """A copy with parts changed, as in `case.replace(buses=case.buses.replace(vmax=1.1))`."""
        return dataclasses.replace(self, **parts)

    def with_loads(self, mw: ArrayLike | None = None, mvar: ArrayLike | None = None) -> Case:
        """A copy with other loads, given in the order of `buses`."""
        loads = {k: v for k, v in [("load_mw", mw), ("load_mvar", mvar)] if v is not None}
        try:
            buses = self.buses.replace(**loads)
        except ValueError as error:
            raise InputError(f"{self.name}: one load is needed for each bus: {error}") from None
        return self.replace(buses=buses)

    def with_scaled_loads(self, factor: float) -> Case:
        """A copy with every active and reactive load multiplied by `factor`."""
        return self.with_loads(factor * self.buses.load_mw, factor * self.buses.load_mvar)

    def without_branch(self, *rows: int) -> Case:
        """A copy with these rows of the branch table, counted from 1, out of service."""
        for row in rows:
            if row in self.idle_branches:
                raise InputError(f"{self.name}: branch row {row} is already out of service")
            if row not in self.branches.id:
                count = len(self.branches) + len(self.idle_branches)
                raise InputError(f"{self.name}: no branch row {row}; rows run from 1 to {count}")
        return self.replace(
            branches=self.branches[~np.isin(self.branches.id, rows)],
            idle_branches=tuple(sorted({*self.idle_branches, *rows})),
        )

    def require_costs(self) -> None:
        """Refuse a power-flow case, in which there is nothing to minimise."""
        if self.generators.p_cost is None:
            raise InputError(f"{self.name}: generator costs are missing, so no cost can be bounded")

    @cached_property
    def controls(self) -> Controls:
        return controls_of(self.generators, self.dc_lines, len(self.buses))

    @cached_property
    def islands(self) -> Ints:
        """The synchronous island of each bus, numbered from 0."""
        return components(self.branches.from_bus, self.branches.to_bus, len(self.buses))

    @cached_property
    def reference_buses(self) -> Ints:
        """One bus of each island: its first reference bus, or else its first bus."""
        order = np.lexsort((~self.buses.reference, self.islands))
        return order[np.unique(self.islands[order], return_index=True)[1]]

    def summary(self) -> dict[str, Any]:
        """What was read: elements in service, and the total load."""
        shown = int(np.count_nonzero(~self.buses.internal))
        return {
            "name": self.name,
            "buses": shown + len(self.fused),
            "generators": len(self.generators),
            "branches": len(self.branches),
            "dc_lines": len(self.dc_lines),
            "load_mw": float(self.buses.load_mw.sum()),
            "load_mvar": float(self.buses.load_mvar.sum()),
            "base_mva": self.base_mva,
            "has_costs": self.generators.p_cost is not None,
        }

    def __repr__(self) -> str:
        return as_text(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.summary())
