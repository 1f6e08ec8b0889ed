"""Mehrotra's predictor-corrector method with Nesterov–Todd scaling, for

minimise ½ xᵀPx + cᵀx    subject to    Ax + a = 0 (y),    s = Gx + g in the cones (z)
"""

from __future__ import annotations

import numpy as np

from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status
from acopf_lib.engines.interior.problem import K, Linearisation, Problem, Vectors

MAX_ITERATIONS = 200
PATIENCE = 12  # iterations without progress before giving up


def solve(form: StandardForm, settings: Settings, kind: type[Problem] = Problem) -> Iterate:
    """Iterate until `settings` accept a solution, and otherwise return the best one seen."""
    errors: list[float] = []
    best: Vectors | None = None

    def stop(status: Status, at: Vectors | None) -> Iterate:
        if at is None:
            return Iterate(status)
        return Iterate(status, at.x, np.concatenate([at.y, at.z]), len(errors))

    try:
        with np.errstate(all="ignore"):
            problem = kind(form)
            at = problem.start()
            while len(errors) < MAX_ITERATIONS and not _stalled(errors, settings.tolerance):
                here = Linearisation(problem, at)
                if not np.isfinite(here.error):
                    break
                if here.diverges():
                    return stop(Status.INFEASIBLE, at)
                if here.error <= min(errors, default=np.inf):
                    best = at
                errors.append(here.error)
                if here.error < settings.tolerance and settings.accept(stop(Status.SOLVED, at)):
                    return stop(Status.SOLVED, at)
                if not settings.seconds_left:
                    return stop(Status.TIME_LIMIT, best)
                settings.report(f"iteration {len(errors)}, error {here.error:.1e}")
                at = step(here)
    except KeyboardInterrupt:
        return stop(Status.INTERRUPTED, best)
    except (RuntimeError, ValueError):  # a zero pivot, or a cone left through rounding
        pass
    solved = min(errors, default=np.inf) < settings.tolerance
    return stop(Status.SOLVED if solved else Status.INACCURATE, best)


def step(here: Linearisation) -> Vectors:
    """Predict a step to the optimum, and aim at the central path as far as that fell short."""
    at = here.at
    here.factorise()
    guess = here.direction(centring=0.0)
    primal, dual = here.lengths(guess, 1.0)
    left = (at.s + primal * guess.s) @ (at.z + dual * guess.z) / here.complementarity
    target = np.clip(left, 0, 1) ** K["pow"] * here.complementarity / here.problem.degree
    direction = here.refined(here.direction(here.centring(target, guess)))
    primal, dual = here.lengths(direction, K["frac"])
    if K["verbose"]:
        print(
            f"{here.cost:.8e} err {here.error:.1e} mu {here.complementarity / here.problem.degree:.1e} p {here.infeasibility:.1e} d {abs(here.dual).max():.1e} left {left:.2f} a {primal:.2f} {dual:.2f} {K.get('refs')}"
        )
    return at.moved(direction, primal, dual)


def _stalled(errors: list[float], tolerance: float) -> bool:
    patience = PATIENCE if min(errors, default=np.inf) < 1e3 * tolerance else 3 * PATIENCE
    if min(errors, default=np.inf) < 1e-13:
        return True
    return len(errors) > patience and min(errors[-patience:]) > 0.5 * min(errors[:-patience])
