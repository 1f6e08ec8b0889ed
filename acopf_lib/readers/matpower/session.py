"""What a case file can reach beyond MATLAB itself: MATPOWER's functions, and other files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.errors import InputError
from acopf_lib.readers.matlab import binary
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.expressions import Evaluator, Host, known
from acopf_lib.readers.matlab.interpreter import Interpreter
from acopf_lib.readers.matlab.literals import plain_table
from acopf_lib.readers.matlab.parser import Program, parse
from acopf_lib.readers.matpower import functions
from acopf_lib.readers.matpower.format import COLUMNS, PANDAPOWER_BRANCH_FIELDS
from acopf_lib.readers.stock import stock_file
from acopf_lib.readers.text import decode, read_bytes

MAX_FILES = 64

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_NEEDED_FIELDS = ("version", "baseMVA", *COLUMNS, *PANDAPOWER_BRANCH_FIELDS)


class Session(Host):
    """The reading of one case. `files` holds the content of each other file that it read."""

    def __init__(self) -> None:
        super().__init__()
        self.files: dict[Path, Program | dict[str, Any] | str] = {}
        self._running: list[Path] = []
        self._folders: list[Path] = []

    def run_case(self, text: str, path: Path | None) -> tuple[dict[str, Any], Interpreter]:
        """The struct that a function returns or a script leaves."""
        self._running += [path.resolve()] if path else []
        interpreter = self._run(parse(text), [])
        fields = _returned(interpreter)
        for name in _NEEDED_FIELDS:
            known(fields.get(name))
        return fields, interpreter

    def first_output(self, path: Path, usual: str) -> Any:
        """What a function returns first, or what a script leaves under the usual name."""
        with self._opened(path) as program:
            if not isinstance(program, Program):
                raise MatlabError("it is not a function or a script")
            variables = self._run(program, []).variables
            return known(variables.get([*program.main.outputs, usual][0]))

    def call(self, name: str, arguments: list[Any], count: int, caller: Evaluator) -> list[Any]:
        """Look for a function in MATPOWER, then in MATLAB, then among the files."""
        if name in functions.NAMES:
            return functions.call(name, arguments, count, caller)
        match name, arguments:
            case "loadcase", [str(file)] if count < 2:
                return [functions.as_version_2(self._case(file), file[-200:], self.budget)]
            case "loadcase", [dict(struct)] if count < 2:
                return [functions.as_version_2(struct, "the struct", self.budget)]
            case "load" | "csvread" | "dlmread" | "readmatrix", [str(file)]:
                return self._load(file, count, caller)
            case "feval" | "run", [str(file), *rest]:
                return self._call_file(self._locate(file, ".m"), rest, count, caller)
            case "mfilename", [] | [str("fullpath")] if self._running:
                here = self._running[-1]
                return [str(here.with_suffix("")) if arguments else here.stem]
            case "addpath", [str(folder), *_] if self._running:
                self.budget.step(50)
                self._folders.insert(0, self._running[-1].parent / folder)
                return []
        try:
            return super().call(name, arguments, count, caller)
        except UnsupportedError:
            if path := self._find(name, ".m"):
                return self._call_file(path, arguments, count, caller)
            raise

    def _run(
        self, program: Program, arguments: list[Any], variables: dict[str, Any] | None = None
    ) -> Interpreter:
        interpreter = Interpreter(self, program)
        interpreter.variables = {} if variables is None else variables
        interpreter.enter(program.main, arguments)
        return interpreter

    def _call_file(
        self, path: Path, arguments: list[Any], count: int, caller: Evaluator
    ) -> list[Any]:
        with self._opened(path) as program:
            if not isinstance(program, Program):
                raise MatlabError("it is not a function or a script")
            if program.is_script:
                self._run(program, arguments, caller.variables)
                return []
            return self._run(program, arguments).results(program.main, count)

    def _case(self, name: str) -> dict[str, Any]:
        with self._opened(self._locate(name, ".mat", ".m")) as content:
            if isinstance(content, str):
                raise MatlabError("loadcase reads only .m and .mat files")
            if isinstance(content, Program):
                return _returned(self._run(content, []))
            return case_among(content)

    def _load(self, name: str, count: int, caller: Evaluator) -> list[Any]:
        path = self._locate(name, ".mat")
        loaded: Any
        with self._opened(path) as content:
            if isinstance(content, dict):
                variables = loaded = content
            elif isinstance(content, str) and (table := plain_table(f"[{content}\n]", 0, 1)):
                self.budget.charge(len(content), effort=5)
                loaded = table[1].values
                variables = {path.stem: loaded}
            else:
                raise UnsupportedError("it is not a MAT-file or a table of plain numbers")
        if not count:
            caller.variables.update(variables)
        return [loaded]

    def _locate(self, name: str, *suffixes: str) -> Path:
        if path := self._find(name, *suffixes):
            return path
        raise MatlabError(f"{name[:200]!r} is neither a file beside this one nor a stock case")

    def _find(self, name: str, *suffixes: str) -> Path | None:
        """A file beside the one that is running, or in an added folder, or else a stock case."""
        name = name[:4096].replace("\\", "/")
        names = [name] if Path(name).suffix else [name + suffix for suffix in suffixes]
        folders = [*(path.parent for path in self._running[::-1]), *self._folders]
        self.budget.step(50 * len(folders))
        for path in (folder / file for folder in folders for file in names):
            if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a long name)
                return path.resolve()
        self.budget.step(3000 * name.startswith(("case", "pglib")))
        try:
            return stock_file(name.removesuffix(".m"))
        except InputError as error:
            raise MatlabError(str(error)) from None

    @contextmanager
    def _opened(self, path: Path) -> Iterator[Program | dict[str, Any] | str]:
        """The content of a file, whose name goes in front of any error."""
        if path in self._running:
            circle = " → ".join(p.name for p in [*self._running[self._running.index(path) :], path])
            raise MatlabError(f"a file cannot begin from itself: {circle}")
        self._running.append(path)
        try:
            if path not in self.files:
                self.files[path] = self._content(path)
            yield self.files[path]
        except MatlabError as error:
            raise type(error)(f"{path.name}: {error}") from None
        except InputError as error:
            raise MatlabError(str(error)) from None
        finally:
            self._running.pop()

    def _content(self, path: Path) -> Program | dict[str, Any] | str:
        if len(self.files) >= MAX_FILES:
            raise MatlabError(f"a case may read at most {MAX_FILES} other files")
        content = read_bytes(path, path.name)
        if binary.is_mat(content):
            return dict(_as_values(binary.variables(content, self.budget)))
        text = decode(content, path.name)
        return parse(text) if path.suffix == ".m" else text


def case_among(variables: dict[str, Any]) -> dict[str, Any]:
    """`mpc`, or else the only struct with a bus table, or else the variables themselves."""
    cases = {k: v for k, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if "mpc" in cases:
        return cases["mpc"]
    known(variables.get("mpc"))
    if "bus" in variables:  # PYPOWER saves its `order` struct, which has a bus field, beside these
        return variables
    for value in variables.values():  # any of them may be the case
        known(value)
    if len(cases) > 1:
        raise MatlabError(f"it holds {len(cases)} cases; name the one to read mpc")
    return next(iter(cases.values()), variables)


def _returned(interpreter: Interpreter) -> dict[str, Any]:
    variables, outputs = interpreter.variables, interpreter.program.main.outputs
    if not outputs:
        return case_among(variables)
    if isinstance(first := known(variables.get(outputs[0])), dict):
        return first
    if len(outputs) < 4:
        cause = f"its function does not return a struct in {outputs[0]}"
        raise MatlabError(f"it is not a MATPOWER case: {cause}")
    returned = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
    return {"version": "1"} | {key: variables[out] for key, out in returned if out in variables}


def _as_values(stored: Any) -> Any:
    """What a MAT-file holds, in the forms that the interpreter computes with."""
    if isinstance(stored, dict):
        return {name: _as_values(value) for name, value in stored.items()}
    if isinstance(stored, list):
        return np.array(stored, object)[:, None]
    if isinstance(stored, np.ndarray) and stored.ndim == 2 and stored.dtype.kind != "c":
        if stored.dtype != object:
            return stored.astype(float)
        if all(isinstance(item, str) or not np.size(item) for item in stored.flat):
            return stored
    return stored if isinstance(stored, str) else UnsupportedError("this kind of array is not read")
