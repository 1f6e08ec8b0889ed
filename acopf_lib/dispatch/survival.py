"""Whether a given dispatch survives an outage: by a power flow, and failing that a local solve."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.dispatch import mismatch
from acopf_lib.dispatch.heuristics import Search
from acopf_lib.dispatch.power_flow import resettled
from acopf_lib.dispatch.starts import Polar
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage, Security, slack_buses
from acopf_lib.proof.feasibility import largest_violation
from acopf_lib.runtime.job import item_deadline


class Survival(NamedTuple):
    """The best state that was found: what it breaks, in per unit, and its outputs."""

    violation: float
    reason: str
    controls: Floats


def after(horizon: Horizon, outage: Outage, point: Polar) -> Horizon:
    """The state after an outage, with its limits narrowed to what a dispatch can reach.

    So a point that passes the check for it also keeps the links, which this does not read.
    """
    case, security = horizon.period(0), _security(horizon)
    network, at, output = (
        security.block(case, outage).network(case),
        case.controls,
        point.controls[0],
    )
    gen, bus, dc = network.generators, network.buses, network.dc_lines
    move, held = security.allowed_mw(case, outage), security.held_buses(case, outage)
    low, high = np.clip([output[at.pg] - move, output[at.pg] + move], gen.pmin_mw, gen.pmax_mw)
    vmin, vmax = np.where(held, point.magnitude[0], [bus.vmin, bus.vmax])
    limits = [
        ("pmin_mw", "pmax_mw"),
        *((f"qmin_{e}_mvar", f"qmax_{e}_mvar") for e in ("from", "to")),
    ]
    for ends, kind in zip(limits, security.held_on_dc_lines(case).values(), strict=False):
        dc = dc.replace(**dict.fromkeys(ends, output[kind]))
    gen, bus = gen.replace(pmin_mw=low, pmax_mw=high), bus.replace(vmin=vmin, vmax=vmax)
    return Horizon.single(network.replace(generators=gen, buses=bus, dc_lines=dc))


def survival(
    horizon: Horizon, outage: Outage, point: Polar, calm: Polar, tolerance: float
) -> Survival:
    """`calm` is an intact state that the dispatch can reach, from which the search begins."""
    state, security, case = after(horizon, outage, point), _security(horizon), horizon.case
    flexible = security.redispatch is not None
    found = resettled(state.case, calm, slack_buses(case), within_q_limits=flexible)
    worst = largest_violation(state, found.voltage, found.controls)
    reason = f"it breaks the {worst.kind} of {worst.element}"
    if worst.kind.endswith("balance"):
        reason = "the power flow has no solution"
    if worst.size > tolerance and (flexible or slack_buses(case).sum() > case.islands.max() + 1):
        start = calm if worst.kind.endswith("balance") else found
        if solved := _least_mismatch(state, start):
            found, worst = solved, largest_violation(state, solved.voltage, solved.controls)
            reason = f"at best, {mismatch.described(state, solved).partition(';')[0]}"
    return Survival(worst.size, reason if worst.size > tolerance else "", found.controls[0])


def calm_state(horizon: Horizon, point: Polar) -> Polar:
    """With redispatch, an intact state far from its limits, from which most outages need no solve.

    An interior-point method with no cost to minimise ends at such a point.
    """
    if _security(horizon).redispatch is None:
        return point
    return _least_mismatch(after(horizon, Outage(), point), point) or point


def _least_mismatch(state: Horizon, start: Polar) -> Polar | None:
    search = Search(state, item_deadline(), lambda _: None, mismatch_price=1.0)
    return search.whole(dataclasses.replace(start, price=np.nan * start.price), guided=True)


def _security(horizon: Horizon) -> Security:
    assert horizon.security is not None
    return horizon.security
