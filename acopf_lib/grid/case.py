"""The Case: one network with its loads, limits and costs."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.base.arrays import Ints
from acopf_lib.base.display import UNITS, Summarised
from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.checks import first_fault
from acopf_lib.grid.controls import Controls, controls_of
from acopf_lib.grid.elements import Branches, Buses, Costs, DcLines, Generators
from acopf_lib.grid.origin import Origin


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Case(Summarised):
    """An immutable network. Methods that change something return a new case.

    `fused` pairs each bus that a closed switch merged away with the id of the bus that stands for
    it. `idle_branches` lists the rows of the branch table that are out of service. `objective` is
    what is minimised: the `cost` in $/h, or the `losses` in MW, which are generation less load.

    >>> from acopf_lib import load_case
    >>> case = load_case("case9")
    >>> case.buses.load_mw[case.buses.id == 5]
    array([90.])
    """

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    dc_lines: DcLines = field(default_factory=lambda: DcLines(id=np.empty(0, int)))
    fused: tuple[tuple[int, int], ...] = ()
    idle_branches: tuple[int, ...] = ()
    objective: str = "cost"
    origin: Origin = field(default=Origin(), compare=False)

    def __post_init__(self) -> None:
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"{self.name}: baseMVA must be a positive number, not {self.base_mva}")
        if self.objective not in UNITS:
            raise InputError(f"no objective {self.objective!r}; choose from {', '.join(UNITS)}")
        if fault := first_fault(self.buses, self.branches, self.generators, self.dc_lines):
            raise InputError(f"{self.name}: {fault}")

    def replace(self, **parts: Any) -> Case:
        """A copy with other fields, which are checked as those of a file are.

        >>> from acopf_lib import load_case
        >>> case = load_case("case9")
        >>> wider = case.replace(buses=case.buses.replace(vmax=1.2))
        >>> print(case.buses.vmax.max(), wider.buses.vmax.max())
        1.1 1.2
        """
        return dataclasses.replace(self, **parts)

    def with_loads(self, mw: ArrayLike | None = None, mvar: ArrayLike | None = None) -> Case:
        """A copy with other loads, given in the order of `buses`.

        >>> from acopf_lib import load_case
        >>> case = load_case("case9")
        >>> case.with_loads(mw=case.buses.load_mw + 1).summary()["load_mw"]
        324.0
        """
        loads = {k: v for k, v in [("load_mw", mw), ("load_mvar", mvar)] if v is not None}
        try:
            buses = self.buses.replace(**loads)
        except ValueError as error:
            raise InputError(f"{self.name}: one load is needed for each bus: {error}") from None
        return self.replace(buses=buses)

    def with_scaled_loads(self, factor: float) -> Case:
        """A copy with every active and reactive load multiplied by `factor`.

        >>> from acopf_lib import load_case
        >>> load_case("case9").with_scaled_loads(2).summary()["load_mw"]
        630.0
        """
        return self.with_loads(factor * self.buses.load_mw, factor * self.buses.load_mvar)

    def without_branch(self, *rows: int | str | Iterable[int]) -> Case:
        """A copy with these rows of the branch table, counted from 1, out of service.

        >>> from acopf_lib import load_case
        >>> load_case("case9").without_branch(2, 5).branches.id
        array([1, 3, 4, 6, 7, 8, 9])
        """
        out = branch_rows(rows)
        for row in out:
            if row in self.idle_branches:
                raise InputError(f"{self.name}: branch row {row} is already out of service")
            if row not in self.branches.id:
                count = len(self.branches) + len(self.idle_branches)
                raise InputError(f"{self.name}: no branch row {row}; rows run from 1 to {count}")
        return self.replace(
            branches=self.branches[~np.isin(self.branches.id, out)],
            idle_branches=tuple(sorted({*self.idle_branches, *out})),
        )

    def without_generator(self, *rows: int | str | Iterable[int]) -> Case:
        """A copy with these rows of the generator table, counted from 1, out of service.

        >>> from acopf_lib import load_case
        >>> load_case("case9").without_generator(2).generators.id
        array([1, 3])
        """
        out, gen = branch_rows(rows), self.generators
        for row in np.setdiff1d(out, gen.id)[:1]:
            raise InputError(f"{self.name}: no generator row {row} is in service")
        return self.replace(generators=gen[~np.isin(gen.id, out)])

    def require_costs(self) -> None:
        """Refuse a power-flow case, in which there is nothing to minimise.

        >>> from acopf_lib import load_case
        >>> load_case("case4gs").replace(objective="losses").require_costs()
        """
        if self.objective == "cost" and self.generators.p_cost is None:
            raise InputError(
                f"{self.name}: generator costs are missing, so no cost can be bounded; "
                '--objective losses (in Python, objective="losses") needs none'
            )

    @cached_property
    def controls(self) -> Controls:
        """The outputs that are chosen, each with its share of the objective.

        >>> from acopf_lib import load_case
        >>> controls = load_case("case9").controls
        >>> controls.upper[controls.pg]
        array([250., 300., 270.])
        """
        gen, dc = self.generators, self.dc_lines
        if self.objective == "losses":
            gen = gen.replace(p_cost=Costs(linear=np.ones(len(gen))), q_cost=None)
            dc = dc.replace(cost=None)
        return controls_of(gen, dc, len(self.buses))

    @property
    def load_credit(self) -> float:
        """What each MW of load takes off the objective: power that is delivered is not lost."""
        return 1.0 if self.objective == "losses" else 0.0

    @cached_property
    def islands(self) -> Ints:
        """The synchronous island of each bus, numbered from 0.

        >>> from acopf_lib import load_case
        >>> load_case("case9").without_branch(4).islands
        array([0, 0, 1, 0, 0, 0, 0, 0, 0])
        """
        return components(self.branches.from_bus, self.branches.to_bus, len(self.buses))

    @cached_property
    def reference_buses(self) -> Ints:
        """One bus of each island: its first reference bus, or else its first bus.

        >>> from acopf_lib import load_case
        >>> case = load_case("case9").without_branch(4)
        >>> case.buses.id[case.reference_buses]
        array([1, 3])
        """
        order = np.lexsort((~self.buses.reference, self.islands))
        return order[np.unique(self.islands[order], return_index=True)[1]]

    def summary(self) -> dict[str, Any]:
        """What was read: elements in service, and the total load.

        >>> from acopf_lib import load_case
        >>> summary = load_case("case9").summary()
        >>> summary["generators"], summary["load_mw"]
        (3, 315.0)
        """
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

    def _facts(self) -> dict[str, Any]:
        return self.summary()


def branch_rows(given: Any) -> list[int]:
    """Row numbers, from a number, from text as the command line has it, or from a list of those.

    >>> branch_rows([3.0, "17, 40"])
    [3, 17, 40]
    """
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return [row for part in given for row in branch_rows(part)]
    words = str(given).replace(",", " ").split()
    if wrong := [word for word in words if not re.fullmatch(r"[+-]?\d{1,100}(\.0*)?", word)]:
        raise InputError(f"outages are rows of the branch table, from 1, not {wrong[0]!r}")
    return [int(word.partition(".")[0]) for word in words]
