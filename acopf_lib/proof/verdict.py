"""What a certificate proves for a problem, and whether that is all it claims."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from acopf_lib.base.display import Summarised
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.certificate import Certificate, Mismatch
from acopf_lib.proof.controls import safe_prices
from acopf_lib.proof.interval import exact
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers

MARGIN = 1e-11  # a claim is this share lower, so that it holds in any order of summation


@dataclass(frozen=True, repr=False)
class Verdict(Summarised):
    """`status` and `lower_bound` are recomputed; `verified` says whether they reach the claim.

    >>> import acopf_lib as acopf
    >>> verdict = acopf.verify("case9", acopf.bound("case9"))
    >>> bool(verdict), verdict.status, round(verdict.lower_bound)
    (True, 'bounded', 5297)
    """

    verified: bool
    status: str
    lower_bound: float | None = None
    shed_mw: float | None = None
    reason: str = ""
    objective: str = "cost"
    outages: tuple[str, ...] | None = None  # it holds for every dispatch that survives these

    def __bool__(self) -> bool:
        return self.verified

    def _facts(self) -> dict[str, Any]:
        return asdict(self)


def claimed(value: float) -> float:
    """The bound that is reported for a value that the verifier computed."""
    return value - MARGIN * abs(value)


def check(certificate: Certificate, horizon: Horizon) -> Verdict:
    """Recompute what the multipliers prove for this problem, and compare that with their claim."""
    names = {} if horizon.security is None else horizon.security.names
    used = [
        o for o in dict.fromkeys(certificate.outages) if o in names and not o.splits(horizon.case)
    ]
    verdict = _checked(certificate, horizon.states(used) if names else horizon)
    if not (verdict or horizon.blocks) and (count := len({*certificate.outages} - {*used})):
        cause = f"it rests on {count} of the outages it was made for that --secure does not give"
        verdict = replace(verdict, reason=cause)
    outages = None if horizon.security is None else tuple(names[outage] for outage in used)
    return replace(verdict, objective=horizon.case.objective, outages=outages)


def _checked(certificate: Certificate, horizon: Horizon) -> Verdict:
    try:
        periods = certificate.transferred_to(horizon).periods
    except Mismatch as mismatch:
        return Verdict(False, "unknown", reason=str(mismatch))
    if certificate.lower_bound is None and lagrangian_bound(horizon, periods, costs=False) > 0:
        return Verdict(True, "infeasible", shed_mw=least_shed_mw(horizon, periods))
    if certificate.lower_bound is not None and certificate.objective != horizon.case.objective:
        reason = f"it bounds the {certificate.objective}: give --objective {certificate.objective}"
        return Verdict(False, "unknown", reason=reason)
    horizon.case.require_costs()
    value = lagrangian_bound(horizon, periods)
    status, bound = ("bounded", claimed(value)) if np.isfinite(value) else ("unknown", None)
    if certificate.lower_bound is None:
        return Verdict(False, status, bound, reason="its multipliers do not prove infeasibility")
    if value >= certificate.lower_bound:
        return Verdict(True, status, bound)
    reason = f"it claims {certificate.lower_bound:.10g}, more than its multipliers prove"
    return Verdict(False, status, bound, reason=reason)


def least_shed_mw(horizon: Horizon, periods: Sequence[Multipliers]) -> float | None:
    """A lower bound on the load to shed, summed over periods; None if no shedding is enough.

    Shedding a share σ of a load, at its own power factor, takes σ · relief from the proof's value
    V. Feasibility needs Σ σ · relief ≥ V, so for any θ ≥ 0,
    Σ σ · MW ≥ θV + Σ min(0, MW − θ · relief).
    """
    value, loads = lagrangian_bound(horizon, periods, costs=False, shedding=True), horizon.loads
    if not value > 0:  # the proof rests on nodal limits that hold only for the whole load
        return 0.0
    price = np.array(safe_prices(horizon, periods, costs=False))[loads.mw > 0]
    mw, mvar = loads.mw[loads.mw > 0], loads.mvar[loads.mw > 0]
    relief = np.maximum((exact(mw) * price.real + exact(mvar) * price.imag).hi, 0)
    if exact(relief).total().hi < value:
        return None
    order = np.argsort(-relief / mw)  # the best θ belongs to the last load that is needed
    last = order[
        min(np.searchsorted(np.cumsum(relief[order]), value), np.count_nonzero(relief) - 1)
    ]
    theta = mw[last] / relief[last]
    unused = np.minimum((mw - exact(relief) * theta).lo, 0)
    return max(0.0, float((exact(value) * theta + exact(unused).total()).lo))
