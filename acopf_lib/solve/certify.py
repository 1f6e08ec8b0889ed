"""One solve, turned into a certified bound. An engine only ever proposes multipliers."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from acopf_lib.algebra.program import Constraint
from acopf_lib.base.display import listed
from acopf_lib.base.errors import InputError, warn
from acopf_lib.engines.form import STOPPED, Iterate, Scaled, Settings, Start, Status, Workspace
from acopf_lib.engines.registry import AUTO, engine_named
from acopf_lib.grid.links import RUNNING_TOTALS
from acopf_lib.models.model import Duals, Model
from acopf_lib.models.point import Relaxed
from acopf_lib.models.presolve import without_implied_rows
from acopf_lib.models.shedding import least_shedding
from acopf_lib.proof.families import FAMILIES
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.multipliers import Multipliers
from acopf_lib.solve.options import Options
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.warm_start import starting_point, with_starts

BY_VALUE = attrgetter("value")  # orders solves by what they prove


@dataclass(frozen=True, eq=False)
class Solve:
    """`value` is certified: a lower bound, −∞ for none, or +∞ for a proof of infeasibility.

    `objective` is the solver's own figure, and no bound. `status` says how the run may use this
    solve. Where the solver itself ended in another way, `solver_status` tells the history so.
    """

    value: float = -np.inf
    multipliers: Sequence[Multipliers] = ()
    status: Status = Status.FAILED
    engine: str | None = None
    message: str = ""
    point: Relaxed | None = None
    duals: Duals = ()
    objective: float = np.nan
    dual_infeasibility: float = np.nan
    iterations: int = 0
    solver_status: str | None = None

    def with_totals_of(self, parts: Sequence[Solve]) -> Solve:
        """This solve, with the solver's figures for the separate solves that it joins."""
        return dataclasses.replace(
            self,
            objective=sum(part.objective for part in parts),
            dual_infeasibility=max(part.dual_infeasibility for part in parts),
            iterations=sum(part.iterations for part in parts),
        )

    @property
    def failure(self) -> str:
        """What went wrong, for a solve that gave no solution or no finite bound."""
        if self.engine is None:
            return self.message or "the solve of the cliques failed"
        cause = self.message or self.status.value
        if self.status is Status.SOLVED:
            cause = "its multipliers prove no finite bound"
        elif self.status is Status.INFEASIBLE:
            cause = "it calls the problem infeasible, but gives no proof"
        return f"the engine {self.engine} failed: {cause}"

    @property
    def stop(self) -> Stop:
        """Why this solve ends the work, if it fell short of an optimum."""
        if self.value == np.inf:
            return Stop.PROVED_INFEASIBLE
        if self.status in STOPPED:
            return Stop(self.status)
        solution = self.point is not None and self.status is not Status.INFEASIBLE
        short = self.status is Status.INACCURATE and np.isfinite(self.value)
        return Stop.INACCURATE if solution or short else Stop.FAILED

    def is_near_objective(self, share: float) -> bool:
        """Whether it is solved, with a bound within this share of the solver's objective."""
        allowed = share * max(abs(self.objective), 1)
        return self.status is Status.SOLVED and self.objective - self.value <= allowed


def tolerance_for(model: Model) -> float:
    """Small cases are solved more exactly, since that costs them next to nothing."""
    buses = len(model.horizon.case.buses)
    return max(2e-10 * buses, 1e-9) if buses < 5000 else 8e-6


def solve_model(
    model: Model,
    options: Options,
    tolerance: float | None = None,
    near: Sequence[Multipliers] = (),
    workspace: Workspace | None = None,
    rough: bool = False,
) -> Solve:
    """The best certificate that the engines give for `model`, or a proof that it is infeasible.

    Our engine begins `near` the certificate of a neighbouring problem, and from cold if that fails.
    A `workspace` that is passed to several solves on one grid saves some of their set-up.
    If a `rough` solution will do, one that rounding ended near its bound is not sought again.
    """
    scaled = Scaled(without_implied_rows(model.program, model.x))
    tolerance = tolerance or tolerance_for(model)
    engines = AUTO if options.engine == "auto" else [options.engine]
    tries: list[tuple[str, Start | None]] = [(engine, None) for engine in engines]
    if engines[0] == "interior" and (start := starting_point(model, scaled, near)):
        tries.insert(0, ("interior", start))
    best, proof_sought, limits = Solve(), False, options.thresholds
    for engine, start in tries:
        attempt = _attempt(model, scaled, engine, options, tolerance, True, start, workspace)
        if attempt.status in STOPPED:
            return dataclasses.replace(max(attempt, best, key=BY_VALUE), status=attempt.status)
        distance = abs(attempt.objective - attempt.value) / max(abs(attempt.objective), 1)
        if rough and attempt.status is Status.INACCURATE and distance <= limits.rough_shortfall:
            return attempt
        # A bad start explains a failure better than infeasibility does.
        failed = (
            attempt.status is Status.INFEASIBLE if start else attempt.status is not Status.SOLVED
        )
        if failed and not proof_sought:
            proof_sought, proof = True, prove_infeasible(model, attempt, options)
            if proof.value == np.inf:
                return proof
            if proof.status in STOPPED:
                return dataclasses.replace(max(attempt, best, key=BY_VALUE), status=proof.status)
        best = max(attempt, best, key=BY_VALUE)
        if attempt.is_near_objective(max(limits.retry_shortfall, 5 * tolerance)):
            return best
    if names := sorted({c.name for c, dual in best.duals if _has_no_term(c) and dual.any()}):
        warn(f"the verifier has no term for the rows {listed(names)}, so the bound may be weaker")
    return best


