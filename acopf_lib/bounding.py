"""`bound`: from a user's problem to a result."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.cuts.algorithm import CutRules
from acopf_lib.cuts.pool import Pool
from acopf_lib.engines.form import Status
from acopf_lib.grid.errors import InputError, optional
from acopf_lib.grid.files import PathLike, check_writable
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.scenario import scenario
from acopf_lib.models.relaxations import RHO
from acopf_lib.models.variables import Coordinates
from acopf_lib.progress import Progress
from acopf_lib.proof.archive import read_certificate
from acopf_lib.proof.certificate import Certificate, Mismatch
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.result import Result
from acopf_lib.solve.certify import Solve
from acopf_lib.solve.methods import conic_method, cutting_plane_method
from acopf_lib.solve.options import Options, silent
from acopf_lib.solve.periods import period_by_period
from acopf_lib.solve.run import Run
from acopf_lib.solve.shortcuts import copper_plate, unbalanced_island

if TYPE_CHECKING:
    from acopf_lib.dispatch import Dispatch


def bound(
    case: Any,
    *,
    relaxation: str | None = None,
    method: str | None = None,
    engine: str = "auto",
    warm: Result | PathLike | None = None,
    rounds: int | None = None,
    primal: bool = False,
    outage: int | Iterable[int] = (),
    profile: Any = None,
    ramp: float | None = None,
    ramp_pmax: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    save: PathLike | None = None,
    out: PathLike | None = None,
    coordinates: Coordinates = "branch-flow",
    rho: float = RHO,
    rules: CutRules | None = None,
    progress: bool | Callable[[str], None] = True,
) -> Result:
    """A certified lower bound on the cost of every AC dispatch, or a proof that there is none.

    `case` is anything that `load_case` reads. The keywords are the flags of `acopf bound`;
    docs/python.md describes them. A time limit or Ctrl-C gives the best bound so far.

    >>> round(bound("case14").lower_bound, 2)
    8075.12
    """
    started = time.monotonic()
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"the time limit must be 0 or more seconds, not {time_limit}")
    if rounds == 0 and warm is None:
        raise InputError("0 rounds solve nothing, so they need a warm start")
    horizon = scenario(case, outage, profile, ramp, ramp_pmax)
    horizon.case.require_costs()
    _check_ahead(save, out, primal)
    stored = None if warm is None else carried(warm, horizon)
    with Progress(horizon.case.name) as display:
        options = Options(
            relaxation=relaxation or "strong",
            method=method or ("cuts" if stored or engine == "highs" else "conic"),
            engine=engine,
            coordinates=coordinates,
            rho=rho,
            rounds=rounds,
            rules=rules
            or CutRules(t_ftol=5 if len(horizon) < 12 else 3 if len(horizon) < 24 else 2),
            workers=workers,
            scheduler=scheduler,
            started=started,
            deadline=started + (np.inf if time_limit is None else time_limit),
            report=progress if callable(progress) else display if progress else silent,
        )
        run = Run(horizon, options)
        _lower_bound(run, stored)
        result = Result.of(run, _upper_bound(run) if primal else None)
    if save is not None and result.certificate is not None:
        result.save(save)
    if out is not None and result.certificate is not None:
        result.write_tables(out)
    return result


def carried(warm: Result | PathLike, horizon: Horizon) -> Certificate:
    """The multipliers and cuts of an earlier result or file, moved to the elements of `horizon`."""
    if isinstance(warm, Result):
        name, certificate = f"the result for {warm.case.name}", warm.certificate
    else:
        name, certificate = str(warm), read_certificate(warm)
    if certificate is None:
        raise InputError(f"{name}: cannot start from it: it has no certificate")
    try:
        return certificate.carried_to(horizon)
    except Mismatch as mismatch:
        raise InputError(f"{name}: cannot start from it: {mismatch}") from None


def _lower_bound(run: Run, stored: Certificate | None) -> None:
    horizon, options = run.horizon, run.options
    try:
        if stored is not None:
            run.pool = Pool.of(stored)
            run.offer(_stored_bound(stored, horizon))
        if proof := unbalanced_island(horizon):
            run.offer(proof)
        if run.value == np.inf:
            run.stopped = "proved infeasible"
        elif options.rounds == 0:
            run.stopped = "round limit"
        elif options.method == "cuts":
            cutting_plane_method(run)
        elif len(horizon) > 1 and options.method == "conic":
            period_by_period(run)
        else:
            conic_method(run)
    except KeyboardInterrupt:
        run.stopped = Status.INTERRUPTED.value
    if run.stopped not in ("converged", "round limit", "proved infeasible"):
        run.offer(copper_plate(horizon))


def _stored_bound(stored: Certificate, horizon: Horizon) -> Solve:
    if stored.lower_bound is None and lagrangian_bound(horizon, stored.periods, costs=False) > 0:
        return Solve(np.inf, stored.periods)
    return Solve(lagrangian_bound(horizon, stored.periods), stored.periods)


def _upper_bound(run: Run) -> Dispatch | None:
    from acopf_lib.dispatch import find_dispatch

    left = run.options.seconds_left
    if run.value == np.inf or run.stopped == Status.INTERRUPTED or not left:
        return None
    try:
        limit = left if np.isfinite(left) else None
        return find_dispatch(run.horizon, run.point, time_limit=limit, progress=run.options.report)
    except KeyboardInterrupt:
        run.stopped = Status.INTERRUPTED.value
        return None


def _check_ahead(save: PathLike | None, out: PathLike | None, primal: bool) -> None:
    """Refuse now what would otherwise fail after the work."""
    if save is not None:
        check_writable(save)
    if out is not None:
        check_writable(f"{out}/buses.csv")
    if primal:
        optional("casadi", "an AC dispatch")
