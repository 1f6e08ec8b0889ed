"""Tokens to a syntax tree: a script or function, and the functions that follow it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from acopf_lib.readers.matlab.errors import MatlabError
from acopf_lib.readers.matlab.scanner import Token, tokens

MAX_NESTING = 32
MAX_CHAIN = 128

_LEVELS = ["||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./"]
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_SIGNS = ("+", "-", "~")
_BLOCK_ENDS = (
    *("end", "else", "elseif", "case", "otherwise", "catch", "function", "endfunction"),
    *("endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch"),
)
_UPDATES = ("+=", "-=", "*=", "/=")


class Node:
    """An operation on `parts`. `value` is its symbol, name or constant.

    `size` counts the nodes in it, but not those in its blocks, which may or may not run.
    """

    __slots__ = ("height", "kind", "line", "parts", "size", "value")

    def __init__(self, kind: str, line: int, value: Any = None, *parts: Node) -> None:
        self.kind, self.line, self.value, self.parts = kind, line, value, parts
        self.height: int = 1
        self.size: int = 1
        for part in parts:
            self.height = max(self.height, part.height + 1)
            self.size += part.size if part.kind != "block" else 0
        if self.height > MAX_CHAIN:
            raise MatlabError(f"more than {MAX_CHAIN} operations in a chain", line)


@dataclass(frozen=True, eq=False)
class Function:
    """A script is one with no inputs and no outputs."""

    name: str
    inputs: list[str]
    outputs: list[str]
    body: Node


@dataclass(frozen=True)
class Program:
    """What runs when the file is called, and the other functions in it."""

    main: Function
    functions: dict[str, Function]
    is_script: bool


def parse(text: str) -> Program:
    """Parse a whole file, so that nothing is run unless all of it is understood."""
    return _Parser(text).program()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = tokens(text)
        self.token = next(self._tokens)
        self.depth = self.loops = 0

    def program(self) -> Program:
        statements, functions = [*self._block().parts], []
        is_script = bool(statements) or self.token.kind == "eof"
        while self._keyword("function"):
            functions.append(self._function())
            if is_script:  # in Octave, a script defines its functions before it uses them
                statements += self._block().parts
        self._expect("eof")
        script = Function("the script", [], [], Node("block", 1, None, *statements))
        main = script if is_script or not functions else functions.pop(0)
        return Program(main, {function.name: function for function in functions}, is_script)

    def _function(self) -> Function:
        outputs = self._names(self._primary())
        name, outputs = outputs[0], outputs if self._accept("=") else []
        if outputs:
            name = str(self._expect("name", "number", "imaginary").value)
        while self._accept("-", ".", "name", "number", "imaginary"):
            pass  # MATLAB calls a function by its file's name, so this one may be anything
        inputs = self._inputs() if self._accept("(") else []
        body = self._block()
        if self._keyword("end", "endfunction"):
            self._skip_separators()
        return Function(name, inputs, outputs, body)

    def _inputs(self) -> list[str]:
        names = []
        while not self._accept(")"):
            names.append(self._expect("name", "~").value or "~")
            self._accept(",")
        return names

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
        kind, line, word = self.token
        if self._accept("command"):
            words = [Node("text", line, argument) for argument in word[1:]]
            call = Node("index", line, None, Node("name", line, word[0]), *words)
            return Node("expression", line, None, call)
        if self._keyword("if", "for", "parfor", "while", "switch", "try"):
            with self._nested():
                statement = self._compound(word, line)
            if not self._keyword("end", f"end{word}", "end_try_catch"):
                raise MatlabError(f"this `{word}` has no `end`", line)
            return statement
        if self._keyword("return", "break", "continue"):
            if word != "return" and not self.loops:
                raise MatlabError(f"`{word}` is outside a loop", line)
            return Node(word, line)
        if kind not in ("name", "[", "text"):
            raise self._unexpected()
        target = self._expression()
        if not (sign := self._accept("=", *_UPDATES)):
            return Node("expression", line, None, target)
        source = self._expression()
        if sign.kind in _UPDATES:
            source = Node("binary", line, sign.kind[0], target, source)
        return Node("assign", line, None, *self._targets(target), source)

    def _compound(self, word: str, line: int) -> Node:
        """Conditions or labels alternate with their blocks, and a block without one comes last."""
        if word == "try":
            body = self._block()
            if self._keyword("catch"):
                self._block()
            return Node(word, line, None, body)
        if word not in ("if", "switch"):
            return self._loop(word, line)
        parts = [self._expression()]
        if word == "if":
            parts.append(self._block())
        self._skip_separators()
        while self._keyword("elseif" if word == "if" else "case"):
            parts += [self._expression(), self._block()]
        if self._keyword("else" if word == "if" else "otherwise"):
            parts.append(self._block())
        return Node(word, line, None, *parts)

    def _loop(self, word: str, line: int) -> Node:
        name = enclosed = None
        if word != "while":
            enclosed = self._accept("(")
            name = self._expect("name").value
            self._expect("=")
        head = self._expression()
        if enclosed:
            self._expect(")")
        self.loops += 1
        body = self._block()
        self.loops -= 1
        return Node("for" if name else "while", line, name, head, body)

    def _targets(self, left: Node) -> list[Node]:
        targets = [c for row in left.parts for c in row.parts] if left.kind == "[" else [left]
        for root in targets or [left]:
            while root.kind in ("field", "named field", "index", "content"):
                root = root.parts[0]
            if root.kind != "name":
                cause = "only a variable, a field or a part of a matrix can be assigned to"
                raise MatlabError(cause, left.line)
        return targets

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
        while named and (step := self._accept(".", "(", "{")):
            if step.kind != ".":
                kind, closer = ("index", ")") if step.kind == "(" else ("content", "}")
                node = Node(kind, step.line, None, node, *self._arguments(closer))
            elif self.token.kind == "(":
                node = Node("named field", step.line, None, node, self._primary())
            else:
                node = Node("field", step.line, self._expect("name").value, node)
        return node

    def _arguments(self, closer: str) -> list[Node]:
        arguments: list[Node] = []
        while not self._accept(closer):
            if arguments:
                self._expect(",")
            colon = self._accept(":")
            arguments.append(Node("all", colon.line) if colon else self._expression())
        return arguments

    def _handle(self, line: int) -> Node:
        if not self._accept("("):
            self._postfix()
            return Node("unsupported", line, "handles to named functions")
        inputs, result = self._inputs(), Node("name", line, "~result")
        body = Node("block", line, None, Node("assign", line, None, result, self._expression()))
        return Node("handle", line, Function("the function", inputs, [result.value], body))

    def _primary(self) -> Node:
        token = self._expect("number", "text", "name", "table", "(", "[", "{", "@", "imaginary")
        if token.kind == "@":
            return self._handle(token.line)
        if token.kind == "imaginary":
            return Node("unsupported", token.line, "complex numbers")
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
