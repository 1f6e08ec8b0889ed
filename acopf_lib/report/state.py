"""The voltages, flows and outputs that a result's tables show, whichever solution gave them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.dispatch.search import Dispatch
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.models.variables import Variables
from acopf_lib.proof.feasibility import bus_angles, end_flows


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """Each array has a row for each period, and NaN for what its `source` does not give."""

    source: Any  # one name, or a column with each period's
    vm: Floats
    va_deg: Floats
    across_deg: Floats  # θ_from − θ_to
    flow_from: Complexes  # MW + j MVAr into each branch
    flow_to: Complexes
    controls: Floats  # in the order of `case.controls`
    on: Floats  # each generator's state, which in a relaxation may be a share
    energy_mwh: Floats  # in each storage unit, at the end of the period


def state_of(
    horizon: Horizon,
    dispatch: Dispatch | None,
    relaxed: Relaxed | None,
    finished: Mapping[int, Dispatch],
) -> State:
    """The AC dispatch if there is one. Else the relaxation's, but for the `finished` periods."""
    if dispatch is not None:
        return _ac(horizon, dispatch)
    state = _unsolved(horizon) if relaxed is None else _relaxed(horizon, relaxed)
    if not finished:
        return state
    columns = {name: np.array(values) for name, values in vars(state).items()}
    columns["source"] = np.full((len(horizon), 1), state.source, object)
    for t, found in finished.items():
        own = vars(_ac(horizon.window(t, t + 1), found)) | {"source": "ac period"}
        for name in own.keys() - {"energy_mwh"}:
            columns[name][[t]] = own[name]
    return State(**columns)


def _ac(horizon: Horizon, dispatch: Dispatch) -> State:
    case, storage = horizon.case, horizon.storage
    output = dispatch.controls[:, case.controls.pg]
    angle = np.degrees([bus_angles(case, voltage) for voltage in dispatch.voltage])
    # Only differences matter, so each reference bus keeps the angle that the case gives it.
    reference = case.reference_buses[case.islands]
    angle += case.buses.va_deg[reference] - angle[:, reference]
    flow_from, flow_to = end_flows(case, dispatch.voltage)
    return State(
        source="ac",
        vm=abs(dispatch.voltage),
        va_deg=angle,
        across_deg=angle[:, case.branches.from_bus] - angle[:, case.branches.to_bus],
        flow_from=flow_from * case.base_mva,
        flow_to=flow_to * case.base_mva,
        controls=dispatch.controls,
        on=np.ones(output.shape, int) if dispatch.on is None else dispatch.on.astype(int),
        energy_mwh=storage.energy_mwh(output[:, storage.generator], horizon.loads.hours),
    )


def _relaxed(horizon: Horizon, point: Relaxed) -> State:
    case, side = horizon.case, horizon.side_rows
    x, branch, on = Variables(case), case.branches, np.ones((len(horizon), len(case.generators)))
    if horizon.fleet is not None:
        on[:, horizon.fleet.units.generator] = side.values_of("on", point.side).clip(0, 1)
    flow_from, flow_to = x.flows(point)
    w = x.ratio * (point.v[:, branch.from_bus] / branch.tap**2 - x.z.conj() * point.power)
    return State(
        source="relaxation",
        vm=np.sqrt(np.maximum(point.v, 0)),
        va_deg=np.full(point.v.shape, np.nan),  # its differences need not add up around a cycle
        across_deg=np.angle(w, deg=True),
        flow_from=flow_from * case.base_mva,
        flow_to=flow_to * case.base_mva,
        controls=point.controls,
        on=on,
        energy_mwh=side.values_of("energy", point.side),
    )


def _unsolved(horizon: Horizon) -> State:
    case = horizon.case
    at_buses, on_branches, controls, on, energy_mwh = (
        np.full((len(horizon), len(table)), np.nan)
        for table in (case.buses, case.branches, case.controls, case.generators, horizon.storage)
    )
    return State(
        source="",
        vm=at_buses,
        va_deg=at_buses,
        across_deg=on_branches,
        flow_from=on_branches * (1 + 1j),
        flow_to=on_branches * (1 + 1j),
        controls=controls,
        on=on,
        energy_mwh=energy_mwh,
    )
