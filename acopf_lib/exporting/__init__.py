"""The linear relaxation with its cuts, for use inside other models. Start at `export`, below."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from acopf_lib.api.bound import bound
from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike, check_apart, check_writable
from acopf_lib.cuts.pool import Pool
from acopf_lib.exporting.costs import with_linear_costs
from acopf_lib.exporting.formats import writer_for
from acopf_lib.exporting.linear import MODEL, LinearModel
from acopf_lib.exporting.names import identifiers
from acopf_lib.readers.load import load_case
from acopf_lib.solve.blocks.islands import Islands
from acopf_lib.solve.methods import linear_model
from acopf_lib.solve.options import Options
from acopf_lib.solve.stop import Stop

__all__ = ["LinearModel", "export"]


def export(
    case: Any,
    path: PathLike | None = None,
    *,
    objective: str = "cost",
    warm: Result | PathLike | None = None,
    relaxation: str | None = None,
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
    quadratic: bool = False,
    progress: bool | Callable[[str], None] = True,
) -> LinearModel:
    """The linear relaxation, written to `path` (.mps or .lp) if one is given.

    Its cuts are those of `warm`, with no solve. Without `warm` they come from the conic solution,
    and the model has that solution's value. Quadratic costs give way to their tangents, unless
    `quadratic` keeps them. The other keywords are those of `bound`.

    >>> model = export("case14")
    >>> model.columns[0], model.rows[0]
    ('v_1', 'balance_p_1')
    """
    case = load_case(case)
    if path is not None:
        check_apart(
            [path], [*case.origin.files, warm, profile, storage, availability, units, secure]
        )
        writer_for(path)
        check_writable(path, MODEL)
    result = bound(
        case,
        objective=objective,
        relaxation=relaxation,
        warm=warm,
        rounds=None if warm is None else 0,
        outage=outage,
        profile=profile,
        ramp=ramp,
        ramp_pmax=ramp_pmax,
        storage=storage,
        availability=availability,
        units=units,
        period_hours=period_hours,
        secure=secure,
        redispatch=redispatch,
        emergency=emergency,
        emergency_voltage=emergency_voltage,
        progress=progress,
    )
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status == "infeasible":
        raise InputError(f"{result.case.name}: nothing to export: it is proved infeasible")
    if result.certificate is None or not result.cuts:
        raise InputError(f"{result.case.name}: there are no cuts to export: {result.stopped}")
    horizon, pool, multipliers = (
        result.states,
        Pool.of(result.certificate),
        result.certificate.periods,
    )
    ids = identifiers(horizon)
    if horizon.blocks:
        islands = Islands(horizon)
        horizon, pool, multipliers = (
            islands.whole,
            islands.merged_pool(pool),
            [islands.merged(multipliers)],
        )
    with_cuts = pool.added_to(linear_model(horizon, Options(relaxation=result.relaxation)))
    if not quadratic:
        with_cuts = with_linear_costs(with_cuts, multipliers)
    model = LinearModel.of(with_cuts, result.lower_bound, ids)
    if path is not None:
        model.write(path)
    return model
