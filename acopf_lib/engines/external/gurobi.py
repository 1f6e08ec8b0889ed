"""Gurobi, the paper's solver: its barrier method without crossover."""

from __future__ import annotations

from collections.abc import Callable

import gurobipy as gp
import numpy as np
from gurobipy import GRB
from scipy.sparse import diags

from acopf_lib.algebra.program import Cone
from acopf_lib.base.errors import InputError
from acopf_lib.engines.form import Iterate, Mixed, Settings, StandardForm, Status

_STATUS = {
    GRB.OPTIMAL: Status.SOLVED,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.INF_OR_UNBD: Status.INFEASIBLE,  # see `_is_unbounded`
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
}


def solve(form: StandardForm, settings: Settings) -> Iterate:
    """Solve with Gurobi. A licence that is missing or too small raises InputError."""
    return _licensed(form, lambda model: _solve(model, form, settings))


def solve_mixed(form: StandardForm, settings: Settings, mixed: Mixed) -> Iterate:
    """The best point that branch and bound finds. The tolerance is a share of the cost."""

    def branch_and_bound(model: gp.Model) -> Iterate:
        x, _ = _loaded(model, form)
        x.VType, model.ObjCon = np.where(mixed.integer, GRB.INTEGER, GRB.CONTINUOUS), form.constant
        if mixed.start is not None:
            x[np.flatnonzero(mixed.integer)].Start = mixed.start
        model.Params.MIPGap, model.Params.NodeLimit = settings.tolerance, mixed.nodes
        model.Params.TimeLimit = settings.seconds_left
        model.optimize()
        if _is_unbounded(model):
            return Iterate(Status.FAILED, message="unbounded")
        return Iterate(
            _STATUS.get(model.Status, Status.INACCURATE), x.X if model.SolCount else None
        )

    return _licensed(form, branch_and_bound)


def _is_unbounded(model: gp.Model) -> bool:
    """A program that is "infeasible or unbounded" is solved again with no costs, to tell which."""
    if model.Status != GRB.INF_OR_UNBD:
        return bool(model.Status == GRB.UNBOUNDED)
    model.setObjective(gp.LinExpr())
    model.optimize()
    return bool(model.Status == GRB.OPTIMAL)


def _licensed(form: StandardForm, work: Callable[[gp.Model], Iterate]) -> Iterate:
    try:
        with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
            return work(model)
    except gp.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise InputError(_too_large(form)) from None
        if error.errno == GRB.Error.NO_LICENSE:
            raise InputError(
                f"Gurobi has no valid licence ({error}); the default engine needs none"
            ) from None
        return Iterate(Status.FAILED, message=str(error))


def _too_large(form: StandardForm) -> str:
    """The size as Gurobi counts it, with a variable for each entry of a cone."""
    cones = sum(block.count_ for block in form.blocks if block.cone is Cone.SECOND_ORDER)
    variables = len(form.slope) + form.count(Cone.SECOND_ORDER)
    quadratic = "cones" if cones else "quadratic costs" if form.curvature.any() else ""
    return (
        f"this model, with {variables} variables and {len(form.offset) + cones} constraints, is "
        "too large for Gurobi's size-limited licence"
        + f", which allows fewer variables with {quadratic}" * bool(quadratic)
        + ". The model of --method cuts has no cones, and may fit" * bool(cones)
        + ". A full licence has no limit, and the default engine needs no licence"
    )


def _loaded(model: gp.Model, form: StandardForm) -> tuple[gp.MVar, list[gp.MConstr]]:
    """Each entry of a cone gets a variable, so that its multiplier is that of a linear row."""
    x = model.addMVar(len(form.slope), lb=-GRB.INFINITY)
    cost = form.slope @ x
    model.setObjective(cost + x @ diags(form.curvature / 2) @ x if form.curvature.any() else cost)
    rows = []
    for block in form.blocks:
        left, right = form.matrix[block.rows] @ x, -form.offset[block.rows]
        if block.cone is Cone.SECOND_ORDER:
            s = model.addMVar((block.dimension, block.count_), lb=-GRB.INFINITY)
            s[0].LB = 0
            model.addConstr((s[1:] * s[1:]).sum(axis=0) <= s[0] * s[0])
            left = left - s.reshape(-1)
        rows.append(
            model.addConstr(left >= right if block.cone is Cone.NONNEGATIVE else left == right)
        )
    return x, rows


def _solve(model: gp.Model, form: StandardForm, settings: Settings) -> Iterate:
    x, rows = _loaded(model, form)
    model.Params.Method, model.Params.Crossover, model.Params.QCPDual = 2, 0, 1
    model.Params.BarHomogeneous, model.Params.NumericFocus = 1, 1
    model.Params.BarConvTol = model.Params.BarQCPConvTol = min(settings.tolerance, 1e-9)
    model.Params.TimeLimit = settings.seconds_left
    model.optimize()
    if _is_unbounded(model):
        return Iterate(Status.FAILED, message="unbounded")
    status, message = _STATUS.get(model.Status, Status.INACCURATE), f"status {model.Status}"
    try:
        return Iterate(
            status, x.X, np.concatenate([row.Pi for row in rows]), model.BarIterCount, message
        )
    except (AttributeError, gp.GurobiError):  # it has no solution, or no multipliers
        return Iterate(
            status if status in (Status.INFEASIBLE, Status.TIME_LIMIT) else Status.FAILED,
            message=message,
        )
