"""What the local method needs of a problem, and the Newton directions from one point."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.engines.interior.cones import Orthant
from acopf_lib.engines.local.newton import DUAL_SHIFT
from acopf_lib.engines.steps import Vectors

# The Newton system lets each inequality give by this much for each unit that its multiplier moves.
# That keeps the system regular where active constraints depend on each other.
GIVE = 1e-8


class Values(NamedTuple):
    """f, c and h at one point."""

    cost: float
    equations: Floats
    inequalities: Floats


class Problem(Protocol):
    """The Lagrangian is f − yᵀc − zᵀh, with the Hessian H. A and G are the Jacobians of c and h."""

    def values(self, x: Floats) -> Values:
        """f, c and h at x."""

    def linearise(self, x: Floats) -> tuple[Floats, Any, Any]:
        """∇f, A and G at x, which becomes the point of `assemble`."""

    def assemble(self, y: Floats, z: Floats, d: Floats) -> None:
        """Form the Newton system [[H + Gᵀ diag(d) G, Aᵀ], [A, 0]]."""

    def factorise(self, shift: float) -> bool:
        """Factorise it with H shifted. Returns whether it has the inertia of a minimum."""

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """dx and dy with (H + GᵀDG) dx − Aᵀdy = top and A dx = bottom."""


class Linearisation:
    """The residuals at one point, and the Newton directions from it.

    `shift` is the first that the next factorisation will try. Whoever gets this point may raise it.
    `predictor` is the step that aims straight at the optimum, once the method has found it.
    """

    def __init__(self, problem: Problem, at: Vectors, values: Values, shift: float) -> None:
        self.problem, self.at, self.values, self.shift = problem, at, values, shift
        self.predictor: Vectors | None = None
        self.cost, self.equations, h = values
        self.inequalities = h - at.s
        marginal, self.A, self.G = problem.linearise(at.x)
        self.Gt = self.G.T
        self.dual = marginal - self.A.T @ at.y - self.Gt @ at.z
        self.size = max(abs(self.cost), 1e-2)
        self.complementarity = float(at.s @ at.z)
        self.missed = abs(float(at.y @ self.equations))  # what the equations' residuals are worth
        self.infeasibility = float(abs(self.equations).sum() + abs(self.inequalities).sum())
        self.violation = float(abs(np.r_[self.equations, np.minimum(h, 0)]).max(initial=0))
        self.stationarity = float(abs(self.dual).max(initial=0) / abs(at.y).max(initial=1))
        self.orthant = Orthant(at.s, at.z)

    def assemble(self) -> None:
        """Eliminate s and z, and have the problem form what is left of the Newton system."""
        at = self.at
        self.kept = at.s / (at.s + GIVE * at.z)
        self.d = self.kept * self.orthant.d
        self.problem.assemble(at.y, at.z, self.d)

    def direction(
        self, centring: Floats | float, curvature: tuple[Any, Any] = (0.0, 0.0)
    ) -> Vectors:
        """The Newton direction with this centring term, and with `curvature` added to c and h."""
        c, h = self.equations + curvature[0], self.inequalities + curvature[1]
        dz = self.kept * (centring - self.at.z) - self.d * h
        dx, dy = self.problem.solve(self.Gt @ dz - self.dual, -c)
        change = self.G @ dx
        dz -= self.d * change
        return Vectors(dx, dy, change + h + GIVE * dz, dz)

    def other_multipliers(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A random dy and dz that leave the optimum where it is; near zero if y and z are unique.

        Each z is changed by about its own size, and the factorised system undoes what it must.
        """
        y, z = self.at.y, self.at.z
        dz, loose = z * random.normal(size=len(z)), abs(y).mean() * random.normal(size=len(y))
        dx, dy = self.problem.solve(self.Gt @ dz, DUAL_SHIFT * loose)
        return dy, dz - self.d * (self.G @ dx)

    def curvature(self, step: Vectors, length: float) -> tuple[Floats, Floats]:
        """What c and h gain over their tangents in a step of this length, for each unit of it."""
        _, c, h = self.problem.values(self.at.x + length * step.x)
        return (
            (c - self.equations) / length - self.A @ step.x,
            (h - self.values.inequalities) / length - self.G @ step.x,
        )

    def recentring(self, target: float, step: Vectors, primal: float, dual: float) -> Floats:
        """Gondzio's correction for a step of these trial lengths."""
        return self.orthant.recentring(target, primal * step.s, dual * step.z)

    def max_step(self, step: Vectors) -> Floats:
        """The primal and the dual multiple of a step that reach a boundary."""
        return np.asarray(1 / np.maximum(self.orthant.inverse_max_step(step.s, step.z), 1e-3))
