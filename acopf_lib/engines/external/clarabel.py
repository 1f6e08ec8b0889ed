"""Clarabel: a homogeneous interior-point method, so it recognises infeasibility."""

from __future__ import annotations

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, diags

from acopf_lib.algebra.program import Cone
from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status

_STATUS = {
    "Solved": Status.SOLVED,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "MaxTime": Status.TIME_LIMIT,
}


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """Clarabel's form is b − Ax in the cones."""
    cones = [
        clarabel.ZeroConeT(form.count(Cone.ZERO)),
        clarabel.NonnegativeConeT(form.count(Cone.NONNEGATIVE)),
    ]
    for block in form.blocks:
        if block.cone is Cone.SECOND_ORDER:
            cones += [clarabel.SecondOrderConeT(block.dimension)] * block.count_
    options = clarabel.DefaultSettings()
    options.verbose, options.max_threads = False, 1
    options.time_limit = settings.seconds_left
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = min(settings.tolerance, 1e-8)
    order = form.cone_major()
    result = clarabel.DefaultSolver(
        csc_matrix(diags(form.curvature)),
        form.slope,
        csc_matrix(-form.matrix[order]),
        form.offset[order],
        cones,
        options,
    ).solve()
    z = np.empty(len(order))
    z[order] = result.z
    status = _STATUS.get(str(result.status), Status.INACCURATE)
    return Iterate(status, np.array(result.x), z, result.iterations, str(result.status))
