"""HiGHS: the simplex method for programs with no cones, and branch and bound for integer ones."""

from __future__ import annotations

import highspy
import numpy as np

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.engines.form import Iterate, Mixed, Settings, StandardForm, Status

FEASIBLE = 1e-9  # by how much a solution may violate a row
FIRST_TANGENTS = (-1e4, -1.0, 1.0, 1e4)  # in per unit; the far ones hold an output with no limits
FAN = (-0.5, 0.0, 0.5)
TANGENT_ROUNDS = 60  # each about quarters the distance to the best outputs

_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE,  # see `_ending`
    highspy.HighsModelStatus.kUnbounded: Status.FAILED,
    highspy.HighsModelStatus.kTimeLimit: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kSolutionLimit: Status.INACCURATE,  # also the limit on nodes
}
_REFUSED = Iterate(Status.FAILED, message="it refuses coefficients of 1e15 and more")


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """HiGHS's row duals have our sign: positive on an active lower limit."""
    if any(block.cone > Cone.NONNEGATIVE for block in form.blocks):
        raise InputError("the engine highs has no cones; use it with the method 'cuts'")
    (m, n), highs = form.matrix.shape, _loaded(form)
    if highs is None:
        return _REFUSED
    highs.setOptionValue("primal_feasibility_tolerance", FEASIBLE)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which restarts cheaply
    _Tangents(highs, form, settings).run(settings.tolerance)
    solution, (status, message) = highs.getSolution(), _ending(highs)
    if status is Status.FAILED or not (solution.value_valid and solution.dual_valid):
        return Iterate(Status.FAILED if status is Status.INACCURATE else status, message=message)
    x, z = np.array(solution.col_value)[:n], np.array(solution.row_dual)[:m]
    return Iterate(status, x, z, message=message)


def solve_mixed(form: StandardForm, settings: Settings, mixed: Mixed) -> Iterate:
    """The best point that branch and bound finds. The tolerance is a share of the cost."""
    highs, k = _loaded(form), np.flatnonzero(mixed.integer)
    if highs is None:
        return _REFUSED
    tangents = _Tangents(highs, form, settings)
    if form.curvature.any():  # most tangents are found at far less cost without the integers
        tangents.run(settings.tolerance / 100)
    highs.changeColsIntegrality(len(k), k, np.ones(len(k), np.uint8))
    highs.changeObjectiveOffset(form.constant)
    highs.setOptionValue("mip_rel_gap", settings.tolerance)
    highs.setOptionValue("mip_max_nodes", mixed.nodes)
    if mixed.start is not None:
        highs.setSolution(len(k), k.astype(np.int32), mixed.start)
    x, (status, message) = tangents.run(settings.tolerance / 2, len(k) > 0), _ending(highs)
    return Iterate(status, None if status is Status.FAILED else x, message=message)


def _ending(highs: highspy.Highs) -> tuple[Status, str]:
    """A program that is "infeasible or unbounded" is solved again with no costs, to tell which."""
    outcome, kinds = highs.getModelStatus(), highspy.HighsModelStatus
    if outcome == kinds.kUnboundedOrInfeasible:
        highs.changeColsCost(n := highs.getNumCol(), np.arange(n), np.zeros(n))
        highs.run()
        outcome = (
            kinds.kUnbounded if highs.getModelStatus() == kinds.kOptimal else highs.getModelStatus()
        )
    return _STATUS.get(outcome, Status.INACCURATE), highs.modelStatusToString(outcome).lower()


def _loaded(form: StandardForm) -> highspy.Highs | None:
    """None if HiGHS refuses the rows, since it would go on to solve without any."""
    (m, n), matrix = form.matrix.shape, form.matrix
    free = np.full(n, highspy.kHighsInf)
    upper = np.where(np.arange(m) < form.count(Cone.ZERO), -form.offset, highspy.kHighsInf)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.addVars(n, -free, free)
    highs.changeColsCost(n, np.arange(n), form.slope)
    added = highs.addRows(
        m, -form.offset, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    return None if added == highspy.HighsStatus.kError else highs


class _Tangents:
    """A variable in place of each x² in the cost, which tangents hold from below.

    HiGHS's own quadratic solver stalls on these programs. Its simplex method goes on from the last
    basis, so tangents are added at the solution until they miss next to none of the cost.
    """

    def __init__(self, highs: highspy.Highs, form: StandardForm, settings: Settings) -> None:
        self.settings = settings
        self.highs, self.slope, self.curved = highs, form.slope, np.flatnonzero(form.curvature)
        count, self.weight = len(self.curved), form.curvature[self.curved] / 2
        self.squares = len(form.slope) + np.arange(count)
        highs.addVars(count, np.zeros(count), np.full(count, highspy.kHighsInf))
        highs.changeColsCost(count, self.squares, self.weight)
        for x0 in FIRST_TANGENTS:
            self._add(np.arange(count), np.full(count, x0))

    def run(self, tolerance: float, mixed: bool = False) -> Floats | None:
        """Solve until the tangents miss no more than this share of the cost.

        Returns the last feasible point, which may be from before a time limit.
        """
        highs, curved, squares, weight = self.highs, self.curved, self.squares, self.weight
        x = None
        for left in range(TANGENT_ROUNDS, -1, -1):
            self._solve(mixed)
            if highs.getModelStatus() not in _STATUS:  # an old basis can mislead it
                highs.clearSolver()
                self._solve(mixed)
            value = np.array(highs.getSolution().col_value)
            if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
                x = value[: len(self.slope)]
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            x, missed = value[: len(self.slope)], value[curved] ** 2 - value[squares]
            cost, k = (
                self.slope @ x + weight @ value[squares],
                np.flatnonzero(missed > 2 * FEASIBLE),
            )
            if not left or weight[k] @ missed[k] <= tolerance * abs(cost):
                break
            # The tangents that meet under x touch √missed to each side, so that span is divided up.
            spread = np.outer(np.sqrt(missed[k]), FAN)
            self._add(np.repeat(k, len(FAN)), (value[curved[k], None] + spread).ravel())
        return x

    def _solve(self, mixed: bool) -> None:
        """The simplex method's clock counts all runs, and branch and bound's only this one."""
        spent = 0.0 if mixed else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent + self.settings.seconds_left)
        self.highs.run()

    def _add(self, k: Ints, x0: Floats) -> None:
        """square − 2 x₀ x ≥ −x₀²."""
        columns, values = np.c_[self.curved[k], self.squares[k]], np.c_[-2 * x0, np.ones(len(k))]
        upper, starts = np.full(len(k), highspy.kHighsInf), 2 * np.arange(len(k))
        self.highs.addRows(
            len(k), -(x0**2), upper, values.size, starts, columns.ravel(), values.ravel()
        )
