"""Mehrotra's predictor-corrector method with Nesterov–Todd scaling, for

minimise ½ xᵀPx + cᵀx    subject to    Ax + a = 0 (y),    s = Gx + g in the cones (z)
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status
from acopf_lib.engines.interior.problem import Linearisation, Problem
from acopf_lib.engines.steps import Vectors, corrected, short_of_boundary

MAX_ITERATIONS = 200
BLOCKED_STEP = 0.05  # a shorter step, on an inexact direction, is tried again with a larger shift
LARGEST_SHIFT = 1e-7


def iterates(problem: Problem, at: Vectors) -> Iterator[Linearisation]:
    """Each point in turn, until rounding ends the progress. The caller decides when to stop."""
    progress: list[float] = []
    least_error = np.inf
    while np.isfinite((here := Linearisation(problem, at)).error):
        yield here
        progress.append(float(here.gap + here.infeasibility))
        least_error = min(least_error, here.error)
        if len(progress) >= MAX_ITERATIONS or problem.has_stalled(progress, least_error):
            return
        at = step(here)


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """Iterate until `settings` accept a solution, and otherwise return the best one seen."""
    best: Vectors | None = None
    count, least_error = 0, np.inf

    def stop(status: Status, at: Vectors | None) -> Iterate:
        if at is None:
            return Iterate(status)
        return Iterate(status, at.x, np.concatenate([at.y, at.z]), count)

    try:
        with np.errstate(all="ignore"):
            problem = Problem(form, settings)
            first = (
                problem.start() if settings.start is None else problem.start_near(settings.start)
            )
            for here in iterates(problem, first):
                at = here.at
                if here.diverges():
                    return stop(Status.INFEASIBLE, at)
                count += 1
                if here.error <= least_error:
                    best, least_error = at, here.error
                if here.error < settings.tolerance and settings.accept(stop(Status.SOLVED, at)):
                    return stop(Status.SOLVED, at)
                if not settings.seconds_left:
                    return stop(Status.TIME_LIMIT, best)
                settings.report(f"iteration {count}, error {here.error:.1e}")
    except KeyboardInterrupt:
        return stop(Status.INTERRUPTED, best)
    except TimeoutError:
        return stop(Status.TIME_LIMIT, best)
    except (RuntimeError, ValueError):  # a zero pivot, or a cone left through rounding
        pass
    nearly = least_error < max(5 * settings.tolerance, 1e-6)
    return stop(Status.SOLVED if nearly else Status.INACCURATE, best)


def step(here: Linearisation) -> Vectors:
    """Predict a step to the optimum, and aim at the central path as far as that fell short."""
    at = here.at
    here.factorise()
    predictor = here.direction(centring=0.0)
    primal, dual = np.minimum(here.max_step(predictor), 1)
    left = (at.s + primal * predictor.s) @ (at.z + dual * predictor.z) / here.complementarity
    target = np.clip(left, 0, 1) ** 3 * here.complementarity / here.problem.degree

    _, direction, length = corrected(here, here.centring(target, predictor), target, corrections=1)
    if (refined := here.refined(direction)) is not direction:
        length = here.max_step(refined)
    if here.noise > 1 and length.min() < BLOCKED_STEP and here.problem.shift < LARGEST_SHIFT:
        here.problem.shift *= 100  # the factors were spoiled by a pivot too near zero
        return step(here)
    return at.moved(refined, *short_of_boundary(length))
