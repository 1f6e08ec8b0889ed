"""A certificate: a claim, the multipliers that prove it, and the cuts that came with them."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acopf_lib.base.arrays import Ints, frozen
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage
from acopf_lib.proof.families import FAMILIES, SIDE_FAMILIES
from acopf_lib.proof.multipliers import SQUARES, STARTS, Multipliers

Arrays = Mapping[str, NDArray[Any]]
BY_ELEMENT = FAMILIES | STARTS  # the arrays of a period that have an entry for each element
RELATED = 0.5  # two networks are related if each has this share of its branches in the other
MAX_PAIRS_PER_BUS = 10_000  # within one period's squares; nodal limits give a few thousand
CUT_COLUMNS = {"branch": int, "family": int, "direction": complex, "period": int}
CLIQUE_COLUMNS = {"square": int, "bus": int, "factor": complex, "cut": int, "period": int}
NODAL_COLUMN = {"plane": int}  # of the cliques, where they hold nodal limits


class Mismatch(Exception):
    """A certificate belongs to another network or horizon."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """`identities` names the element behind each multiplier, so that they can follow it.

    A bus is known by its number; a branch by its row, its two buses and the bits of its impedance;
    a generator by its row and its bus.
    """

    status: str  # "bounded" or "infeasible"
    lower_bound: float | None
    periods: Sequence[Multipliers]
    identities: Arrays
    cuts: Arrays
    about: Mapping[str, Any] = field(default_factory=dict)  # for people; the verifier ignores it
    cliques: Arrays = field(default_factory=lambda: dict.fromkeys(CLIQUE_COLUMNS, np.empty(0, int)))
    objective: str = "cost"  # what `lower_bound` is a bound on
    outages: tuple[Outage, ...] = ()  # with security, the state that each later period stands for

    def __post_init__(self) -> None:
        object.__setattr__(self, "periods", tuple(map(_read_only, self.periods)))
        object.__setattr__(self, "identities", _read_only(self.identities))
        object.__setattr__(self, "cuts", _read_only(self.cuts))
        object.__setattr__(self, "cliques", _read_only(self.cliques))
        object.__setattr__(self, "about", MappingProxyType(dict(self.about)))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = [dict(period) for period in self.periods], dict(self.identities), dict(self.cuts)
        extras = dict(self.about), dict(self.cliques), self.objective, self.outages
        return Certificate, (self.status, self.lower_bound, *parts, *extras)

    @property
    def has_nodal_limits(self) -> bool:
        """Whether its multipliers or its cuts use the rows of the relaxation `nodal`."""
        named = any(name.startswith("nodal") for period in self.periods for name in period)
        return named or "plane" in self.cliques

    @property
    def has_side_rows(self) -> bool:
        """Whether its multipliers use the rows of availability, storage or units."""
        return any(name in period for period in self.periods for name in SIDE_FAMILIES)

    @property
    def cut_count(self) -> int:
        """The number of cuts on branches and on cliques, over all periods."""
        cliques = np.unique(self.cliques["cut"] + 1j * self.cliques["period"])
        return len(self.cuts["branch"]) + len(cliques)

    def transferred_to(self, horizon: Horizon) -> Certificate:
        """The same multipliers and cuts, on the elements and periods of a neighbouring problem.

        Those of an element that is gone are dropped, and a new element has none. A single period
        is copied to every period, and the intact state to each outage that has none.
        """
        if self.outages:
            states = {outage: t for t, outage in enumerate(self.outages, 1)}
            order = [0, *(states.get(outage, 0) for outage in horizon.outages)]
            return self._reordered(order).transferred_to(horizon)
        count, now = len(horizon), identities(horizon.case)
        if len(self.periods) not in (1, count):
            raise Mismatch(f"it is for {len(self.periods)} periods, not {count}")
        source = {table: _matches(self.identities[table], now[table]) for table in now}
        shared, sizes = np.count_nonzero(source["branches"] >= 0), len(self.identities["branches"])
        if shared < RELATED * max(sizes - 2, len(now["branches"]) - 2) or source["buses"].max() < 0:
            raise Mismatch(
                f"it is for an unrelated network: only {shared} of its {sizes} branches are among "
                f"the {len(now['branches'])} of {horizon.case.name}"
            )
        periods = [self._transferred_period(period, source) for period in self.periods]
        cuts = _renumbered(self.cuts, "branch", source["branches"], sizes)
        cliques = _renumbered(self.cliques, "bus", source["buses"], len(self.identities["buses"]))
        for period in periods:
            _limit_pairs(period.get("clique_square", []), len(now["buses"]))
        _limit_pairs(cliques["square"] + 1j * cliques["period"], len(now["buses"]) * len(periods))
        if len(periods) < count:
            periods, cuts, cliques = periods * count, _copied(cuts, count), _copied(cliques, count)
        return dataclasses.replace(
            self, periods=periods, identities=now, cuts=cuts, cliques=cliques
        )

    def _reordered(self, order: list[int]) -> Certificate:
        def moved(table: Arrays) -> Arrays:
            period, row = np.nonzero(table["period"] == np.array(order)[:, None])
            return {name: values[row] for name, values in table.items()} | {"period": period}

        periods, cuts, cliques = (
            [self.periods[t] for t in order],
            moved(self.cuts),
            moved(self.cliques),
        )
        return dataclasses.replace(self, periods=periods, cuts=cuts, cliques=cliques, outages=())

    def _transferred_period(self, period: Multipliers, source: Mapping[str, Ints]) -> Multipliers:
        transferred = {
            name: np.append(values, 0)[source[BY_ELEMENT[name].element]]
            for name, values in period.items()
            if name not in SQUARES
        }
        if squares := {name: period[name] for name in SQUARES if name in period}:
            buses = len(self.identities["buses"])
            transferred |= _renumbered(squares, "clique_bus", source["buses"], buses)
        return transferred


def _renumbered(table: Arrays, element: str, source: Ints, old_count: int) -> Arrays:
    """The rows whose `element` is still there, with that column holding its new position."""
    target = np.full(old_count + 1, -1)
    target[source] = np.arange(len(source))
    moved = {**table, element: target[table[element]]}
    return {name: values[moved[element] >= 0] for name, values in moved.items()}


def _limit_pairs(square: ArrayLike, buses: int) -> None:
    """Checking a square takes the square of its length, so a small file could take for ever."""
    pairs = (np.unique(square, return_counts=True)[1] ** 2.0).sum() / 2
    if pairs > MAX_PAIRS_PER_BUS * (buses + 100):
        raise Mismatch("its squares are too long for a network of this size")


def _copied(table: Arrays, periods: int) -> Arrays:
    copies = {name: np.tile(values, periods) for name, values in table.items()}
    return {**copies, "period": np.repeat(np.arange(periods), len(table["period"]))}


def identities(case: Case) -> dict[str, Ints]:
    """For each table, a row of integers by which each element is known in another case."""
    bus, branch, gen = case.buses.id, case.branches, case.generators
    impedance = abs(branch.r + 2 * branch.x).view(np.int64)
    return {
        "buses": bus[:, None],
        "branches": np.c_[bus[branch.from_bus], bus[branch.to_bus], impedance, branch.id],
        "generators": np.c_[bus[gen.bus], gen.id],
    }


def _matches(old: Ints, new: Ints) -> Ints:
    """For each new element, the position of the old one that it is, or −1.

    Elements match on their whole identity if they can, and otherwise on ever less of it, down to
    their buses. So a row may move, and a parallel branch keeps its own multipliers.
    """
    source, width = np.full(len(new), -1), new.shape[1]
    _, was, now = np.intersect1d(old[:, -1], new[:, -1], return_indices=True)
    unchanged = (old[was] == new[now]).all(axis=1)
    source[now[unchanged]] = was[unchanged]
    for columns in range(width, (width + 1) // 2 - 1, -1):
        if not len(wanting := np.flatnonzero(source < 0)):
            break
        spare = np.setdiff1d(np.arange(len(old)), source)
        waiting = defaultdict(list)
        for position, key in zip(
            spare[::-1].tolist(), old[spare[::-1], :columns].tolist(), strict=True
        ):
            waiting[tuple(key)].append(position)
        for position, key in zip(wanting.tolist(), new[wanting, :columns].tolist(), strict=True):
            if candidates := waiting.get(tuple(key)):
                source[position] = candidates.pop()
    return source


def _read_only(arrays: Arrays) -> Arrays:
    return MappingProxyType({name: frozen(values) for name, values in arrays.items()})
