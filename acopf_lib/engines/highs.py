"""HiGHS: linear and quadratic programs only. Best on small ones."""

from __future__ import annotations

import highspy
import numpy as np

from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status
from acopf_lib.grid.errors import InputError
from acopf_lib.models.program import Cone

_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Status.TIME_LIMIT,
}


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """HiGHS's row duals have our sign: positive on an active lower limit."""
    if any(block.cone > Cone.NONNEGATIVE for block in form.blocks):
        raise InputError("the engine highs has no cones; use it with the method 'cuts'")
    (m, n), matrix = form.matrix.shape, form.matrix
    free = np.full(n, highspy.kHighsInf)
    upper = np.where(np.arange(m) < form.count(Cone.ZERO), -form.offset, highspy.kHighsInf)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", settings.seconds_left)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.addVars(n, -free, free)
    highs.changeColsCost(n, np.arange(n), form.slope)
    added = highs.addRows(
        m, -form.offset, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    if added == highspy.HighsStatus.kError:  # it would go on to solve without any rows
        return Iterate(Status.FAILED, message="it refuses coefficients of 1e15 and more")
    if len(curved := np.flatnonzero(form.curvature)):
        starts = np.searchsorted(curved, np.arange(n + 1))
        triangular = highspy.HessianFormat.kTriangular
        highs.passHessian(n, len(curved), triangular, starts, curved, form.curvature[curved])
    highs.run()
    outcome, solution = highs.getModelStatus(), highs.getSolution()
    status, message = _STATUS.get(outcome, Status.INACCURATE), highs.modelStatusToString(outcome)
    if not (solution.value_valid and solution.dual_valid):
        return Iterate(Status.FAILED if status is Status.INACCURATE else status, message=message)
    return Iterate(
        status, np.array(solution.col_value), np.array(solution.row_dual), message=message
    )
