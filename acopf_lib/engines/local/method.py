"""A predictor-corrector method that finds a local solution of

    minimise f(x)    subject to    c(x) = 0 (y),    h(x) = s ≥ 0 (z)

It is Mehrotra's method with Gondzio's corrections, as in the conic engine. The correction of the
inertia and the second-order correction are those of Wächter and Biegler's paper on Ipopt.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acopf_lib.engines.local.linearisation import Linearisation, Problem, Values
from acopf_lib.engines.steps import Vectors, corrected, short_of_boundary


@dataclass(frozen=True)
class Rules:
    """The method's parameters, for a problem whose prices and variables are about 1."""

    gap: float  # the least sum of s · z to aim at, as a share of the cost
    centring: tuple[float, float] = (0.02, 0.2)  # the least and the most of that sum that is kept
    # A shift holds the steps back, and a barrier that ran ahead would jam them at the limits.
    # So the sum stays over the first multiple of shift · |dx|², and each product over the second.
    product_per_progress: float = 10.0
    product_per_shift: float = 0.0
    slack_growth: float = np.inf  # the most by which a slack is raised to meet its row
    corrections: int = 3
    first_shift: float = 1e-3  # that is tried, where the Hessian needs one
    largest_shift: float = 1e12
    infeasibility: float = 0.1  # that any step may leave, over the root of the equations' number
    iterations: int = 300


def iterates(problem: Problem, at: Vectors, rules: Rules) -> Iterator[Linearisation]:
    """Each point in turn, for as long as there is a step. The caller decides when to stop."""
    values, shift = problem.values(at.x), 0.0
    for _ in range(rules.iterations):
        yield (here := Linearisation(problem, at, values, shift))
        if (shift := _convexified(here, rules)) > rules.largest_shift:
            return
        at, values, share = _line_search(here, _direction(here, shift, rules), rules)
        if share < 0.2:  # the model was trusted too far
            shift = max(shift / share**0.5, rules.first_shift)
        else:
            shift = shift / 3 if shift > 1e-3 * rules.first_shift else 0.0


def _convexified(here: Linearisation, rules: Rules) -> float:
    """Factorise, with the Hessian shifted until it is convex along the equations."""
    here.assemble()
    shift = here.shift
    while shift <= rules.largest_shift and not here.problem.factorise(shift):
        shift = max(4 * shift, rules.first_shift)
    return shift


def _direction(here: Linearisation, shift: float, rules: Rules) -> Vectors:
    """Predict a step to the optimum, and aim at the central path as far as that fell short."""
    at, now = here.at, here.complementarity
    here.predictor = predictor = here.direction(centring=0.0)
    primal, dual = np.minimum(here.max_step(predictor), 1)
    left = (at.s + primal * predictor.s) @ (at.z + dual * predictor.z) / now
    progress = rules.product_per_progress * shift * float(predictor.x @ predictor.x)
    held_back = min(progress + rules.product_per_shift * shift * len(at.s), now)
    aim = max(float(np.clip(left**2, *rules.centring)) * now, held_back, rules.gap * here.size)
    target = aim / max(len(at.s), 1)

    centring = here.orthant.centring(target, primal * predictor.s, dual * predictor.z)
    centring, direction, (primal, _) = corrected(here, centring, target, rules.corrections)

    # Aim again, with the curvature that this step meets in c and h.
    again = here.direction(centring, here.curvature(direction, primal := min(primal, 1)))
    return again if here.max_step(again)[0] > primal / 2 else direction


def _line_search(here: Linearisation, step: Vectors, rules: Rules) -> tuple[Vectors, Values, float]:
    """Halve the step until it at most doubles the infeasibility. Also returns the share taken."""
    primal, dual = short_of_boundary(here.max_step(step))
    allowed = max(2 * here.infeasibility, rules.infeasibility * (1 + len(here.equations)) ** 0.5)
    for share in 0.5 ** np.arange(50):
        at = here.at.moved(
            step, share * primal, min(dual, 4 * share * primal) if share < 1 else dual
        )
        _, c, h = values = here.problem.values(at.x)
        if abs(c).sum() + np.maximum(at.s - h, 0).sum() <= allowed:
            break
    # A slack takes its row's value where that is safe, which removes the row's residual.
    s = np.where((h > at.s / 2) & (h < rules.slack_growth * at.s), h, at.s)
    return Vectors(at.x, at.y, s, at.z), values, share
