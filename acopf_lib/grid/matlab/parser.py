"""Tokens to a syntax tree: assignments and `if`, in one function or script."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from acopf_lib.grid.matlab.errors import MatlabError
from acopf_lib.grid.matlab.scanner import Token, tokens

MAX_NESTING = 32
MAX_CHAIN = 128

_LEVELS = ["||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./"]
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_SIGNS = ("+", "-", "~")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif")


class Node:
    """An operation on `parts`. `value` is its symbol, name or constant."""

    __slots__ = ("height", "kind", "line", "parts", "value")
    __match_args__ = ("kind", "value", "parts")

    def __init__(self, kind: str, line: int, value: Any = None, *parts: Node) -> None:
        self.kind, self.line, self.value, self.parts = kind, line, value, parts
        self.height: int = 1 + max((part.height for part in parts), default=0)
        if self.height > MAX_CHAIN:
            raise MatlabError(f"more than {MAX_CHAIN} operations in a chain", line)


@dataclass(frozen=True)
class Program:
    """`outputs` names what the function returns; a script has none."""

    outputs: list[str]
    body: Node


def parse(text: str) -> Program:
    """Parse a whole file, so that nothing is run unless all of it is understood."""
    return _Parser(text).program()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = tokens(text)
        self.token = next(self._tokens)
        self.depth = 0

    def program(self) -> Program:
        self._skip_separators()
        outputs = self._header() if self._keyword("function") else []
        body = self._block()
        if outputs and self._keyword("end", "endfunction"):
            self._skip_separators()
        self._expect("eof")
        return Program(outputs, body)

    def _header(self) -> list[str]:
        outputs = self._names(self._primary())
        self._expect("=")
        self._expect("name", "number")
        while self._accept("-", ".", "name", "number"):
            pass  # MATLAB calls a function by its file's name, so this one may be anything
        if self._accept("("):
            self._expect(")")
        return outputs

    def _block(self) -> Node:
        line, statements = self.token.line, []
        self._skip_separators()
        while self.token.kind != "eof" and not self._at_keyword(*_BLOCK_ENDS):
            statements.append(self._statement())
            if self.token.kind != "eof" and not self._at_keyword(*_BLOCK_ENDS):
                self._expect(";", ",")
            self._skip_separators()
        return Node("block", line, None, *statements)

    def _statement(self) -> Node:
        first = self.token
        if self._keyword("if"):
            return self._conditional(first.line)
        if self._keyword("return", "define_constants"):
            return Node(first.value, first.line)
        if first.kind not in ("name", "["):
            raise self._unexpected()
        target = self._postfix()
        if not self._accept("="):
            start = f" that begins with {first.value[:40]!r}" if first.value else ""
            cause = f"cannot run the statement{start}; only assignments and `if` are read"
            raise MatlabError(cause, first.line)
        if target.kind == "[":
            return Node("unpack", first.line, self._names(target), self._expression())
        return Node("assign", first.line, None, target, self._expression())

    def _conditional(self, line: int) -> Node:
        """Conditions alternate with their blocks, and an `else` block comes last."""
        with self._nested():
            parts = [self._expression(), self._block()]
            while self._keyword("elseif"):
                parts += [self._expression(), self._block()]
            if self._keyword("else"):
                parts.append(self._block())
        if not self._keyword("end", "endif"):
            raise MatlabError("this `if` has no `end`", line)
        return Node("if", line, None, *parts)

    def _names(self, target: Node) -> list[str]:
        cells = [c for row in target.parts for c in row.parts] if target.kind == "[" else [target]
        if not cells or any(cell.kind != "name" for cell in cells):
            raise MatlabError("only plain names may stand here", target.line)
        return [cell.value for cell in cells]

    def _expression(self, lowest: int = 0) -> Node:
        left = self._signed()
        while (level := _PRECEDENCE.get(self.token.kind, -1)) >= lowest:
            operator = self._advance()
            parts = [left, self._expression(level + 1)]
            if operator.kind == ":" and self._accept(":"):
                parts.append(self._expression(level + 1))
            kind = "range" if operator.kind == ":" else "binary"
            left = Node(kind, operator.line, operator.kind, *parts)
        return left

    def _signed(self) -> Node:
        with self._nested():
            if sign := self._accept(*_SIGNS):
                if sign.kind == "~" and self.token.kind in (",", "]"):  # an unwanted result
                    return Node("name", sign.line, "~")
                return Node("unary", sign.line, sign.kind, self._signed())
            return self._power()

    def _power(self) -> Node:
        """Powers bind tighter than signs and run left to right: -2^2 is -4, and 2^3^2 is 64."""
        base = self._postfix()
        while operator := self._accept("^", ".^", "'", ".'"):
            if operator.kind.endswith("'"):
                base = Node("unary", operator.line, "'", base)
                continue
            sign, exponent = self._accept(*_SIGNS), self._postfix()
            if sign:
                exponent = Node("unary", sign.line, sign.kind, exponent)
                if self.token.kind in ("^", ".^"):
                    raise MatlabError("a^-b^c is ambiguous; add parentheses", sign.line)
            base = Node("binary", operator.line, operator.kind, base, exponent)
        return base

    def _postfix(self) -> Node:
        named, node = self.token.kind == "name", self._primary()
        while named and (step := self._accept(".", "(")):
            if step.kind == ".":
                node = Node("field", step.line, self._expect("name").value, node)
            else:
                node = Node("index", step.line, None, node, *self._arguments())
        return node

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            colon = self._accept(":")
            arguments.append(Node("all", colon.line) if colon else self._expression())
        return arguments

    def _primary(self) -> Node:
        token = self._expect("number", "text", "name", "table", "(", "[", "{")
        if token.kind == "(":
            inner = self._expression()
            self._expect(")")
            return inner
        if token.kind in ("[", "{"):
            rows = self._rows("]" if token.kind == "[" else "}")
            return Node(token.kind, token.line, None, *rows)
        return Node(token.kind, token.line, token.value)

    def _rows(self, closer: str) -> Iterator[Node]:
        while not self._accept(closer):
            line, cells = self.token.line, []
            while not self._accept(";") and self.token.kind != closer:
                cells.append(self._expression())
                if self.token.kind not in (";", closer):
                    self._expect(",")
            if cells:
                yield Node("row", line, None, *cells)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise MatlabError(f"nested more than {MAX_NESTING} deep", self.token.line)
        yield
        self.depth -= 1

    def _advance(self) -> Token:
        token, self.token = self.token, next(self._tokens, self.token)
        return token

    def _accept(self, *kinds: str) -> Token | None:
        return self._advance() if self.token.kind in kinds else None

    def _expect(self, *kinds: str) -> Token:
        if self.token.kind not in kinds:
            raise self._unexpected()
        return self._advance()

    def _at_keyword(self, *words: str) -> bool:
        return self.token.kind == "name" and self.token.value in words

    def _keyword(self, *words: str) -> Token | None:
        return self._advance() if self._at_keyword(*words) else None

    def _skip_separators(self) -> None:
        while self._accept(";", ","):
            pass

    def _unexpected(self) -> MatlabError:
        kind, line, value = self.token
        words = {"eof": "end of the file", ";": "`;` or end of the line"}
        shown = repr(value[:40]) if kind == "name" else kind if kind.isalpha() else f"`{kind}`"
        return MatlabError(f"unexpected {words.get(kind, shown)}", line)
