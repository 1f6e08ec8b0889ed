"""Runs a parsed file. It has no loops, and reaches nothing outside its own variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from acopf_lib.grid.matlab import functions, matrices
from acopf_lib.grid.matlab.errors import MatlabError
from acopf_lib.grid.matlab.matrices import Budget, Matrix, Subscripts, matrix, scalar
from acopf_lib.grid.matlab.parser import Node

RowLines = Callable[[], list[int]]


class Interpreter:
    """`index_functions` gives the constants, in order, that functions like idx_bus return."""

    def __init__(self, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        self.variables: dict[str, Any] = {}
        self._index_functions = index_functions
        self._budget = Budget()
        self._ends: list[int] = []
        self._origins: dict[int, tuple[Matrix, RowLines]] = {}  # keeps each array, and so its id

    def run(self, block: Node) -> bool:
        """Run statements, and say whether one of them returned."""
        for statement in block.parts:
            try:
                if self._execute(statement):
                    return True
            except MatlabError as error:
                raise MatlabError(error.cause, error.line or statement.line) from None
        return False

    def row_lines(self, value: Any) -> list[int]:
        """The line on which each row of a matrix was written; empty if it was computed."""
        return self._origins[id(value)][1]() if id(value) in self._origins else []

    def _execute(self, statement: Node) -> bool:
        match statement:
            case Node("assign", _, (target, source)):
                self._assign(target, source)
            case Node("unpack", names, (source,)):
                self._unpack(names, source)
            case Node("define_constants"):
                for constants in self._index_functions.values():
                    self._define(constants)
            case Node("if", _, parts):
                for condition, block in zip(parts[::2], parts[1::2], strict=False):
                    if self._holds(condition):
                        return self.run(block)
                return len(parts) % 2 == 1 and self.run(parts[-1])
        return statement.kind == "return"

    def _holds(self, condition: Node) -> bool:
        truth = functions.logical(self._value(condition))
        self._budget.charge(truth.size)
        return bool(truth.size and truth.all())

    def _unpack(self, names: list[str], source: Node) -> None:
        source = source.parts[0] if source.kind == "index" and len(source.parts) == 1 else source
        if source.kind != "name" or source.value not in self._index_functions:
            raise MatlabError(f"several results come only from {', '.join(self._index_functions)}")
        values = self._index_functions[source.value].values()
        if len(names) > len(values):
            raise MatlabError(f"{source.value} returns only {len(values)} values")
        self._define(dict(zip(names, values, strict=False)))

    def _define(self, constants: Mapping[str, int]) -> None:
        self._budget.charge(100 * len(constants))
        self.variables.update({name: np.array([[float(n)]]) for name, n in constants.items()})

    def _assign(self, target: Node, source: Node) -> None:
        value = self._value(source)
        if target.kind == "index":
            target, *arguments = target.parts
            old = matrix(self._current(target, np.empty((0, 0), bool)))
            subscripts = self._subscripts(old, arguments)
            if source.kind == "table" and not value.size:
                value = matrices.deleted(old, subscripts, self._budget)
            else:
                value = matrices.assigned(old, subscripts, matrix(value), self._budget)
            if len(value) == len(old) and id(old) in self._origins:
                self._note(value, self._origins[id(old)][1])
        while target.kind == "field":
            struct = _struct(self._current(target.parts[0], {}))
            self._budget.charge(len(struct))
            target, value = target.parts[0], {**struct, target.value: value}
        self.variables[target.value] = value

    def _current(self, target: Node, absent: Any) -> Any:
        if target.kind == "name":
            return self.variables.get(target.value, absent)
        if target.kind == "field":
            return _struct(self._current(target.parts[0], {})).get(target.value, absent)
        raise MatlabError("only a variable, a field or a part of a matrix can be assigned to")

    def _value(self, node: Node) -> Any:
        try:
            return self._evaluate(node)
        except MatlabError as error:
            raise MatlabError(error.cause, error.line or node.line) from None

    def _evaluate(self, node: Node) -> Any:
        budget = self._budget
        match node:
            case Node("number" | "text", value):
                return value
            case Node("table", literal):
                budget.charge(*literal.values.shape)
                return self._note(literal.values, literal.row_lines)
            case Node("name", "end") if self._ends:
                return np.array([[float(self._ends[-1])]])
            case Node("name", name):
                known = name in self.variables
                return self.variables[name] if known else functions.call(name, [], budget)
            case Node("field", name, (owner,)):
                if name not in (struct := _struct(self._value(owner))):
                    raise MatlabError(f"there is no field {name[:40]}")
                return struct[name]
            case Node("index", _, (Node("name", name), *arguments)) if name not in self.variables:
                return functions.call(name, [self._value(a) for a in arguments], budget)
            case Node("index", _, (owner, *arguments)):
                array = matrix(self._value(owner))
                return matrices.selected(array, self._subscripts(array, arguments), budget)
            case Node("unary", symbol, (operand,)):
                return functions.unary(symbol, self._value(operand), budget)
            case Node("binary", "&&" | "||" as symbol, sides):
                decide = all if symbol == "&&" else any
                return np.array([[decide(scalar(self._value(side)) for side in sides)]])
            case Node("binary", symbol, (left, right)):
                return functions.binary(symbol, self._value(left), self._value(right), budget)
            case Node("range", _, parts):
                first, *step, last = (scalar(self._value(part)) for part in parts)
                return functions.span(first, step[0] if step else 1.0, last, budget)
            case Node("[" | "{" as bracket, _, rows):
                return self._concatenation(rows, cells=bracket == "{")
        raise MatlabError("a lone colon can only index a matrix that exists")

    def _subscripts(self, array: Matrix, arguments: Sequence[Node]) -> Subscripts:
        subscripts = []
        for node, end in zip(arguments, matrices.extents(array, len(arguments)), strict=True):
            self._ends.append(end)
            subscripts.append(None if node.kind == "all" else matrix(self._value(node)))
            self._ends.pop()
        return subscripts

    def _concatenation(self, rows: Sequence[Node], *, cells: bool) -> Matrix:
        blocks = [(row.line, block) for row in rows if (block := self._row(row, cells)).size]
        widths = Counter(block.shape[1] for _, block in blocks)
        for number, (line, block) in enumerate(blocks, 1):
            if block.shape[1] != (usual := widths.most_common(1)[0][0]):
                cause = f"row {number} has {block.shape[1]} columns, but other rows have {usual}"
                raise MatlabError(cause, line)
        whole = matrices.joined([block for _, block in blocks], 0, self._budget)
        lines = [line for line, _ in blocks]
        return self._note(whole, lambda: lines) if len(lines) == len(whole) else whole

    def _row(self, row: Node, cells: bool) -> Matrix:
        values = [self._value(part) for part in row.parts]
        if not cells and len(values) > 1 and any(isinstance(value, str) for value in values):
            raise MatlabError("text cannot stand in a row of a matrix", row.line)
        parts = [_cell(v) if cells or isinstance(v, str) else matrix(v) for v in values]
        return matrices.joined(parts, 1, self._budget)

    def _note(self, array: Matrix, row_lines: RowLines) -> Matrix:
        self._origins[id(array)] = array, row_lines
        return array


def _struct(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray) and not value.size:
        return {}
    if not isinstance(value, dict):
        raise MatlabError("only a struct has fields")
    return value


def _cell(value: Any) -> Matrix:
    if isinstance(value, dict) or (isinstance(value, np.ndarray) and value.dtype == object):
        raise MatlabError("a cell array may hold only text and numbers")
    cell = np.empty((1, 1), object)
    cell[0, 0] = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return cell
