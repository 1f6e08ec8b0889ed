"""`check`: whether a user's own dispatch is feasible, and how good it is."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.api.bound import bound, check_outputs
from acopf_lib.api.result import Result
from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.base.display import Summarised, listed, relative_gap
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike
from acopf_lib.dispatch.power_flow import completed
from acopf_lib.dispatch.search import nearest_dispatch
from acopf_lib.dispatch.starts import point_start
from acopf_lib.dispatch.survival import Survival
from acopf_lib.grid.checks import describe
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.point import Point
from acopf_lib.grid.security import Outage
from acopf_lib.proof.feasibility import largest_violation, objective_value
from acopf_lib.readers.scenario import scenario
from acopf_lib.readers.solution import input_files, read_point
from acopf_lib.report.folder import check_folder
from acopf_lib.report.outages import security_table
from acopf_lib.report.violations import violation_table, worst_violations
from acopf_lib.runtime.progress import Progress
from acopf_lib.solve.options import Options, deadline_after, seconds_until, silent
from acopf_lib.solve.outages import Outages
from acopf_lib.solve.run import Finding

if TYPE_CHECKING:
    import pandas as pd

_UNCHECKED = "the time limit came before it was checked"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(Summarised):
    """A point's `violation` in per unit, its `cost`, and its certified `gap` if it is `feasible`.

    `violations` lists what it breaks, and `reason` the worst of that. `repaired` is the `Result`
    that holds the bound, with the nearest dispatch that passes our own check. That one's outputs
    differ from the point's by `moved_mw` in all. With `secure`, `outages` says which it survives.

    >>> import acopf_lib as acopf
    >>> checked = acopf.check("case9", acopf.bound("case9", primal=True))
    >>> checked.feasible, round(checked.cost), checked.gap < 1e-5
    (True, 5297, True)
    """

    feasible: bool
    violation: float
    cost: float
    lower_bound: float | None
    gap: float | None
    repaired_cost: float | None
    moved_mw: float | None
    reason: str | None
    note: str | None
    violations: pd.DataFrame
    outages: pd.DataFrame
    repaired: Result

    def summary(self) -> dict[str, Any]:
        """The object that `acopf check --json` prints.

        >>> import acopf_lib as acopf
        >>> acopf.check("case9").summary()["feasible"]
        True
        """
        own = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)[:-3]}
        if self.repaired.horizon.security is not None:
            failed = (self.outages.status != "secure") & (self.outages.reason != _UNCHECKED)
            own["not_survived"] = self.outages.outage[failed].tolist()
        return own | {k: getattr(self.repaired, k) for k in ("objective", "relaxation", "stopped")}

    def write_tables(self, folder: PathLike) -> None:
        """Write `violations`, and the tables and the solved case of the nearest dispatch.

        >>> import acopf_lib as acopf
        >>> import os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     acopf.check("case9").write_tables(folder)
        ...     sorted(os.listdir(folder))
        ['branches.csv', 'buses.csv', 'generators.csv', 'solved.m', 'violations.csv']
        """
        self.repaired.write_tables(folder, violations=self.violations, outages=self.outages)

    def _facts(self) -> dict[str, Any]:
        return {"case": self.repaired.case.name, **self.summary()}


def check(
    case: Any,
    solved: Any = None,
    *,
    tolerance: float = 1e-3,
    objective: str = "cost",
    relaxation: str | None = None,
    gap: float | None = None,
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
    time_limit: float | None = None,
    out: PathLike | None = None,
    progress: bool | Callable[[str], None] = True,
) -> CheckResult:
    """Judge a dispatch against the AC equations and every limit, and against a certified bound.

    `solved` is a solved case or net, a list of one for each period, a result, a folder that `out`
    wrote, or DataFrames like a result's. Without it, the point in the case itself is checked. Set
    points with no voltages are completed by a power flow. The other keywords are those of `bound`.

    >>> checked = check("case9")  # its file has set points, which are feasible but dear
    >>> checked.feasible, f"{checked.gap:.1%}"
    (True, '2.5%')
    """
    deadline = deadline_after(time_limit)
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise InputError(f"the tolerance must be 0 or more, in per unit, not {tolerance!r}")
    tables = {"storage": storage, "availability": availability, "units": units}
    tables |= {"period_hours": period_hours, "secure": secure, "redispatch": redispatch}
    tables |= {"emergency": emergency, "emergency_voltage": emergency_voltage}
    horizon = scenario(case, outage, profile, ramp, ramp_pmax, objective, **tables)
    horizon.case.require_costs()
    horizon = _guarding(horizon, input_files(solved), out)
    point = completed(horizon, given := read_point(solved, horizon))
    on = (point.on | ~horizon.fleet.switchable) if horizon.fleet else None
    at = horizon, point.vm * np.exp(1j * np.radians(point.va_deg)), point.controls, on
    violation, cost = largest_violation(*at).size, objective_value(horizon, point.controls, on)
    feasible, violations = violation <= tolerance, violation_table(*at, tolerance)

    with Progress(horizon.case.name) as display:
        report = progress if callable(progress) else display if progress else silent

        def bounded(gap: float | None) -> Result:
            left = seconds_until(deadline)
            return bound(horizon, relaxation=relaxation, gap=gap, time_limit=left, progress=report)

        survived = _survived(horizon, at[1], point.controls, tolerance, deadline, report)
        result = bounded(gap)
        outages, worst = _outages(result, survived)
        violation, feasible = max(violation, worst), feasible and worst <= tolerance
        if feasible and (closer := _closer_gap(result, cost, gap)) is not None:
            result = max(result, bounded(closer), key=lambda r: r.lower_bound or -np.inf)
        proved = result.status == "infeasible"
        nearest = result.dispatch  # with security, our own stands for the nearest
        if horizon.security is None and not proved:
            nearest = nearest_dispatch(*at, result.relaxed, deadline, report)

    lower, pg = result.lower_bound, horizon.case.controls.pg
    moved = nearest and float(abs(nearest.controls - point.controls)[:, pg].sum())
    checked = CheckResult(
        feasible=feasible,
        violation=violation,
        cost=cost,
        lower_bound=lower,
        gap=relative_gap(lower, cost) if feasible and lower is not None else None,
        repaired_cost=nearest and nearest.cost,
        moved_mw=moved,
        reason=worst_violations(violations, len(horizon)) or _not_survived(outages),
        note="; ".join(_notes(horizon, given, point, result, feasible, cost)) or None,
        violations=violations,
        outages=outages,
        repaired=dataclasses.replace(result, dispatch=nearest, mismatch=None),
    )
    if out is not None:
        checked.write_tables(out)
    return checked


def _survived(
    horizon: Horizon,
    voltage: Complexes,
    controls: Floats,
    tolerance: float,
    deadline: float,
    report: Callable[[str], None],
) -> dict[Outage, Survival]:
    """The point's state after each outage that splits no island."""
    if horizon.security is None:
        return {}
    start = point_start(horizon.case, voltage, controls, np.nan * voltage)
    with Outages(horizon, Options(deadline=deadline, report=report)) as outages:
        return dict(outages.checked(start, outages.open, tolerance))


