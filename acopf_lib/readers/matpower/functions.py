"""The functions of MATPOWER that a case file may call."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.expressions import Evaluator, known
from acopf_lib.readers.matlab.matrices import Matrix, is_number, numbers
from acopf_lib.readers.matpower.format import COLUMNS, CONSTANTS, INDEX_FUNCTIONS
from acopf_lib.readers.matpower.network import version_1_warnings
from acopf_lib.readers.matpower.struct import Struct, is_version_1, version_2_table

_TOGGLES = ("toggle_dcline", "toggle_reserves", "toggle_iflims", "toggle_softlims")
NAMES = {*INDEX_FUNCTIONS, *_TOGGLES, "define_constants", "idx_dcline", "isload", "scale_load"}


def call(name: str, arguments: list[Any], count: int, caller: Evaluator) -> list[Any]:
    """The results of one of `NAMES`."""
    caller.budget.step(50)
    match name, arguments:
        case "define_constants", []:
            caller.variables.update({key: _number(value) for key, value in CONSTANTS.items()})
            return []
        case _, [] if name in INDEX_FUNCTIONS:
            return [_number(CONSTANTS[constant]) for constant in INDEX_FUNCTIONS[name]]
        case "idx_dcline", []:
            return [{key: _number(column) for column, key in enumerate(COLUMNS["dcline"], 1)}]
        case "isload", [gen]:
            return [_is_load(gen, caller.budget)]
        case "toggle_dcline", [dict(mpc), str("on" | "off") as state]:
            return [{key: v for key, v in mpc.items() if key != "dcline" or state == "on"}]
        case _, [dict(mpc), str("off")] if name in _TOGGLES:
            return [mpc]
        case _, [_, str("on")] if name in _TOGGLES:
            raise UnsupportedError(f"{name} adds constraints that are not modelled")
        case "scale_load", [factor, dict(mpc)] if is_number(factor) and count == 1:
            bus = _table(mpc.get("bus"), "QD", caller.budget).copy()
            if not _is_load(mpc.get("gen"), caller.budget).any():
                bus[:, CONSTANTS["PD"] - 1 : CONSTANTS["QD"]] *= factor
                return [mpc | {"bus": bus}]
    raise UnsupportedError(f"this use of {name} is not read")


def as_version_2(fields: dict[str, Any], name: str, budget: Budget) -> dict[str, Any]:
    """A struct as `loadcase` returns it. `name` is what was loaded."""
    known(fields.get("version"))
    for field in ("baseMVA", "bus", "gen", "branch"):
        if known(fields.get(field)) is None:
            raise MatlabError(f"loadcase finds no {field} in {name}")
    struct = Struct(name, fields, pypower=False)
    budget.step(20)
    try:
        if not is_version_1(struct):
            return fields | {"version": "2"}
        budget.charge(np.size(fields["gen"]) + np.size(fields["branch"]), effort=3)
        budget.step(100)
        for loss in version_1_warnings(struct):
            warnings.warn(f"{name}: {loss}", InputWarning, stacklevel=2)
        return (
            fields | {"version": "2"} | {t: version_2_table(struct, t) for t in ("gen", "branch")}
        )
    except InputError as error:
        raise MatlabError(str(error)) from None


def _number(value: int) -> Matrix:
    return np.array([[float(value)]])


def _table(value: Any, last_column: str, budget: Budget) -> Matrix:
    if (table := numbers(known(value))).shape[1] < CONSTANTS[last_column]:
        raise MatlabError(f"the table has no column {last_column}")
    budget.charge(*table.shape)
    return table


def _is_load(value: Any, budget: Budget) -> Matrix:
    gen = _table(value, "PMIN", budget)
    return np.asarray(
        (gen[:, [CONSTANTS["PMIN"] - 1]] < 0) & (gen[:, [CONSTANTS["PMAX"] - 1]] == 0)
    )
