"""The key of a run: a digest of the case's content, the settings, the code and the method."""

from __future__ import annotations

import ast
import dis
import inspect
import textwrap
from collections.abc import Callable, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from acopf_lib.grid.case import Case
from acopf_lib.runtime.fingerprints import fingerprint, keyed_fields

METHOD_VERSION = 1  # raise it when a change to the library outdates the stored runs


def run_key(experiment: Callable[..., Any], case: Case, settings: Mapping[str, Any]) -> str:
    """The digest that names a stored run. The case's name is no part of it."""
    content = {name: value for name, value in keyed_fields(case).items() if name != "name"}
    return fingerprint([METHOD_VERSION, content, settings, _code(experiment, {})], _plain)[:16]


def _plain(value: Any) -> Any:
    """A notebook's function counts by its code, and a library's by its name."""
    if isinstance(value, FunctionType) and value.__module__ == "__main__":
        return _code(value, {})
    if isinstance(value, type | ModuleType) or inspect.isroutine(value):
        return value.__name__.encode()
    raise TypeError(
        f"a run cannot be keyed by a {type(value).__name__}: an experiment may use only its "
        "case, its settings, and its notebook's functions and constants"
    )


def _code(function: Callable[..., Any], found: dict[str, Any]) -> dict[str, Any]:
    """The function's source, and the functions and constants of its notebook that it uses."""
    assert isinstance(function, FunctionType), "an experiment is a plain function"
    found[function.__qualname__] = _source(function), function.__defaults__, function.__kwdefaults__
    used = {n: function.__globals__[n] for n in _names(function.__code__) & {*function.__globals__}}
    for name, value in (used | dict(inspect.getclosurevars(function).nonlocals)).items():
        if isinstance(value, FunctionType) and value.__module__ == function.__module__:
            if value.__qualname__ not in found:
                _code(value, found)
        elif not callable(value):
            found[name] = value
    return found


def _names(code: CodeType) -> set[str]:
    """The global names that `code` reads, its comprehensions and inner functions included."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return names.union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _source(function: FunctionType) -> str:
    """Without layout, comments and the docstring, so that rewording outdates no run."""
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    if isinstance(definition, ast.FunctionDef) and ast.get_docstring(definition):
        del definition.body[0]
    return ast.unparse(definition)
