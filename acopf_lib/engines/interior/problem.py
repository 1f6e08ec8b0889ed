"""A standard form as the interior-point method sees it, and its Newton directions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Floats
from acopf_lib.engines.form import Block, Settings, StandardForm, Start
from acopf_lib.engines.interior.cones import Lorentz, Orthant, Pair, smoothed
from acopf_lib.engines.interior.elimination import joined
from acopf_lib.engines.interior.newton import NewtonSystem
from acopf_lib.engines.steps import Vectors, no_progress

if TYPE_CHECKING:
    from acopf_lib.engines.interior.normal import NormalEquations

SHIFT, RELATIVE_SHIFT = 1e-12, 1e-14  # on the Newton system's diagonal
FREE_SHIFT = 1e-9  # the least shift for a variable that is in no inequality
FIRST_PRODUCT = 5.0  # of s and z, in each cone
LEAST_GAP = 1e-4  # a start that is nearer the boundary leaves no room for the first steps
REFINEMENTS = 3
PATIENCE = 8  # iterations without progress before giving up, near the end
ALGEBRA: dict[Cone, type[Pair]] = {Cone.NONNEGATIVE: Orthant, Cone.SECOND_ORDER: Lorentz}


class Problem:
    """The form's rows as equations A x + a = 0 and cones G x + g, with their Newton system."""

    def __init__(self, form: StandardForm, settings: Settings | None = None) -> None:
        p, linear = form.count(Cone.ZERO), form.count(Cone.NONNEGATIVE)
        self.form, self.settings = form, settings or Settings()
        self.A, self.G = form.matrix[:p], form.matrix[p:]
        self.a, self.g = form.offset[:p], form.offset[p:]
        self.At, self.Gt = self.A.T, self.G.T
        self.blocks = [Block(Cone.NONNEGATIVE, 1, linear, slice(0, linear))] * (linear > 0) + [
            block._replace(rows=slice(block.rows.start - p, block.rows.stop - p))
            for block in form.blocks
            if block.cone > Cone.NONNEGATIVE
        ]
        self.e = joined(
            [np.repeat(ALGEBRA[b.cone].identity(b.dimension), b.count_) for b in self.blocks]
        )
        self.degree = self.e.sum()
        # A variable that weighs little in the equations ranges far.
        weight = np.bincount(self.A.indices, self.A.data**2, len(form.slope))
        self.unit = np.sqrt(np.where(weight > 0, np.minimum(weight, 1), 1))
        self.free = np.bincount(self.G.indices, minlength=len(form.slope)) == 0
        self.shift = SHIFT
        self.system: NewtonSystem | NormalEquations
        if self.settings.long_rows:
            from acopf_lib.engines.interior import normal  # LAPACK is slow to import

            self.system = normal.NormalEquations(form.curvature, self.A, self.G)
        else:
            self.system = NewtonSystem(form, self.A, self.G, self.blocks, self.settings.workspace)

    def split(self, vector: Floats) -> list[Floats]:
        """Views of a vector like s, one for each block, with a column for each cone."""
        return [vector[block.rows].reshape(block.dimension, -1) for block in self.blocks]

    def pairs(self, s: Floats, z: Floats) -> list[Pair]:
        """Each block's Nesterov–Todd scaling at (s, z)."""
        parts = zip(self.blocks, self.split(s), self.split(z), strict=True)
        return [ALGEBRA[block.cone](s_part, z_part) for block, s_part, z_part in parts]

    def factorise(self, pairs: list[Pair]) -> None:
        """Factorise the Newton system for these scalings, with a small shift on its diagonal."""
        shift = np.full(len(self.free), self.shift)
        if self.free.any():  # their pivots must keep pace with the barrier's
            shift += self.free * max(float((pairs[0].s * pairs[0].z).mean()) / 100, FREE_SHIFT)
        self._factorise(pairs, shift * self.unit**2)

    def _factorise(self, pairs: list[Pair], primal_shift: Floats | float) -> None:
        weights = joined([pair.weights() for pair in pairs])
        deadline = self.settings.deadline
        self.system.factorise(weights, primal_shift, self.shift, RELATIVE_SHIFT, deadline)

    def has_stalled(self, distances: list[float], least_error: float) -> bool:
        """Whether the last iterations have failed to halve the distance to the optimum."""
        early = 4 if self.settings.start is None else 2  # a cold start can replace a poor warm one
        patience = PATIENCE * (1 if least_error < 1e-5 else early)
        return least_error < 1e-13 or no_progress(distances, patience, 0.5)

    def start(self) -> Vectors:
        """The point nearest the cones' centres, each cone pushed inside, with z along s⁻¹."""
        self._factorise(self.pairs(self.e, self.e), 1e-5)  # and not far from zero
        x, _ = self.system.solve(self.Gt @ (self.e - self.g), -self.a)
        s = self.G @ x + self.g
        for block, part in zip(self.blocks, self.split(s), strict=True):
            if block.enter_by_b:
                self._raise_b(block, part)
            else:
                self._push_inside(block, part)
        return self._centred(x, s, FIRST_PRODUCT)

    def start_near(self, start: Start) -> Vectors:
        """A neighbour's solution, moved into the cones as far as it is from solving this problem.

        Each product of s and z is raised to an equal share of a third of that point's duality gap.
        """
        x, (y, z) = start.x, np.split(start.z, [len(self.a)])
        s, form = self.G @ x + self.g, self.form
        if not form.count(Cone.SECOND_ORDER):
            return Vectors(x, y, *_inside_new_cuts(s, z))
        products = [part.sum(axis=0) for part in self.split(s * z)]
        gap = abs(y) @ abs(self.A @ x + self.a) + abs(joined(products)).sum()
        cost = abs((form.curvature * x / 2 + form.slope) @ x + form.constant)
        least = max(float(gap) / 3, LEAST_GAP * max(float(cost), 1e-2)) / self.degree
        blocks = zip(self.split(s - z), products, strict=True)
        moved = [smoothed(difference, np.maximum(own, least)) for difference, own in blocks]
        return Vectors(x, y, joined([s for s, _ in moved]), joined([z for _, z in moved]))

    def _centred(self, x: Floats, s: Floats, product: float) -> Vectors:
        """The point with z = product · s⁻¹, and no multipliers on the equations."""
        parts = zip(self.pairs(s, self.e), self.split(np.zeros(len(s))), strict=True)
        z = joined([pair.centring(product, no_step, no_step) for pair, no_step in parts])
        return Vectors(x, np.zeros(len(self.a)), s, z)

    def _push_inside(self, block: Block, s: Floats) -> None:
        cone = ALGEBRA[block.cone]
        s += cone.identity(block.dimension) * np.maximum(1 - cone.least_eigenvalue(s), 0)

    def _raise_b(self, block: Block, s: Floats) -> None:
        """Push rotated cones (a + b, a − b, 2x, 2y) inside by b alone, since a stays near 1.

        Where little limits b it starts high: growing by orders of magnitude takes many short steps.
        """
        linear = self.G[: self.form.count(Cone.NONNEGATIVE)]
        weight = self.unit**2 + np.bincount(linear.indices, linear.data**2, len(self.unit))
        first = block.rows.start + np.arange(block.count_)
        b_range = abs(self.G[first] - self.G[first + block.count_]) @ weight**-0.5 / 2
        a = np.maximum((s[0] + s[1]) / 2, 0.5)
        b = ((s[2] ** 2 + s[3] ** 2) / 2 + 1 + b_range) / a
        s[0], s[1] = a + b, a - b


