"""A starting point for the engine, from the certificate of a neighbouring problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from acopf_lib.algebra.program import Cone, Constraint, Variable
from acopf_lib.base.arrays import Floats, Ints
from acopf_lib.engines.form import Scaled, Start
from acopf_lib.grid.case import Case
from acopf_lib.models.model import Model
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.certificate import BY_ELEMENT
from acopf_lib.proof.families import FAMILIES
from acopf_lib.proof.multipliers import STARTS, Multipliers

_FAR = 1e5  # in per unit; it stands in for an infinite limit


def with_starts(periods: Sequence[Multipliers], point: Relaxed, case: Case) -> list[Multipliers]:
    """The multipliers, with the solution that `starting_point` needs beside them."""
    outputs = point.controls[:, case.controls.pg] + 1j * point.controls[:, case.controls.qg]
    solutions = zip(point.v, point.power, point.current, outputs, strict=True)
    return [
        {**period, **dict(zip(STARTS, solution, strict=True))}
        for period, solution in zip(periods, solutions, strict=True)
    ]


def interpolated(first: Multipliers, second: Multipliers, share: float) -> Multipliers:
    """The multipliers and the solution at this share of the way from one period to another."""
    names = first.keys() & second.keys() & BY_ELEMENT.keys()
    return {name: first[name] + share * (second[name] - first[name]) for name in names}


@np.errstate(all="ignore")  # a file may hold any numbers, and a poor start is given up
def starting_point(model: Model, scaled: Scaled, periods: Sequence[Multipliers]) -> Start | None:
    """None unless `periods` hold a solution, and the multipliers of every kind of row.

    A certificate keeps no multipliers of cones, tangents or variables' limits. Those are what is
    left of the Lagrangian's gradient: on l for the first two, and then on each variable.
    """
    if not periods or any("start_v" not in period for period in periods):
        return None
    if model.horizon.side_rows.variables:  # no values are stored for those
        return None
    if model.x.paper_cones or any(c.implied is not None for c in scaled.constraints):
        return None
    form, variables = scaled.form, model.program.variables
    x = np.concatenate([_value(model, v, periods[v.period]) for v in variables])
    slack = form.matrix @ x + form.offset
    nearness = 1 / (abs(slack) + 1e-9)
    z, unit = np.zeros(len(slack)), scaled.row_scale / scaled.cost_scale
    rows = [np.arange(*ends) for ends in zip(scaled.starts, scaled.starts[1:], strict=False)]
    for constraint, k in zip(scaled.constraints, rows, strict=True):
        z[k] = unit[k] * _stored(model, constraint, periods[constraint.period], nearness[k])

    def rows_named(*names: str) -> Ints:
        named = [k for c, k in zip(scaled.constraints, rows, strict=True) if c.name in names]
        return np.concatenate([np.empty(0, int), *named])

    is_current = np.concatenate([np.full(len(v.where), v.name == "l") for v in variables])
    on_l = np.maximum(form.slope - form.matrix.T @ z, 0) * is_current
    k = rows_named("tangent")
    tangents = form.matrix[k][:, is_current]  # one entry in each row
    share = _shares(tangents.indices, nearness[k])
    z[k] = share * on_l[is_current][tangents.indices] / tangents.data
    for constraint, k in zip(scaled.constraints, rows, strict=True):
        if constraint.name == "branch_cone":
            z[k] = _touching(slack[k].reshape(4, -1), form.matrix[k[: len(k) // 4]] @ on_l)

    gradient = form.slope - form.matrix.T @ z
    k = rows_named("lower", "upper")
    z[k] = (
        np.maximum(form.matrix[k] @ (form.curvature * x + gradient), 0) * scaled.row_scale[k] ** 2
    )
    k = rows_named("fixed")
    z[k] = form.matrix[k] @ gradient
    return Start(x, z)


def _value(model: Model, variable: Variable, period: Multipliers) -> Floats:
    if variable.name == "control" and "start_output" in period:
        return _pieces(model, variable, period)
    power = period.get("start_power", np.zeros(1))
    stored = {"v": period["start_v"], "p": power.real, "q": power.imag}
    stored["l"] = period.get("start_current", np.zeros(1))
    middle = np.clip([variable.lower, variable.upper], -10, 10).mean(axis=0)
    return np.asarray(np.clip(stored.get(variable.name, middle), variable.lower, variable.upper))


def _pieces(model: Model, pieces: Variable, period: Multipliers) -> Floats:
    """The generators' stored outputs, spread over the pieces of their costs, the cheapest first."""
    case, output = model.horizon.case, period["start_output"]
    total = np.zeros(len(case.controls))
    total[case.controls.pg], total[case.controls.qg] = output.real, output.imag
    low, high = np.clip([pieces.lower, pieces.upper], -_FAR, _FAR)
    least = model.x.controls.offset + np.bincount(pieces.where, low, len(total))
    _, first, owner = np.unique(pieces.where, return_index=True, return_inverse=True)
    before = np.cumsum(high - low) - (high - low)
    left = (total / case.base_mva - least)[pieces.where] - (before - before[first][owner])
    return np.asarray(np.clip(low + left, low, high))


def _touching(slack: Floats, on_l: Floats) -> Floats:
    """Multipliers of the cones (u + l, u − l, 2p, 2q): `on_l` times the tangent at S / u."""
    d = (slack[2] + 1j * slack[3]) / np.maximum(slack[0] + slack[1], 1e-9)
    return np.ravel(on_l * [(abs(d) ** 2 + 1) / 2, (abs(d) ** 2 - 1) / 2, -d.real, -d.imag])


def _stored(model: Model, constraint: Constraint, period: Multipliers, nearness: Floats) -> Floats:
    """A family's multipliers in its rows' own units. A disc's go to the nearest of its cuts."""
    if constraint.name not in period:
        return np.zeros(len(constraint.rows))
    values = period[constraint.name][constraint.where]
    if FAMILIES[constraint.name].in_mw:
        values = values * model.horizon.case.base_mva
    if constraint.normal is not None:
        return abs(values) * _shares(constraint.where, nearness)
    if constraint.cone is Cone.SECOND_ORDER:
        return np.concatenate([abs(values), values.real, values.imag])
    return np.concatenate([values.real, values.imag][: constraint.dimension])


def _shares(owner: Ints, nearness: Floats) -> Floats:
    return nearness / np.bincount(owner, nearness)[owner]
