"""The predictor-corrector method, one iterate at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from acopf_lib.engines.interior.method import MAX_ITERATIONS, step
from acopf_lib.engines.interior.problem import Linearisation, Problem


def iterates(problem: Problem) -> Iterator[Linearisation]:
    """Each point in turn, until rounding ends the progress. The caller decides what is enough."""
    errors: list[float] = []
    try:
        here = Linearisation(problem, problem.start())
        while np.isfinite(here.error) and len(errors) < MAX_ITERATIONS and not _stalled(errors):
            yield here
            errors.append(here.error)
            here = Linearisation(problem, step(here))
    except np.linalg.LinAlgError:
        return


def _stalled(errors: list[float]) -> bool:
    patience = 6 if min(errors, default=np.inf) < 1e-4 else 30
    return len(errors) > patience and min(errors[-patience:]) > 0.7 * min(errors[:-patience])
