"""The key of a run: a digest of the case's content, the settings, the code and the method."""

from __future__ import annotations

import ast
import dataclasses
import dis
import hashlib
import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from acopf_lib.grid.case import Case

METHOD_VERSION = 1  # raise it when a change to the library outdates the stored runs


def run_key(experiment: Callable[..., Any], case: Case, settings: Mapping[str, Any]) -> str:
    content = {f.name: getattr(case, f.name) for f in dataclasses.fields(case) if f.name != "name"}
    digest = hashlib.sha256()
    for part in _parts([METHOD_VERSION, content, settings, _code(experiment, {})]):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Mapping):
        yield from _parts(sorted(value.items(), key=lambda item: repr(item[0])))
    elif isinstance(value, list | tuple | range | np.ndarray):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, FunctionType) and value.__module__ == "__main__":
        yield from _parts(_code(value, {}))
    elif isinstance(value, type | ModuleType) or inspect.isroutine(value):
        yield value.__name__.encode()
    elif dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        yield from _parts({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif value is None or isinstance(value, str | int | float | complex):
        yield repr(value).encode()
    else:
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
