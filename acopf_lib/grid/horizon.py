"""The whole problem: blocks, such as the periods of a day, and the links between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, frozen
from acopf_lib.base.errors import InputError
from acopf_lib.grid.blocks import Block, as_islands
from acopf_lib.grid.case import Case
from acopf_lib.grid.fleet import Fleet, Storage
from acopf_lib.grid.fleet_rows import fleet_rows
from acopf_lib.grid.links import Links
from acopf_lib.grid.ramps import ramp_limits
from acopf_lib.grid.security import Outage, Security


@dataclass(frozen=True, eq=False)
class Loads:
    """Loads in MW and MVAr, with a row for each period and a column for each of the case's buses.

    `hours` is the length of a period, which only storage and units need; NaN if it is not known.

    >>> import acopf_lib as acopf
    >>> bus, factors = acopf.load_case("case9").buses, [1.0, 1.1]
    >>> loads = acopf.Loads(np.outer(factors, bus.load_mw), np.outer(factors, bus.load_mvar))
    >>> acopf.bound("case9", profile=loads).status
    'bounded'
    """

    mw: Floats
    mvar: Floats
    hours: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "mw", frozen(self.mw, float))
        object.__setattr__(self, "mvar", frozen(self.mvar, float))
        if self.mw.ndim != 2 or self.mw.shape != self.mvar.shape or not len(self.mw):
            raise InputError("loads need one row for each period and one column for each bus")
        if not (np.isfinite(self.mw).all() and np.isfinite(self.mvar).all()):
            raise InputError("a load is not a finite number")
        if not isinstance(self.hours, Real) or self.hours <= 0 or self.hours == np.inf:
            raise InputError(f"a period must last a positive number of hours, not {self.hours!r}")


@dataclass(frozen=True, eq=False)
class Horizon:
    """The whole problem to be bounded: a block for each row of `loads`, and the `links`.

    Its cost is the sum of its blocks' hourly costs. The blocks are periods on the case's own
    network, unless `blocks` says how each one's differs. `given_links` are for those.

    `ramp` asks |P(t+1) − P(t)| ≤ ramp · |P(t)| of every generator, and `ramp_pmax` asks
    |P(t+1) − P(t)| ≤ ramp_pmax · `capacity_mw`.

    With a `fleet`, the case has its `widened` generators, and `side_rows` say the rest.
    With `security`, it is one period whose dispatch must survive outages: see `states`.
    """

    case: Case
    loads: Loads
    ramp: float | None = None
    ramp_pmax: float | None = None
    fleet: Fleet | None = None
    ramp_base_mw: Floats | None = None
    blocks: tuple[Block, ...] = ()
    given_links: Links | None = None
    security: Security | None = None

    def __post_init__(self) -> None:
        if self.loads.mw.shape[1] != len(self.case.buses):
            raise InputError(f"{self.case.name}: the loads are for another number of buses")
        for name, share in [("ramp", self.ramp), ("ramp_pmax", self.ramp_pmax)]:
            if share is not None and not (isinstance(share, Real) and 0 <= float(share) < np.inf):
                raise InputError(f"{name} must be a share of 0 or more, not {share!r}")
        if self.blocks and (len(self.blocks) != len(self) or self.fleet is not None or self.tied):
            raise InputError("blocks need one row of loads each, and have no ramps and no fleet")

    def with_fleet(self, fleet: Fleet) -> Horizon:
        """The same periods, with this fleet in place of the case's generators."""
        gen, case = fleet.generators, self.case.replace(generators=fleet.widened())
        base = np.where(fleet.switchable | (gen.id < 0), np.nan, fleet.capacity_mw)
        return replace(self, case=case, fleet=fleet, ramp_base_mw=base)

    @classmethod
    def single(cls, case: Case) -> Horizon:
        """One period, with the case's own loads."""
        return cls(case, Loads(case.buses.load_mw[None], case.buses.load_mvar[None]))

    def __len__(self) -> int:
        return len(self.loads.mw)

    @property
    def tied(self) -> bool:
        """Whether ramp limits couple the periods, so that they cannot be solved one by one."""
        return len(self) > 1 and (self.ramp is not None or self.ramp_pmax is not None)

    @property
    def storage(self) -> Storage:
        """The generators whose energy is followed; none without a fleet."""
        return Storage(generator=np.empty(0, int)) if self.fleet is None else self.fleet.storage

    @property
    def has_units(self) -> bool:
        """Whether any generator may be switched on and off."""
        return self.fleet is not None and len(self.fleet.units) > 0

    @property
    def capacity_mw(self) -> Floats:
        """The base of each generator's `ramp_pmax`; NaN for one that is not `ramped`."""
        return self.case.generators.capacity_mw if self.ramp_base_mw is None else self.ramp_base_mw

    @property
    def ramped(self) -> Bools:
        """The generators under the plain ramp rows. A unit has its own, and added storage none."""
        return ~np.isnan(self.capacity_mw)

    @cached_property
    def side_rows(self) -> Links:
        """The links but for the ramps: those that were given, or else the fleet's."""
        if self.fleet is None:
            none = Links.between(len(self), self.case)
            return none if self.given_links is None else self.given_links
        return fleet_rows(self.fleet, self.case, self.loads.hours, (self.ramp, self.ramp_pmax))

    def ramps(self, signs: Floats | None = None) -> Links:
        """The links that `ramp` and `ramp_pmax` ask for. `signs` are as for `ramp_limits`."""
        rows, shares = Links.between(len(self), self.case), (self.ramp, self.ramp_pmax)
        ramp_limits(rows, self.case.generators, shares, self.capacity_mw, signs)
        return rows

    @cached_property
    def links(self) -> Links:
        """Every row that ties the blocks. The verifier has its own terms for the ramps."""
        return self.side_rows + self.ramps()

    @cached_property
    def networks(self) -> list[Case]:
        """Each block's network, with the case's own loads."""
        return [block.network(self.case) for block in self.blocks] or [self.case] * len(self)

    @cached_property
    def own_case(self) -> Case:
        """The case with its generators as the user gave them, and without added storage."""
        if self.fleet is None:
            return self.case
        return self.case.replace(generators=self.fleet.own_generators)

    @cached_property
    def with_true_costs(self) -> Case:
        """The case with the units' own cost curves, which hold while they are on."""
        if self.fleet is None:
            return self.case
        costs = self.fleet.generators.p_cost
        return self.case.replace(generators=self.case.generators.replace(p_cost=costs))

    def period(self, t: int) -> Case:
        """The network and the loads of block `t`, counted from 0."""
        return self.networks[t].with_loads(self.loads.mw[t], self.loads.mvar[t])

    def window(self, start: int, stop: int) -> Horizon:
        """The periods from `start` up to, but not including, `stop`, with no side rows."""
        loads = Loads(self.loads.mw[start:stop], self.loads.mvar[start:stop], self.loads.hours)
        return replace(
            self, loads=loads, fleet=None, blocks=self.blocks[start:stop], given_links=None
        )

    def states(self, outages: Sequence[Outage]) -> Horizon:
        """The intact state, and then the state after each of these outages, as blocks."""
        assert self.security is not None
        if not outages:
            return replace(self, security=None)
        case, count = self.case, 1 + len(outages)
        loads = Loads(self.loads.mw[[0] * count], self.loads.mvar[[0] * count])
        blocks = Block(), *(self.security.block(case, outage) for outage in outages)
        return Horizon(case, loads, blocks=blocks, given_links=self.security.links(case, outages))

    @property
    def outages(self) -> list[Outage]:
        """What each block after the first has lost."""
        return [Outage(block.branches, block.generators) for block in self.blocks[1:]]

    def as_islands(self) -> Horizon:
        """The same problem as one block, whose islands are these blocks."""
        case, links = as_islands([self.period(t) for t in range(len(self))], self.side_rows)
        return replace(Horizon.single(case), given_links=links)
