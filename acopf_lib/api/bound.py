"""`bound`: from a user's problem to a result."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.api.result import Result
from acopf_lib.base.errors import InputError, require, warn
from acopf_lib.base.files import PathLike, check_apart, check_writable
from acopf_lib.base.thresholds import THRESHOLDS, Thresholds
from acopf_lib.cuts.algorithm import CutRules
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.voltage_limits import without_assumed_limits
from acopf_lib.models.relaxations import RHO
from acopf_lib.models.variables import Coordinates
from acopf_lib.proof.archive import CERTIFICATE, certificate_of
from acopf_lib.proof.certificate import Certificate, Mismatch
from acopf_lib.readers.scenario import scenario
from acopf_lib.runtime.progress import Progress
from acopf_lib.solve.options import Options, deadline_after, silent
from acopf_lib.solve.run import Run
from acopf_lib.solve.strategy import solve_problem


def bound(
    case: Any,
    *,
    objective: str = "cost",
    relaxation: str | None = None,
    method: str | None = None,
    engine: str = "auto",
    warm: Result | PathLike | None = None,
    rounds: int | None = None,
    primal: bool = False,
    gap: float | None = None,
    dispatch_solver: str = "auto",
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
    workers: int | None = None,
    scheduler: str | None = None,
    save: PathLike | None = None,
    out: PathLike | None = None,
    coordinates: Coordinates = "branch-flow",
    rho: float = RHO,
    rules: CutRules | None = None,
    progress: bool | Callable[[str], None] = True,
    _thresholds: Thresholds = THRESHOLDS,
) -> Result:
    """A certified lower bound on the cost of every AC dispatch, or a proof that there is none.

    `case` is anything that `load_case` reads. The keywords are the flags of `acopf bound`;
    docs/python.md describes them. A time limit or Ctrl-C gives the best bound so far.

    >>> round(bound("case14").lower_bound, 2)
    8075.12
    """
    started, deadline = time.monotonic(), deadline_after(time_limit)
    if rounds == 0 and warm is None:
        raise InputError("0 rounds solve nothing, so they need a warm start")
    if not (primal is None or isinstance(primal, bool | int | np.bool_)):
        raise InputError(
            f"primal is True or False, not a {type(primal).__name__}; "
            "to judge a dispatch of your own, use acopf.check"
        )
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
    horizon.case.require_costs()
    primal = bool(primal) or gap is not None or dispatch_solver != "auto"
    primal |= horizon.security is not None
    check_outputs(horizon, save, out, primal)
    if dispatch_solver == "ipopt":
        require("casadi", "the dispatch solver ipopt")
    if primal and horizon.has_units and engine != "gurobi":
        require("highspy", "choosing the units")
    stored = None if warm is None else transferred(warm, horizon)
    solve: Callable[[Horizon, Options, Certificate | None], Run] = solve_problem
    if horizon.security is not None:
        from acopf_lib.solve.security import solve_securely

        solve = solve_securely
        stored = None if warm is None else certificate_of(warm)  # with all its states
    with Progress(horizon.case.name) as display:
        options = Options(
            relaxation=relaxation or _default_relaxation(stored, gap),
            method=method or ("cuts" if stored or engine == "highs" else "conic"),
            engine=engine,
            coordinates=coordinates,
            rho=rho,
            rounds=rounds,
            primal=primal,
            gap=gap,
            dispatch_solver=dispatch_solver,
            rules=rules
            or CutRules(t_ftol=5 if len(horizon) < 12 else 3 if len(horizon) < 24 else 2),
            workers=workers,
            scheduler=scheduler,
            started=started,
            deadline=deadline,
            report=progress if callable(progress) else display if progress else silent,
            thresholds=_thresholds,
        )
        if rules is not None and options.method != "cuts":
            warn("the rules are those of Algorithm 1, which runs only with method='cuts'")
        if rho != RHO and options.relaxation != "i2+":
            warn("rho is not used, since it belongs to the relaxation i2+")
        run = solve(horizon, options, stored)
        # A proof of infeasibility may rest only on limits that the user set.
        if run.value == np.inf and (wider := without_assumed_limits(horizon)):
            run = solve(wider, options, stored)
        result = Result.of(run)
    if save is not None and result.certificate is not None:
        result.save(save)
    if out is not None and result.certificate is not None:
        result.write_tables(out)
    return result


def _default_relaxation(stored: Certificate | None, gap: float | None) -> str:
    if gap is not None or (stored is not None and stored.has_nodal_limits):
        return "nodal"
    return "clique" if stored is not None and len(stored.cliques["cut"]) else "strong"


def transferred(warm: Result | PathLike, horizon: Horizon) -> Certificate:
    """The multipliers and cuts of an earlier result or file, moved to the elements of `horizon`."""
    certificate = certificate_of(warm)
    name = f"the result for {warm.case.name}" if isinstance(warm, Result) else str(warm)
    if certificate is None:
        raise InputError(f"{name}: cannot start from it: it has no certificate")
    try:
        return certificate.transferred_to(horizon)
    except Mismatch as mismatch:
        raise InputError(f"{name}: cannot start from it: {mismatch}") from None


def check_outputs(
    horizon: Horizon, save: PathLike | None, out: PathLike | None, primal: bool
) -> None:
    """Refuse before the work what could not be written after it."""
    if save is not None:
        check_apart([save], horizon.case.origin.files)
        check_writable(save, CERTIFICATE)
    if out is not None:
        from acopf_lib.report.folder import check_folder, file_names

        names = file_names(horizon, primal)
        check_folder(out, horizon.case, names)
        taken = [os.path.realpath(Path(out, name)) for name in ["", *names]]
        if save is not None and os.path.realpath(save) in taken:
            raise InputError(f"{save}: cannot write: --out writes there too")
