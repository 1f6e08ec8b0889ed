"""The engines by name."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from importlib import import_module

from acopf_lib.base.errors import require
from acopf_lib.engines import interior
from acopf_lib.engines.form import STOPPED, Engine, Iterate, Mixed, Settings, StandardForm, Status
from acopf_lib.runtime import child_process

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
    """The engine of this name. All but our own run in a child process, which can be stopped."""
    if name == "interior":
        return interior.solve
    if name in _OPTIONAL:
        require(_OPTIONAL[name], f"the engine {name}")
    return partial(_in_child, name)


def solve_mixed(engine: str, form: StandardForm, settings: Settings, mixed: Mixed) -> Iterate:
    """Branch and bound, by Gurobi if `engine` names it and otherwise by HiGHS."""
    name = "gurobi" if engine == "gurobi" else "highs"
    require(_OPTIONAL[name], "a schedule for units or storage")
    if (end := _in_child(name, form, settings, mixed)).status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return end


def _in_child(
    name: str, form: StandardForm, settings: Settings, mixed: Mixed | None = None
) -> Iterate:
    request = name, form, mixed, settings.tolerance, settings.deadline
    try:
        end: Iterate = child_process.call(
            f"{__name__}:_solve", *request, deadline=settings.deadline, report=settings.report
        )
    except TimeoutError:
        return Iterate(Status.TIME_LIMIT)
    except KeyboardInterrupt:
        return Iterate(Status.INTERRUPTED)
    except child_process.SolverError as error:
        return Iterate(Status.FAILED, message=str(error))
    return end


def _solve(
    name: str,
    form: StandardForm,
    mixed: Mixed | None,
    tolerance: float,
    deadline: float,
    report: Callable[[str], None],
) -> Iterate:
    engine = import_module(f"acopf_lib.engines.external.{name}")
    problem = form, Settings(tolerance, deadline, report=report)
    end: Iterate = engine.solve(*problem) if mixed is None else engine.solve_mixed(*problem, mixed)
    return end
