"""Runs a parsed file. It reaches nothing outside its own variables but what its host gives it."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from acopf_lib.readers.matlab import matrices, operators
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.expressions import Evaluator, known
from acopf_lib.readers.matlab.matrices import Matrix, cell, is_cell, is_number, matrix, struct_of
from acopf_lib.readers.matlab.parser import Function, Node

MAX_CALL_DEPTH = 16

# These print, plot or write, and so change no variable. Their arguments are not evaluated.
_WITHOUT_EFFECT = {
    *("disp", "display", "fprintf", "printf", "puts", "fputs", "fflush", "warning", "who", "whos"),
    *("clc", "close", "format", "more", "echo", "diary", "tic", "toc", "pause", "beep", "drawnow"),
    *("figure", "clf", "plot", "bar", "hold", "grid", "title", "xlabel", "ylabel", "legend"),
    *("save", "savecase", "fclose", "printpf", "case_info", "runpf", "runopf", "rundcopf"),
}


class Interpreter(Evaluator):
    """The statements of one script, or of one call of a function."""

    def run(self, block: Node) -> str | None:
        """Run statements. The result is the `return`, `break` or `continue` that ended them."""
        for statement in block.parts:
            try:
                self.budget.step(statement.size)
                if jump := self._execute(statement):
                    return jump
            except MatlabError as error:
                raise type(error)(error.cause, error.line or statement.line) from None
        return None

    def enter(self, function: Function, arguments: Sequence[Any], count: int = 1) -> None:
        """Run a function's body on these arguments, and leave its variables here."""
        if len(arguments) > len(function.inputs):
            raise MatlabError(f"{function.name[:40]} is given too many arguments")
        if self.host.depth >= MAX_CALL_DEPTH:
            raise MatlabError(f"files and functions are nested more than {MAX_CALL_DEPTH} deep")
        self.variables.update(zip(function.inputs, arguments, strict=False))
        if function.outputs or function.inputs:
            for name, number in {"nargin": len(arguments), "nargout": count}.items():
                self.variables[name] = np.array([[float(number)]])
        budget, repeating = self.budget, self.budget.repeating
        budget.repeating |= function in self.host.entered
        self.host.entered.add(function)
        self.host.depth += 1
        try:
            budget.step(20)
            self.run(function.body)
        finally:
            self.host.depth -= 1
            budget.repeating = repeating

    def results(self, function: Function, count: int) -> list[Any]:
        """The first `count` outputs of the function that was entered."""
        for name in function.outputs[:count]:
            if name not in self.variables:
                raise MatlabError(f"{function.name[:40]} does not set its result {name[:40]}")
        return [known(self.variables[name]) for name in function.outputs[:count]]

    def apply(
        self, function: Function, arguments: list[Any], count: int, captured: dict[str, Any]
    ) -> list[Any]:
        """Call a function of this file with variables of its own, and return `count` results."""
        callee = Interpreter(self.host, self.program)
        callee.variables.update(captured)
        callee.enter(function, arguments, count)
        return callee.results(function, count)

    def _execute(self, statement: Node) -> str | None:
        parts = statement.parts
        match statement.kind:
            case "assign":
                self._assign(parts[:-1], parts[-1])
            case "if":
                for condition, block in zip(parts[::2], parts[1::2], strict=False):
                    if self._holds(condition):
                        return self.run(block)
                return self.run(parts[-1]) if len(parts) % 2 else None
            case "switch":
                chosen = self.value(parts[0])
                for label, block in zip(parts[1::2], parts[2::2], strict=False):
                    if self._matches(chosen, self.value(label)):
                        return self.run(block)
                return None if len(parts) % 2 else self.run(parts[-1])
            case "for" | "while":
                return self._loop(statement)
            case "try":  # an error here may be ours and not MATLAB's, so none is caught
                return self.run(parts[0])
            case "expression":
                self._command(parts[0])
            case jump:
                return jump
        return None

    def _holds(self, condition: Node) -> bool:
        truth = self.value(condition)
        if is_number(truth):
            return matrices.scalar(truth) != 0
        truth = operators.logical(truth)
        if truth.size == 1:
            return bool(truth.item())
        self.budget.charge(truth.size)
        return bool(truth.size and truth.all())

    def _matches(self, chosen: Any, label: Any) -> bool:
        wanted = chosen if isinstance(chosen, str) else matrices.scalar(chosen)
        options = label if is_cell(label) else cell(label)
        self.budget.charge(options.size, effort=50)
        return any(isinstance(o, str | float | bool) and o == wanted for o in options.flat)

    def _loop(self, loop: Node) -> str | None:
        head, body = loop.parts
        if loop.kind == "for":
            iterations = self._columns(loop.value, self._shared(matrix(self.value(head))))
        else:
            iterations = iter(lambda: self._holds(head), False)
        repeating, self.budget.repeating = self.budget.repeating, True
        try:
            for _ in iterations:
                self.budget.step(2 if loop.kind == "for" else loop.size + 2)
                if (jump := self.run(body)) in ("break", "return"):
                    return None if jump == "break" else jump
        finally:
            self.budget.repeating = repeating
        return None

    def _columns(self, name: str, values: Matrix) -> Iterator[bool]:
        for column in range(values.shape[1] if values.size else 0):
            self.variables[name] = values[:, column : column + 1]
            yield True

    def _command(self, node: Node) -> None:
        """A statement that assigns nothing."""
        head, *arguments = node.parts if node.kind == "index" else [node]
        name = head.value if head.kind == "name" else None
        if name is None or name in self.variables or name in self.program.functions:
            self.values(node, 0)
        elif name in ("clear", "clearvars"):
            self._clear([self.value(argument) for argument in arguments])
        elif name == "error" or (name == "assert" and arguments and not self._holds(arguments[0])):
            words = [argument.value for argument in arguments if argument.kind == "text"]
            raise MatlabError(f"the file stops with an error: {' '.join(words)[:200]!r}")
        elif name != "assert" and name not in _WITHOUT_EFFECT:
            self.owned.clear()  # a script may copy any variable
            self.values(node, 0)

    def _clear(self, words: list[Any]) -> None:
        if not all(isinstance(word, str) for word in words) or "-regexp" in words:
            raise MatlabError("clear needs the names of variables")
        split = words.index("-except") if "-except" in words else len(words)
        gone, kept = words[:split], [*words[split + 1 :], "nargin", "nargout"]
        gone = ["*"] if gone in ([], ["all"], ["-all"], ["variables"]) else gone
        self.budget.charge(len(self.variables), len(words) + 1, effort=400)
        for name in list(self.variables):
            wanted, spared = (any(fnmatch.fnmatchcase(name, p) for p in ps) for ps in (gone, kept))
            if wanted and not spared:
                del self.variables[name]

    def _assign(self, targets: Sequence[Node], source: Node) -> None:
        try:
            values = [self._shared(value) for value in self.values(source, len(targets))]
            for target, value in zip(targets, values, strict=False):
                self._store(target, value, source.kind == "table")
        except UnsupportedError as error:
            self.budget.step(20)
            for target in targets:
                self._mark_unknown(target, UnsupportedError(error.cause, error.line or source.line))

    def _mark_unknown(self, target: Node, reason: UnsupportedError) -> None:
        """Mark the whole variable or field that `target` is part of as unknown."""
        path = [target]
        while path[0].kind != "name":
            path.insert(0, path[0].parts[0])
        holder = self.variables.get(path[0].value, {})
        while len(path) > 1 and path[1].kind == "field" and isinstance(holder, dict):
            holder = holder.get(path[1].value, {})
            del path[0]
        self._store(path[0], holder if isinstance(holder, UnsupportedError) else reason)

    def _store(self, target: Node, value: Any, literal: bool = False) -> None:
        if target.kind in ("index", "content"):
            in_braces, (target, *arguments) = target.kind == "content", target.parts
            old = matrix(self._current(target, np.empty((0, 0), bool)))
            if in_braces and old.size and not is_cell(old):
                raise MatlabError("only a cell array takes an index in braces")
            value = self._changed(old, arguments, cell(value) if in_braces else value, literal)
            if value is old:
                return
        while target.kind != "name":
            field, target = self.field_name(target), target.parts[0]
            struct = struct_of(self._current(target, {}))
            self.budget.charge(len(struct), effort=5)
            value = {**struct, field: value}
        self.variables[target.value] = value

    def _changed(self, old: Matrix, arguments: list[Node], value: Any, literal: bool) -> Matrix:
        subscripts, mine = self.subscripts(old, arguments), id(old) in self.owned
        if mine and is_number(value) and (at := matrices.entry(old, subscripts)):
            old[at] = value[0, 0]
            return old
        if literal and not value.size:
            new = matrices.deleted(old, subscripts, self.budget)
        else:
            new = matrices.assigned(old, subscripts, matrix(value), self.budget, in_place=mine)
            self.owned.pop(id(old), None)
            self.owned[id(new)] = new
        if len(new) == len(old) and id(old) in self.origins:
            self.origins[id(new)] = new, self.origins[id(old)][1]
        return new

    def _current(self, target: Node, absent: Any) -> Any:
        if target.kind == "name":
            return known(self.variables.get(target.value, absent))
        field = self.field_name(target)
        return known(struct_of(self._current(target.parts[0], {})).get(field, absent))

    def _shared(self, value: Any) -> Any:
        """A value that gains a second name, so that nothing in it may be changed in place."""
        if isinstance(value, np.ndarray) and value.dtype != object:
            self.owned.pop(id(value if value.base is None else value.base), None)
        elif not isinstance(value, str):
            self.owned.clear()
        return value
