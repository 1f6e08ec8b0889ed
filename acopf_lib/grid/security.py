"""The outages that a dispatch must survive, and the links that say what may be done after one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Bools, Floats
from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.blocks import Block
from acopf_lib.grid.case import Case
from acopf_lib.grid.links import Links

HELD_ON_DC_LINES = "held_transfer", "held_q_from", "held_q_to"


class Outage(NamedTuple):
    """The rows of the branches and generators in service that are lost together, in order."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()

    def splits(self, case: Case) -> bool:
        """Whether it cuts an island in two."""
        left = ~np.isin(case.branches.id, self.branches)
        ends = case.branches.from_bus[left], case.branches.to_bus[left]
        return bool(components(*ends, len(case.buses)).max() > case.islands.max())


class Contingency(NamedTuple):
    """One entry of the user's list: its name, the rows that it names, and what is then lost."""

    name: str
    named: Outage
    outage: Outage


@dataclass(frozen=True, eq=False)
class Security:
    """The fields after `contingencies` are the keywords of `bound`."""

    contingencies: tuple[Contingency, ...]
    redispatch: float | None = None
    emergency: float | None = None
    emergency_voltage: float = 0.0

    def __post_init__(self) -> None:
        for name in ("redispatch", "emergency", "emergency_voltage"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < np.inf):
                raise InputError(f"{name} must be a number of 0 or more, not {value!r}")
        if self.emergency == 0:
            raise InputError("emergency is a factor on the ratings, such as 1.2, and cannot be 0")

    @property
    def names(self) -> dict[Outage, str]:
        """Each distinct outage that takes something out, with its first name."""
        first = {one.outage: one.name for one in reversed(self.contingencies)}
        return {one.outage: first[one.outage] for one in self.contingencies if any(one.outage)}

    def block(self, case: Case, outage: Outage) -> Block:
        """The state after an outage, with its emergency limits and no cost."""
        branch = case.branches
        usual = np.array([branch.rating_mva, branch.current_mva])
        given = np.array([branch.emergency_mva, branch.emergency_current_mva])
        limits = (
            self.emergency * usual if self.emergency else np.where(np.isnan(given), usual, given)
        )
        return Block(*outage, limits[0], limits[1], self.emergency_voltage, has_cost=False)

    def rating_weights(self, states: int) -> Floats:
        """As a column: the MVA that each state's rating gains with one more of the usual rating."""
        return np.array([[1.0], *[[self.emergency or 1.0]] * (states - 1)])

    def allowed_mw(self, case: Case, outage: Outage) -> Floats:
        """How far each generator may move. It is infinite for those that are lost, or a slack."""
        gen, share = case.generators, self.redispatch
        free = slack_buses(case)[gen.bus] | np.isin(gen.id, outage.generators)
        return np.where(free, np.inf, share * np.maximum(gen.capacity_mw, 0) if share else 0.0)

    def held_buses(self, case: Case, outage: Outage) -> Bools:
        """The buses whose voltage stays as it is."""
        gen, at = case.generators, case.controls
        varies = (at.lower[at.qg] < at.upper[at.qg]) & ~np.isin(gen.id, outage.generators)
        return np.isin(np.arange(len(case.buses)), gen.bus[varies & (self.redispatch is None)])

    def held_on_dc_lines(self, case: Case) -> dict[str, slice]:
        """A DC line keeps its flow, and with no redispatch also its Q."""
        kinds = case.controls.dc_p, case.controls.dc_q_from, case.controls.dc_q_to
        return dict(
            zip(HELD_ON_DC_LINES, kinds[: 3 if self.redispatch is None else 1], strict=False)
        )

    def links(self, case: Case, outages: Sequence[Outage]) -> Links:
        """Between the intact state, which is block 0, and the state after each outage."""
        gen, at, count = case.generators, case.controls, 1 + len(outages)
        g, intact, varies = np.arange(len(gen)), [0] * count, at.lower < at.upper
        can_move = case.buses.vmin < case.buses.vmax + self.emergency_voltage
        buses, first = np.unique(gen.bus, return_index=True)
        regulating = (self.held_buses(case, Outage()) & can_move)[buses]
        x, after = Links.between(count, case, first[regulating]), np.arange(count)[:, None] > 0
        p, v = x.columns(g), x.voltage_columns
        move = np.array([self.allowed_mw(case, outage) for outage in [Outage(), *outages]])
        held = np.array([self.held_buses(case, outage) for outage in [Outage(), *outages]])
        stays, limited = after & varies[at.pg] & (move == 0), after & (move > 0)
        limited &= move < gen.pmax_mw - gen.pmin_mw

        x.require("held_output", g, [(1, p), (-1, p[intact])], where=stays, equality=True)
        x.require("redispatch_up", g, [(-1, p), (1, p[intact])], move, limited)
        x.require("redispatch_down", g, [(1, p), (-1, p[intact])], move, limited)
        stays = after & held[:, buses[regulating]]
        x.require("held_voltage", x.voltages, [(1, v), (-1, v[intact])], 0, stays, equality=True)
        for name, kind in self.held_on_dc_lines(case).items():
            y, k = x.columns(np.r_[kind]), np.arange(len(case.dc_lines))  # k stands for a generator
            x.require(name, k, [(1, y), (-1, y[intact])], 0, after & varies[kind], equality=True)
        return x


def slack_buses(case: Case) -> Bools:
    """The reference buses with a generator. An island with none takes its first generator's bus."""
    powered = np.isin(np.arange(len(case.buses)), case.generators.bus)
    slack = case.buses.reference & powered
    others = np.flatnonzero(powered & ~np.isin(case.islands, case.islands[slack]))
    slack[others[np.unique(case.islands[others], return_index=True)[1]]] = True
    return np.asarray(slack)
