"""QOCO: quadratic costs over second-order cones. It does not detect infeasibility."""

from __future__ import annotations

import numpy as np
import qoco
from scipy.sparse import csc_matrix, diags

from acopf_lib.algebra.program import Cone
from acopf_lib.base.arrays import Floats
from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """QOCO's form is Ax = b and h − Gx in the cones. It has no time limit of its own."""
    order, p = form.cone_major(), form.count(Cone.ZERO)
    matrix, offset = -form.matrix[order], form.offset[order]
    sizes = [
        b.dimension for b in form.blocks if b.cone is Cone.SECOND_ORDER for _ in range(b.count_)
    ]
    solver = qoco.QOCO()
    solver.setup(
        n=len(form.slope),
        m=len(offset) - p,
        p=p,
        P=csc_matrix(diags(form.curvature)) if form.curvature.any() else None,
        c=form.slope,
        A=csc_matrix(matrix[:p]),
        b=offset[:p],
        G=csc_matrix(matrix[p:]),
        h=offset[p:],
        l=form.count(Cone.NONNEGATIVE),
        nsoc=len(sizes),
        q=sizes,
        abstol=settings.tolerance,
        reltol=settings.tolerance,
    )
    result = solver.solve()
    z = np.empty(len(offset))
    z[order] = np.r_[result.y, result.z]
    x = np.array(result.x)
    if result.status == "QOCO_SOLVED" and _breaks_weak_duality(form, x, z):
        return Iterate(Status.INFEASIBLE, x, z, result.iters, "its multipliers diverge")
    status = Status.SOLVED if result.status == "QOCO_SOLVED" else Status.INACCURATE
    return Iterate(status, x, z, result.iters, result.status)


def _breaks_weak_duality(form: StandardForm, x: Floats, z: Floats) -> bool:
    """Whether the Lagrangian at x is far above the cost, which no feasible x allows.

    QOCO's tolerances grow with its multipliers, so it can call a nearly feasible program solved.
    """
    cost = float((form.curvature * x / 2 + form.slope) @ x)
    return bool(-z @ (form.matrix @ x + form.offset) > 0.1 * max(abs(cost), 1))
