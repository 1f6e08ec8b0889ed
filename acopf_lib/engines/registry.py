"""The engines by name."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from importlib.util import find_spec

from acopf_lib.engines import interior, isolated
from acopf_lib.engines.form import STOPPED, Engine, Iterate, Settings, StandardForm, Status
from acopf_lib.grid.errors import missing_package

ENGINES = ("interior", "qoco", "clarabel", "highs", "gurobi")
AUTO = ("interior", "qoco", "clarabel")  # tried in this order until a certificate is good
_OPTIONAL = {"highs": "highspy", "gurobi": "gurobipy"}


def first_answer(
    names: Sequence[str], form: StandardForm, settings: Settings, answers: Collection[Status]
) -> tuple[str, Iterate]:
    """The first engine that ends with one of `answers` or is stopped, or else the last."""
    for name in names:
        end = engine_named(name)(form, settings)
        if end.status in (*answers, *STOPPED) or not settings.seconds_left:
            break
    return name, end


def engine_named(name: str) -> Engine:
    if name == "interior":
        return interior.solve
    if name in _OPTIONAL and find_spec(_OPTIONAL[name]) is None:
        raise missing_package(_OPTIONAL[name], f"the engine {name}")
    return partial(isolated.solve, f"acopf_lib.engines.{name}")
