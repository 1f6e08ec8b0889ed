"""What time adds to a case's generators: availability, stored energy, and switching on and off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acopf_lib.base.arrays import Bools, Floats, Ints, Table, default
from acopf_lib.grid.elements import Costs, Generators


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(Table):
    """Generators that discharge when their output is positive, and charge when it is negative.

    A unit ends with at least `final_mwh`.
    """

    generator: Ints  # its position among the generators
    emax_mwh: Floats = default(0.0)
    emin_mwh: Floats = default(0.0)
    initial_mwh: Floats = default(0.0)
    final_mwh: Floats = default(0.0)
    charge_efficiency: Floats = default(1.0)
    discharge_efficiency: Floats = default(1.0)

    @property
    def lossy(self) -> Bools:
        """Whether charging and discharging at once would waste energy."""
        return np.asarray(self.charge_efficiency * self.discharge_efficiency < 1)

    def energy_mwh(self, output_mw: Floats, hours: float) -> Floats:
        """What each unit holds at the end of each period, given its output in each."""
        return np.asarray(self.initial_mwh + hours * np.cumsum(self.filling_mw(output_mw), axis=0))

    def filling_mw(self, output_mw: Floats) -> Floats:
        """The rate at which each unit's energy rises, at this output."""
        charge, discharge = np.maximum(-output_mw, 0), np.maximum(output_mw, 0)
        return np.asarray(self.charge_efficiency * charge - discharge / self.discharge_efficiency)


@dataclass(frozen=True, eq=False, kw_only=True)
class Units(Table):
    """Generators that may be switched. One that is off gives no P and no Q, and costs nothing.

    Times are in hours. `initial_hours` is positive for a unit that is on before the first period,
    and `initial_mw` is its output then, or NaN. Ramps are in MW an hour, between two periods in
    which a unit is on. `start_mw` and `stop_mw` limit its output in the first and last of those.
    """

    generator: Ints
    min_up: Floats = default(0.0)
    min_down: Floats = default(0.0)
    initial_hours: Floats = default(-np.inf)
    initial_mw: Floats = default(np.nan)
    start_cost: Floats = default(0.0)
    stop_cost: Floats = default(0.0)
    ramp_up: Floats = default(np.inf)
    ramp_down: Floats = default(np.inf)
    start_mw: Floats = default(np.inf)
    stop_mw: Floats = default(np.inf)
    must_run: Bools = default(False)

    def switches(self, on: Floats) -> tuple[Floats, Floats]:
        """The starts and the stops in each period, where `on` is 1 or 0 by period and unit."""
        change = np.diff(on, axis=0, prepend=[self.initial_hours > 0])
        return np.maximum(change, 0), np.maximum(-change, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """`generators` are the case's own, and then the storage units that were added to it.

    An added unit has a negative id: −1 for the first. `pmin_mw` and `pmax_mw` take the place of the
    generators' own limits, and have a row for each period.
    """

    generators: Generators
    pmin_mw: Floats
    pmax_mw: Floats
    storage: Storage
    units: Units
    on: Bools | None = None  # by period and unit, if their states are given

    @property
    def own_generators(self) -> Generators:
        """The generators as the case had them."""
        return self.generators[self.generators.id >= 0]

    @property
    def switchable(self) -> Bools:
        """Whether each generator is one of `units`."""
        return np.isin(np.arange(len(self.generators)), self.units.generator)

    @property
    def capacity_mw(self) -> Floats:
        """Each generator's capacity, or the most that is ever available if that is higher."""
        return np.asarray(np.maximum(self.generators.capacity_mw, self.pmax_mw.max(axis=0)))

    def widened(self) -> Generators:
        """The generators as the network sees them, with limits that hold in every period and state.

        Side rows then narrow those limits, and carry a unit's cost, which depends on its state.
        """
        gen, zero = self.generators, np.where(self.switchable, 0.0, np.nan)
        cost, free = gen.p_cost, self.switchable
        if cost is not None:
            parts = {
                k: np.where(free, 0, getattr(cost, k)) for k in ("linear", "quadratic", "constant")
            }
            cost = Costs(**parts, points=np.where(free[:, None, None], np.nan, cost.points))
        return gen.replace(
            pmin_mw=np.fmin(self.pmin_mw.min(axis=0), zero),
            pmax_mw=np.fmax(self.pmax_mw.max(axis=0), zero),
            qmin_mvar=np.fmin(gen.qmin_mvar, zero),
            qmax_mvar=np.fmax(gen.qmax_mvar, zero),
            p_cost=cost,
        )
