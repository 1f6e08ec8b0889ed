"""Mehrotra's predictor-corrector method with Nesterov–Todd scaling, for

minimise ½ xᵀPx + cᵀx    subject to    Ax + a = 0 (y),    s = Gx + g in the cones (z)
"""

from __future__ import annotations

import numpy as np

from acopf_lib.engines.form import Guess, Iterate, Settings, StandardForm, Status
from acopf_lib.engines.interior.problem import Linearisation, Problem, Vectors

MAX_ITERATIONS = 200
PATIENCE = 8  # iterations without progress before giving up, near the end
BLOCKED, LARGEST_SHIFT = 0.05, 1e-7
WAYPOINT = 1e-2  # the error at which neighbouring problems' paths begin to part
SHORT = 0.6  # a step that is shorter earns a second correction


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """Iterate until `settings` accept a solution, and otherwise return the best one seen."""
    gaps: list[float] = []
    best: Vectors | None = None
    waypoint: Guess | None = None
    least_error = np.inf

    def stop(status: Status, at: Vectors | None) -> Iterate:
        if at is None:
            return Iterate(status)
        return Iterate(status, at.x, np.concatenate([at.y, at.z]), len(gaps), "", waypoint)

    try:
        with np.errstate(all="ignore"):
            problem = Problem(form, settings.deadline)
            at = problem.start() if settings.guess is None else problem.start_near(settings.guess)
            while len(gaps) < MAX_ITERATIONS and not _stalled(gaps, least_error):
                here = Linearisation(problem, at)
                if not np.isfinite(here.error):
                    break
                if here.diverges():
                    return stop(Status.INFEASIBLE, at)
                if here.error <= least_error:
                    best, least_error = at, here.error
                if waypoint is None and here.error < WAYPOINT:
                    waypoint = Guess(at.x, np.concatenate([at.y, at.z]), at.s)
                gaps.append(here.gap + here.infeasibility)
                if here.error < settings.tolerance and settings.accept(stop(Status.SOLVED, at)):
                    return stop(Status.SOLVED, at)
                if not settings.seconds_left:
                    return stop(Status.TIME_LIMIT, best)
                settings.report(f"iteration {len(gaps)}, error {here.error:.1e}")
                at = step(here)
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
    guess = here.direction(centring=0.0)
    primal, dual = np.minimum(here.room(guess), 1)
    left = (at.s + primal * guess.s) @ (at.z + dual * guess.z) / here.complementarity
    target = np.clip(left, 0, 1) ** 3 * here.complementarity / here.problem.degree

    centring = here.centring(target, guess)
    direction = here.direction(centring)
    room = here.room(direction)
    if room.min() < SHORT:
        trial = np.minimum(1.5 * room + 0.2, 1)
        other = here.direction(centring + here.recentring(target, direction, *trial))
        if np.minimum(more := here.room(other), 1).prod() > np.minimum(room, 1).prod():
            direction, room = other, more

    if (refined := here.refined(direction)) is not direction:
        room = here.room(refined)
    if here.noise > 1 and room.min() < BLOCKED and here.problem.shift < LARGEST_SHIFT:
        here.problem.shift *= 100  # the factors were spoiled by a pivot too near zero
        return step(here)
    # After a short step, keep further from the boundary, so that the next one can be longer.
    return at.moved(refined, *np.minimum((0.9 + 0.095 * min(*room, 1)) * room, 1))


def _stalled(gaps: list[float], least_error: float) -> bool:
    if least_error < 1e-13:
        return True
    patience = PATIENCE if least_error < 1e-5 else 4 * PATIENCE
    return len(gaps) > patience and min(gaps[-patience:]) > 0.5 * min(gaps[:-patience])
