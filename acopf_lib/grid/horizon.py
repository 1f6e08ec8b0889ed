"""A case over one or more periods, with the ramp limits that tie them."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from acopf_lib.base.arrays import Floats, frozen
from acopf_lib.base.errors import InputError
from acopf_lib.grid.case import Case


@dataclass(frozen=True, eq=False)
class Loads:
    """Loads in MW and MVAr, with a row for each period and a column for each of the case's buses.

    >>> import acopf_lib as acopf
    >>> bus, factors = acopf.load_case("case9").buses, [1.0, 1.1]
    >>> loads = acopf.Loads(np.outer(factors, bus.load_mw), np.outer(factors, bus.load_mvar))
    >>> acopf.bound("case9", profile=loads).status
    'bounded'
    """

    mw: Floats
    mvar: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "mw", frozen(self.mw, float))
        object.__setattr__(self, "mvar", frozen(self.mvar, float))
        if self.mw.ndim != 2 or self.mw.shape != self.mvar.shape or not len(self.mw):
            raise InputError("loads need one row for each period and one column for each bus")
        if not (np.isfinite(self.mw).all() and np.isfinite(self.mvar).all()):
            raise InputError("a load is not a finite number")


@dataclass(frozen=True, eq=False)
class Horizon:
    """The whole problem to be bounded. Its cost is the sum of its periods' hourly costs.

    `ramp` asks |P(t+1) − P(t)| ≤ ramp · |P(t)| of every generator, and `ramp_pmax` asks
    |P(t+1) − P(t)| ≤ ramp_pmax · `capacity_mw`.
    """

    case: Case
    loads: Loads
    ramp: float | None = None
    ramp_pmax: float | None = None

    def __post_init__(self) -> None:
        if self.loads.mw.shape[1] != len(self.case.buses):
            raise InputError(f"{self.case.name}: the loads are for another number of buses")
        for name, share in [("ramp", self.ramp), ("ramp_pmax", self.ramp_pmax)]:
            if share is not None and not (isinstance(share, Real) and 0 <= float(share) < np.inf):
                raise InputError(f"{name} must be a share of 0 or more, not {share!r}")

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
    def capacity_mw(self) -> Floats:
        """Pmax; for a dispatchable load, whose Pmax is not positive, its largest demand."""
        gen = self.case.generators
        return np.where(gen.pmax_mw > 0, gen.pmax_mw, -gen.pmin_mw)

    def period(self, t: int) -> Case:
        """The case with the loads of period `t`, counted from 0."""
        return self.case.with_loads(self.loads.mw[t], self.loads.mvar[t])

    def window(self, start: int, stop: int) -> Horizon:
        """The periods from `start` up to, but not including, `stop`."""
        loads = Loads(self.loads.mw[start:stop], self.loads.mvar[start:stop])
        return Horizon(self.case, loads, self.ramp, self.ramp_pmax)
