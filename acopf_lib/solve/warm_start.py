"""A starting point for a linear program, from the certificate of a neighbouring problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from acopf_lib.algebra.program import Constraint, Variable
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import Scaled, Start
from acopf_lib.models.model import Model
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.families import FAMILIES
from acopf_lib.proof.multipliers import Multipliers


def with_starts(periods: Sequence[Multipliers], point: Relaxed) -> list[Multipliers]:
    """The multipliers, with the solution that `starting_point` needs beside them."""
    return [
        {**period, "start_v": v, "start_power": power, "start_current": current}
        for period, v, power, current in zip(
            periods, point.v, point.power, point.current, strict=True
        )
    ]


def starting_point(model: Model, scaled: Scaled, periods: Sequence[Multipliers]) -> Start | None:
    """None unless `periods` hold a solution, and the multipliers of every kind of row.

    A certificate keeps no multipliers of tangents or of variables' limits. Those are what is left
    of the Lagrangian's gradient: on l for the tangents, and then on each variable for its limits.
    """
    if not periods or any("start_v" not in period for period in periods):
        return None
    if any(constraint.implied is not None for constraint in scaled.constraints):
        return None
    form, variables = scaled.form, model.program.variables
    x = np.concatenate([_value(variable, periods[variable.period]) for variable in variables])
    nearness = 1 / (abs(form.matrix @ x + form.offset) + 1e-9)
    z, unit = np.zeros(len(nearness)), scaled.row_scale / scaled.cost_scale
    rows = [np.arange(*ends) for ends in zip(scaled.starts, scaled.starts[1:], strict=False)]
    for constraint, k in zip(scaled.constraints, rows, strict=True):
        z[k] = unit[k] * _stored(model, constraint, periods[constraint.period], nearness[k])

    def rows_named(*names: str) -> Ints:
        named = [k for c, k in zip(scaled.constraints, rows, strict=True) if c.name in names]
        return np.concatenate([np.empty(0, int), *named])

    is_current = np.concatenate([np.full(len(v.where), v.name == "l") for v in variables])
    k = rows_named("tangent")
    on_current = form.matrix[k][:, is_current]  # one entry in each row
    gradient = (form.slope - form.matrix.T @ z)[is_current]
    share = _shares(on_current.indices, nearness[k])
    z[k] = share * np.maximum(gradient, 0)[on_current.indices] / on_current.data

    gradient = form.slope - form.matrix.T @ z
    x = _cheapest(model, form.curvature, gradient, x)
    k = rows_named("lower", "upper")
    z[k] = (
        np.maximum(form.matrix[k] @ (form.curvature * x + gradient), 0) * scaled.row_scale[k] ** 2
    )
    return Start(x, z)


def _value(variable: Variable, period: Multipliers) -> Floats:
    power = period.get("start_power", np.zeros(1))
    stored = {"v": period["start_v"], "p": power.real, "q": power.imag}
    stored["l"] = period.get("start_current", np.zeros(1))
    middle = np.clip([variable.lower, variable.upper], -10, 10).mean(axis=0)
    return np.asarray(np.clip(stored.get(variable.name, middle), variable.lower, variable.upper))


def _stored(model: Model, constraint: Constraint, period: Multipliers, nearness: Floats) -> Floats:
    """A family's multipliers in its rows' own units. A disc's go to the nearest of its cuts."""
    if constraint.name not in period:
        return np.zeros(len(constraint.rows))
    values = period[constraint.name][constraint.where]
    if constraint.normal is not None:
        return abs(values) * _shares(constraint.where, nearness)
    if FAMILIES[constraint.name].in_mw:
        values = values * model.horizon.case.base_mva
    return np.concatenate([values.real, values.imag][: constraint.dimension])


def _shares(owner: Ints, nearness: Floats) -> Floats:
    return nearness / np.bincount(owner, nearness)[owner]


def _cheapest(model: Model, curvature: Floats, gradient: Floats, x: Floats) -> Floats:
    """`x` with each control where the prices put it. One that they leave free stays as it is."""
    variables = model.program.variables
    is_control = np.concatenate([np.full(len(v.where), v.name == "control") for v in variables])
    lower, upper = model.program.column("lower"), model.program.column("upper")
    best = np.clip((1e-4 * x - gradient) / (curvature + 1e-4), lower, upper)
    return np.where(is_control, best, x)