def _outages(result: Result, states: dict[Outage, Survival]) -> tuple[pd.DataFrame, float]:
    """The point's table, and its worst violation after any outage that a dispatch might survive."""
    findings, worst = dict(result._findings), 0.0
    for outage, ours in result._findings.items():
        state = states.get(outage, Survival(np.inf, _UNCHECKED, np.empty(0)))
        if ours.status == "islanding":
            continue
        if state.reason and ours.status == "unsurvivable":
            findings[outage] = Finding(ours.status, state.reason)
        else:
            findings[outage] = Finding("not secured" if state.reason else "secure", state.reason)
            worst = max(worst, state.violation)
    return security_table(result.horizon, findings).drop(columns="binding"), worst


def _not_survived(outages: pd.DataFrame) -> str | None:
    late = outages.reason == _UNCHECKED
    if (failed := outages[(outages.status == "not secured") & ~late]).empty:
        return f"{late.sum()} of the outages were not checked in time" if late.any() else None
    return (
        f"it does not survive {listed([*failed.outage])}; after the first, {failed.reason.iloc[0]}"
    )


def _guarding(horizon: Horizon, inputs: list[Any], out: PathLike | None) -> Horizon:
    """The problem with the dispatch's files among those that no output may replace."""
    origin = horizon.case.origin
    for path in inputs:
        origin = origin.with_file(path)
    horizon = dataclasses.replace(horizon, case=horizon.case.replace(origin=origin))
    if out is not None:
        check_outputs(horizon, None, out, primal=True)
        check_folder(out, horizon.case, ["violations.csv"])
    return horizon


def _closer_gap(result: Result, cost: float, gap: float | None) -> float | None:
    """The gap to our own dispatch at which a dearer point would be within `gap`, if one can be."""
    if gap is None or result.lower_bound is None or result.upper_bound is None:
        return None
    needed = cost - gap * (abs(cost) or 1.0)
    reachable = result.lower_bound < needed < result.upper_bound and (result.gap or 0) <= gap
    return relative_gap(needed, result.upper_bound) if reachable else None


def _notes(
    horizon: Horizon, given: Point, point: Point, result: Result, feasible: bool, cost: float
) -> Iterable[str]:
    case, pg = horizon.case, horizon.case.controls.pg
    if np.isnan(given.va_deg + given.vm)[:, ~case.buses.internal].any():
        moved = abs(point.controls - given.controls)[:, pg].max(axis=0)
        slacks = [describe(case.generators, k) for k in np.flatnonzero(~(moved < 1e-9)).tolist()]
        taken = f", in which {listed(slacks)} took up the rest" if slacks else ""
        yield f"its set points were completed by a power flow{taken}"
    if result.status == "infeasible":
        yield f"no dispatch meets every limit exactly ({result.reason})"
    elif feasible and result.lower_bound is not None and cost < result.lower_bound:
        yield (
            f"it costs {result.lower_bound - cost:.3g} less than the bound, which it can only "
            "because it is feasible just within the tolerance"
        )
