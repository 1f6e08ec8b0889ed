"""The local solvers by name, and one search by either that cannot take the run down with it."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from acopf_lib.base.errors import InputError, is_installed, require
from acopf_lib.dispatch.heuristics import Task, search
from acopf_lib.dispatch.starts import Polar
from acopf_lib.runtime import child_process

_TITLES = {"interior": "the interior-point solver", "ipopt": "Ipopt"}


def solvers_named(choice: str) -> list[str]:
    """The solvers to try, in order. `auto` is ours, and then Ipopt if it is installed."""
    if choice == "auto":
        return ["interior"] + ["ipopt"] * is_installed("casadi")
    if choice not in _TITLES:
        raise InputError(f"no dispatch solver {choice!r}; choose from auto, {', '.join(_TITLES)}")
    if choice == "ipopt":
        require("casadi", "the dispatch solver ipopt")
    return [choice]


def local_solution(
    task: Task, deadline: float, say: Callable[[str], None], start: str
) -> Polar | None:
    """The point that the task's solver reaches. `start` names the task's, for a warning."""
    try:
        if task.solver == "interior":
            return search(task, deadline, say)
        # Only a child process can be stopped inside Ipopt, and only the child loads casadi.
        name = f"{search.__module__}:{search.__name__}"
        point: Polar | None = child_process.call(
            name, task, deadline, deadline=deadline, report=say
        )
    except TimeoutError:
        return None
    except InputError:
        raise
    except Exception as error:  # whatever it is, the bound and the next try remain
        kind = "" if isinstance(error, child_process.SolverError) else f"{type(error).__name__}: "
        message = f"{_TITLES[task.solver]} failed from the {start} start: {kind}{error}"
        warnings.warn(message, RuntimeWarning, 4)
        return None
    return point