def _has_no_term(rows: Constraint) -> bool:
    """The verifier keeps the cones and the variables' limits whole, and so needs none for those."""
    whole = rows.name in ("tangent", "fixed", "lower", "upper", *RUNNING_TOTALS)
    return not (whole or rows.name.endswith("_cone") or rows.implied or rows.name in FAMILIES)


def prove_infeasible(model: Model, failed: Solve, options: Options) -> Solve:
    """Prefer the least-shedding multipliers, which also say where; else the failed solve's ray."""
    options.report("looking for a proof of infeasibility")
    elastic = least_shedding(model)
    scaled, attempt = Scaled(without_implied_rows(elastic.program, model.x)), Solve()
    ray = failed.multipliers
    refuted = bool(ray) and lagrangian_bound(model.horizon, ray, costs=False) > 0
    for engine in ["interior", "clarabel"] if options.engine == "auto" else [options.engine]:
        attempt = _attempt(elastic, scaled, engine, options, 1e-7, costs=False)
        if attempt.value > 0:
            return dataclasses.replace(attempt, value=np.inf, objective=np.nan)
        if refuted:
            return dataclasses.replace(failed, value=np.inf, objective=np.nan)
        if attempt.status in STOPPED or (
            attempt.status is Status.SOLVED and attempt.objective < 1e-3
        ):
            break
    return Solve(status=attempt.status)


def _attempt(
    model: Model,
    scaled: Scaled,
    engine: str,
    options: Options,
    tolerance: float,
    costs: bool,
    start: Start | None = None,
    workspace: Workspace | None = None,
) -> Solve:
    seen: list[tuple[Iterate, Solve]] = []

    def certified(at: Iterate) -> Solve:
        if at.x is None or at.z is None or not np.isfinite(at.x.sum() + at.z.sum()):
            status = Status.FAILED if at.status in (Status.SOLVED, Status.INACCURATE) else at.status
            message = "" if at.status is Status.SOLVED else at.message
            return Solve(status=status, engine=engine, message=message or "it returned no numbers")
        duals = scaled.duals(at.z)
        multipliers = model.multipliers(duals)
        point = model.point(at.x, multipliers)
        return Solve(
            value=lagrangian_bound(model.horizon, multipliers, costs),
            multipliers=with_starts(multipliers, point, model.horizon.case)
            if costs
            else multipliers,
            status=at.status,
            engine=engine,
            message=at.message,
            point=point,
            duals=duals,
            objective=model.program.cost(at.x),
            dual_infeasibility=scaled.dual_infeasibility(at.x, at.z),
            iterations=at.iterations,
        )

    def accept(at: Iterate) -> bool:
        solve = certified(at)
        if not seen or solve.value >= seen[0][1].value:
            seen[:] = [(at, solve)]
        return solve.is_near_objective(2 * tolerance if costs else 1e-4)

    def report(text: str) -> None:
        options.report(f"{engine}: {text}")

    workspace = {} if workspace is None else workspace
    settings = Settings(tolerance, options.deadline, accept, report, start, workspace)
    report("solving")
    try:
        last = engine_named(engine)(scaled.form, settings)
    except InputError:
        raise
    except Exception as error:  # whatever it is, the next engine and the bound so far remain
        last = Iterate(Status.FAILED, message=f"{type(error).__name__}: {error}")
    if seen and seen[0][0].x is last.x:
        return dataclasses.replace(seen[0][1], status=last.status)
    best = max([certified(last), *(solve for _, solve in seen)], key=BY_VALUE)
    return dataclasses.replace(best, status=last.status) if last.status in STOPPED else best
