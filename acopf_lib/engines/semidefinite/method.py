"""The predictor-corrector method, with the shorter steps that semidefinite cones need."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from acopf_lib.engines.interior.method import step
from acopf_lib.engines.interior.problem import Linearisation, Problem, Vectors

MAX_ITERATIONS = 150
K = dict(sfrac=0.9, spow=2, adapt=0.0, lead=1)


def iterates(problem: Problem) -> Iterator[Linearisation]:
    """Each point in turn, until rounding ends the progress. The caller decides what is enough."""
    at, errors = problem.start(), []
    while len(errors) < MAX_ITERATIONS and not _stalled(errors):
        here = Linearisation(problem, at)
        if not np.isfinite(here.error):
            return
        yield here
        errors.append(here.error)
        try:
            at = step(here) if K["lead"] else _step(here)
        except np.linalg.LinAlgError:
            return


def _step(here: Linearisation) -> Vectors:
    at = here.at
    here.factorise()
    guess = here.direction(0.0)
    primal, dual = np.minimum(here.room(guess), 1)
    left = (at.s + primal * guess.s) @ (at.z + dual * guess.z) / here.complementarity
    target = np.clip(left, 0, 1) ** K["spow"] * here.complementarity / here.problem.degree
    direction = here.refined(here.direction(here.centring(target, guess)))
    return at.moved(direction, *np.minimum(here.room(direction) * K["sfrac"], 1))


def _stalled(errors: list[float]) -> bool:
    patience = 6 if min(errors, default=np.inf) < 1e-4 else 40
    return len(errors) > patience and min(errors[-patience:]) > 0.7 * min(errors[:-patience])
