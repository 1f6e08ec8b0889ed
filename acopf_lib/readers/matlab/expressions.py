"""The values of expressions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acopf_lib.readers.matlab import functions, matrices, operators
from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.matrices import Matrix, Subscripts, cell, is_cell, matrix, scalar
from acopf_lib.readers.matlab.parser import Function, Node, Program

RowLines = Callable[[], list[int]]

# These could change any variable, so they are refused even where their result is never used.
_RUN_CODE = {"eval", "evalc", "evalin", "assignin", "system", "unix", "dos"}


class Host:
    """What the files and functions of one case share. A subclass adds functions and files."""

    def __init__(self) -> None:
        self.budget, self.depth = Budget(), 0
        self.entered: set[Function] = set()

    def call(self, name: str, arguments: list[Any], count: int, caller: Evaluator) -> list[Any]:
        """The results of a function that the file does not define, of which `count` are wanted."""
        return functions.call(name, arguments, count, self.budget)


@dataclass(frozen=True)
class Handle:
    """An anonymous function, with the variables as they were when it was made."""

    function: Function
    captured: dict[str, Any]


def known(value: Any) -> Any:
    """The value of a variable or field, unless it could not be computed."""
    if isinstance(value, UnsupportedError):
        raise UnsupportedError(value.cause, value.line)
    return value


class Evaluator(ABC):
    """Computes expressions from one set of variables.

    `owned` holds the matrices that have one name only, and so may be changed in place.
    """

    def __init__(self, host: Host, program: Program) -> None:
        self.host, self.program, self.budget = host, program, host.budget
        self.variables: dict[str, Any] = {}
        # Both go by id, and keep each array so that its id is not used again.
        self.owned: dict[int, Matrix] = {}
        self.origins: dict[int, tuple[Matrix, RowLines]] = {}
        self._ends: list[int] = []

    @abstractmethod
    def apply(
        self, function: Function, arguments: list[Any], count: int, captured: dict[str, Any]
    ) -> list[Any]:
        """Call a function of this file."""

    def row_lines(self, value: Any) -> list[int]:
        """The line on which each row of a matrix was written; empty if it was computed."""
        return self.origins[id(value)][1]() if id(value) in self.origins else []

    def value(self, node: Node) -> Any:
        """What an expression evaluates to. An error gains the expression's line."""
        if node.kind == "number":  # these two are most of what a loop evaluates
            return node.value
        if node.kind == "name" and type(found := self.variables.get(node.value)) in (
            np.ndarray,
            dict,
        ):
            return found
        try:
            return self._evaluate(node)
        except MatlabError as error:
            raise type(error)(error.cause, error.line or node.line) from None

    def values(self, node: Node, count: int) -> list[Any]:
        """At least `count` results. Only a call has more than one."""
        head = node.parts[0] if node.kind == "index" else node
        if head.kind == "name" and self._is_function(head.value):
            results = self._call(head.value, [self.value(a) for a in node.parts[1:]], count)
        else:
            results = [self.value(node)]
        if len(results) < count:
            raise UnsupportedError(f"{count} results are needed here, but {len(results)} are known")
        return results

    def subscripts(self, array: Matrix, arguments: Sequence[Node]) -> Subscripts:
        """The values of the indices into `array`, in which `end` means its extent."""
        subscripts = []
        for node, end in zip(arguments, matrices.extents(array, len(arguments)), strict=True):
            self._ends.append(end)
            try:
                subscripts.append(None if node.kind == "all" else matrix(self.value(node)))
            finally:
                self._ends.pop()
        return subscripts

    def field_name(self, node: Node) -> str:
        """The field that `s.name` or `s.(expression)` names."""
        if node.kind not in ("field", "named field"):
            raise UnsupportedError("arrays of structs and nested cell arrays are not read")
        name = node.value or self.value(node.parts[1])
        if not isinstance(name, str):
            raise MatlabError("the name of a field must be text")
        return name

    def _evaluate(self, node: Node) -> Any:
        budget, value, parts = self.budget, node.value, node.parts
        match node.kind:
            case "text":
                return value
            case "name" if value in self.variables:
                return known(self.variables[value])
            case "field" | "named field":
                struct, name = matrices.struct_of(self.value(parts[0])), self.field_name(node)
                if name not in struct:
                    raise MatlabError(f"there is no field {name[:40]}")
                return known(struct[name])
            case "index" if parts[0].kind != "name" or not self._is_function(parts[0].value):
                return self._indexed(*parts)
            case "binary" if value in ("&&", "||"):
                return np.array([[self._short_circuit(value, parts)]])
            case "binary":
                return operators.binary(value, self.value(parts[0]), self.value(parts[1]), budget)
            case "name" if value == "end" and self._ends:
                return np.array([[float(self._ends[-1])]])
            case "name" | "index":
                return self.values(node, 1)[0]
            case "table":
                budget.charge(*value.values.shape)
                self.origins[id(value.values)] = value.values, value.row_lines
                return value.values
            case "unary":
                return operators.unary(value, self.value(parts[0]), budget)
            case "range":
                first, *step, last = (scalar(self.value(part)) for part in parts)
                return operators.colon(first, step[0] if step else 1.0, last, budget)
            case "[" | "{":
                return self._concatenation(parts, cells=node.kind == "{")
            case "content":
                return matrices.content(self._indexed(*parts))
            case "handle":
                budget.charge(len(self.variables), effort=5)
                return Handle(value, dict(self.variables))
            case "unsupported":
                raise UnsupportedError(f"{value} are not read")
        raise UnsupportedError("a lone colon can only index a matrix that exists")

    def _indexed(self, whole: Node, *arguments: Node) -> Matrix:
        array = matrix(self.value(whole))
        return matrices.selected(array, self.subscripts(array, arguments), self.budget)

    def _short_circuit(self, symbol: str, sides: Sequence[Node]) -> bool:
        decide = all if symbol == "&&" else any
        return decide(scalar(self.value(side)) for side in sides)

    def _is_function(self, name: str) -> bool:
        if name == "end":
            return not self._ends
        return name not in self.variables or isinstance(self.variables[name], Handle)

    def _call(self, name: str, arguments: list[Any], count: int) -> list[Any]:
        if handle := self.variables.get(name):
            self.budget.charge(len(handle.captured), effort=5)
            return self.apply(handle.function, arguments, count, handle.captured)
        if name in self.program.functions:
            return self.apply(self.program.functions[name], arguments, count, {})
        if name in _RUN_CODE:
            raise MatlabError(f"{name} would run other code, so it is not read")
        match name, arguments:
            case "exist", [str(variable), str("var")]:
                return [np.array([[float(variable in self.variables)]])]
        return self.host.call(name, arguments, count, self)

    def _concatenation(self, rows: Sequence[Node], *, cells: bool) -> Any:
        values = [[self.value(part) for part in row.parts] for row in rows]
        self.budget.step(8)
        if not cells and len(rows) == 1 and all(isinstance(value, str) for value in values[0]):
            return matrices.joined_text(values[0], self.budget)
        joined = (
            (row.line, self._row(v, row.line, cells)) for row, v in zip(rows, values, strict=True)
        )
        blocks = [(line, block) for line, block in joined if block.size]
        widths = Counter(block.shape[1] for _, block in blocks)
        for number, (line, block) in enumerate(blocks if len(widths) > 1 else [], 1):
            if block.shape[1] != (usual := widths.most_common(1)[0][0]):
                cause = f"row {number} has {block.shape[1]} columns, but other rows have {usual}"
                raise MatlabError(cause, line)
        whole = matrices.joined([block for _, block in blocks], 0, self.budget)
        lines = [line for line, _ in blocks]
        if len(lines) == len(whole):
            self.origins[id(whole)] = whole, lambda: lines
        return whole

    def _row(self, values: list[Any], line: int, cells: bool) -> Matrix:
        texts = sum(isinstance(value, str) for value in values)
        if texts and not cells and not any(map(is_cell, values)):
            if texts < len(values):
                raise UnsupportedError("text cannot stand in a row of a matrix", line)
            values = [matrices.joined_text(values, self.budget)]
        parts = [cell(v) if cells or isinstance(v, str) else matrix(v) for v in values]
        return matrices.joined(parts, 1, self.budget)
