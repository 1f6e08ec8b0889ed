"""`verify`: recompute what a saved file proves. This imports no solver and no model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from acopf_lib.base.files import PathLike
from acopf_lib.grid.voltage_limits import without_assumed_limits
from acopf_lib.proof.archive import certificate_of
from acopf_lib.proof.verdict import Verdict, check
from acopf_lib.readers.scenario import scenario

if TYPE_CHECKING:
    from acopf_lib.api.result import Result


def verify(
    case: Any,
    saved: Result | PathLike,
    *,
    objective: str = "cost",
    outage: int | str | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
    storage: Any = None,
    availability: Any = None,
    units: Any = None,
    period_hours: float | None = None,
    secure: Any = None,
    redispatch: float | None = None,
    emergency: float | None = None,
    emergency_voltage: float | None = None,
) -> Verdict:
    """Check the claim of a saved file, or of a result, for a case and its scenario.

    >>> import acopf_lib as acopf
    >>> result = acopf.bound("case9", outage=2)
    >>> acopf.verify("case9", result, outage=2).verified
    True
    """
    horizon = scenario(
        case,
        outage,
        profile,
        ramp,
        ramp_pmax,
        objective,
        storage=storage,
        availability=availability,
        units=units,
        period_hours=period_hours,
        secure=secure,
        redispatch=redispatch,
        emergency=emergency,
        emergency_voltage=emergency_voltage,
    )
    if (certificate := certificate_of(saved)) is None:
        return Verdict(
            False, "unknown", reason="the result has no certificate", objective=objective
        )
    if certificate.status == "infeasible":  # such a proof may rest only on the user's own limits
        horizon = without_assumed_limits(horizon) or horizon
    return check(certificate, horizon)