def _inside_new_cuts(s: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Slacks and multipliers for a linear program, further inside the more that rows are violated.

    A new cut may be violated by far and yet cost little, so its violation is no guide to its z.
    """
    margin = np.clip(np.sqrt(np.maximum(-s, 0).mean()), 0.005, 1)
    s = np.maximum(s, -0.3 * s) + margin
    return s, np.maximum(z, margin / np.maximum(s, 10))


class Linearisation:
    """The residuals at one point, and the Newton directions from it."""

    def __init__(self, problem: Problem, at: Vectors) -> None:
        self.problem, self.at, form = problem, at, problem.form
        self.equations = problem.A @ at.x + problem.a
        self.cones = problem.G @ at.x + problem.g - at.s
        self.marginal = form.curvature * at.x + form.slope
        self.gradient = self.marginal - problem.At @ at.y
        self.dual = self.gradient - problem.Gt @ at.z
        self.cost = (self.marginal + form.slope) @ at.x / 2 + form.constant
        self.complementarity = at.s @ at.z
        self.infeasibility = max(abs(self.equations).max(), abs(self.cones).max())
        from_residuals = abs(at.y @ self.equations) + abs(at.z @ self.cones) + abs(at.x @ self.dual)
        self.gap = self.complementarity + from_residuals
        relative_gap = self.gap / max(abs(self.cost), 1e-2)
        self.error = float(np.maximum(relative_gap, self.infeasibility / 1e3))

    def diverges(self) -> bool:
        """Whether the multipliers have grown along a ray that suggests infeasibility."""
        at, problem = self.at, self.problem
        gain = -(problem.a @ at.y + problem.g @ at.z)
        return bool(gain > 100 * (1 + abs(self.marginal - self.dual) @ (1 + abs(at.x))))

    def factorise(self) -> None:
        """Scale the cones at this point and factorise, as every direction requires."""
        self.pairs = self.problem.pairs(self.at.s, self.at.z)
        self.problem.factorise(self.pairs)
        self.weighted = self.weigh(self.cones)

    def weigh(self, ds: Floats) -> Floats:
        """D ds, over all blocks."""
        parts = zip(self.pairs, self.problem.split(ds), strict=True)
        return joined([pair.weigh(part) for pair, part in parts])

    def centring(self, target: float, predictor: Vectors) -> Floats:
        """Mehrotra's correction for the predictor, over all blocks."""
        return joined([pair.centring(target, ds, dz) for pair, ds, dz in self._by_block(predictor)])

    def recentring(self, target: float, step: Vectors, primal: float, dual: float) -> Floats:
        """Gondzio's correction for a step of these trial lengths, over all blocks."""
        blocks = self._by_block(step)
        return joined([pair.recentring(target, primal * ds, dual * dz) for pair, ds, dz in blocks])

    def direction(self, centring: Floats | float) -> Vectors:
        """The Newton direction with this centring term. With 0 it is the predictor."""
        problem = self.problem
        top = problem.Gt @ (centring - self.weighted) - self.gradient
        dx, dy = problem.system.solve(top, -self.equations)
        ds = problem.G @ dx + self.cones
        return Vectors(dx, dy, ds, centring - self.at.z - self.weigh(ds))

    def refined(self, step: Vectors) -> Vectors:
        """Correct a direction for rounding, until its own error no longer limits progress.

        `noise` is then the size of that error, as a share of the residuals that it should remove.
        """
        problem, best, least = self.problem, step, np.inf
        dual_size = max(abs(self.dual / problem.unit).max(), 1e-10)
        for _ in range(REFINEMENTS + 1):
            top = problem.At @ step.y + problem.Gt @ step.z
            top -= problem.form.curvature * step.x + self.dual
            bottom = -self.equations - problem.A @ step.x
            error = max(
                abs(top / problem.unit).max() / dual_size,
                abs(bottom).max() / max(self.infeasibility, 1e-8),
            )
            if not error < least / 2:
                break
            best, least = step, error
            if error < 0.1:
                break
            dx, dy = problem.system.solve(top, bottom)
            ds = problem.G @ dx
            step = step.moved(Vectors(dx, dy, ds, -self.weigh(ds)), 1, 1)
        self.noise = least
        return best

    def max_step(self, step: Vectors) -> Floats:
        """The primal and the dual multiple of a step that reach a boundary."""
        inverses = [pair.inverse_max_step(ds, dz) for pair, ds, dz in self._by_block(step)]
        return np.asarray(1 / np.maximum(np.max(inverses, axis=0), 1e-3))

    def _by_block(self, step: Vectors) -> list[tuple[Pair, Floats, Floats]]:
        split = self.problem.split
        return list(zip(self.pairs, split(step.s), split(step.z), strict=True))
