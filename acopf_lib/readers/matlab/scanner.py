"""Text to tokens. The separators that brackets imply come out as explicit `,` and `;`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from acopf_lib.readers.matlab.errors import MatlabError
from acopf_lib.readers.matlab.literals import NUMBER, ROW, plain_row, plain_table

MAX_TOKENS = 1_000_000
_FEW_TOKENS = 5_000

_BLANK = re.compile(r"(?:[^\S\n]++|[%#].*+|\.\.\..*+\n?)*+")
_BLANK_LINES = re.compile(r"(?:\s++|[%#].*+|\.\.\..*+)*+")
_TOKEN = re.compile(
    rf"""(?P<imaginary>{NUMBER}[ij]\b) | (?P<number>{NUMBER}) | (?P<name>[A-Za-z]\w*+)
    | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | [-+*/=~!<>]= | && | \|\| | \.[*/^'] | [-+*/^<>&|~!=:.,;@()\[\]{{}}\n]""",
    re.VERBOSE | re.ASCII,
)
# After a space in brackets these begin a new element: [1 -2] has two, but [1 - 2] has one.
_NEW_ELEMENT = re.compile(r"""[\w'"(\[{@]|\.\d|[~!](?!=)|[-+](?!\s|\.\.\.)""")
# A name and words, as in `clear all`, which stands for clear('all').
_COMMAND = re.compile(
    r"""(?!(?:if|elseif|else|for|parfor|while|switch|case|otherwise|try|catch|function|end)\b)
    ([A-Za-z]\w*+)[ \t]++((?=[\w'"]|-[A-Za-z]|\.{0,2}/\w)(?:'[^'\n]*+'|[^;,%#=\n'])++)(?!=)""",
    re.VERBOSE | re.ASCII,
)
# What counts towards MAX_TOKENS: a token, or the start of a row with the plain numbers in it.
_COUNTED = re.compile(
    rf"""(?:[ \t]++|[%#].*+)*+
    (?:[;\[\n](?:\s++|%.*+)*+(?:{ROW.pattern})?+ | [A-Za-z]\w*+ | {NUMBER}
    | (?<![\w)\]])'[^'\n]*+' | [-+*/=~!<>]= | && | \|\| | \.[*/^'] | . | \Z)""",
    re.VERBOSE | re.ASCII,
)
_VALUE_ENDS = {"imaginary", "number", "name", "text", "table", ")", "]", "}", "'", ".'"}
_BEFORE_A_VALUE = {"switch", "case", "elseif", "while"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """`kind` is number, imaginary, name, text, table, command or eof, or else the symbol itself."""

    kind: str
    line: int
    value: Any = None


def tokens(text: str) -> Iterator[Token]:
    """The tokens of a file, ending with `eof`."""
    scanner = _Scanner(_without_block_comments(text))
    # The scanner also yields the commas that spaces imply, hence the factor.
    for count in range(2 * MAX_TOKENS):
        if count == _FEW_TOKENS and _has_too_many(scanner.text, scanner.at, MAX_TOKENS - count):
            break
        yield (token := scanner.next())
        if token.kind == "eof":
            return
    raise MatlabError(f"more than {MAX_TOKENS:,} tokens, with each row of plain numbers as one")


def _has_too_many(text: str, start: int, most: int) -> bool:
    """Counting is over ten times quicker than parsing, so a long file is counted first."""
    return next(islice(_COUNTED.finditer(text, start), most, None), None) is not None


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, opened = text.split("\n"), []
    for number, line in enumerate(lines):
        if line.strip() in ("%{", "#{"):
            opened.append(number + 1)
        elif opened and line.strip() in ("%}", "#}"):
            opened.pop()
        elif not opened:
            continue
        lines[number] = ""
    if opened:
        raise MatlabError("this block comment is never closed", opened[0])
    return "\n".join(lines)


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text, self.at, self.line = text, 0, 1
        self.last = ";"
        self.open: list[Token] = []

    def next(self) -> Token:
        token = self._scan()
        self.last = token.kind
        if token.kind == "name" and token.value in _BEFORE_A_VALUE and not self.open:
            self.last = "keyword"  # so that a quote after it opens text, and does not transpose
        if token.kind in _CLOSERS:
            self.open.append(token)
        elif self.open and token.kind == _CLOSERS[self.open[-1].kind]:
            self.open.pop()
        elif self.open and (
            token.kind == "eof" or (token.kind == "=" and self.open[-1].kind != "(")
        ):
            bracket = self.open[-1]
            hint = "; is the file cut short?" if token.kind == "eof" else ""
            raise MatlabError(f"this {bracket.kind} is never closed{hint}", bracket.line)
        return token

    def _scan(self) -> Token:
        spaced = self._skip_blanks()
        text, at = self.text, self.at
        if at == len(text):
            return Token("eof", self.line)
        inside = self.open[-1].kind if self.open else ""
        if self.last in _VALUE_ENDS:
            if spaced and inside in ("[", "{") and _NEW_ELEMENT.match(text, at):
                return Token(",", self.line)
            if text[at] == "'":
                return self._take("'", at + 1)
        if not inside and self.last in ";," and (command := _COMMAND.match(text, at)):
            words = [word.strip("'\"") for word in re.findall(r"'[^']*'|\S+", command[2])]
            return self._take("command", command.end(), [command[1], *words])
        if text[at] in "[{" and (table := plain_table(text, at, self.line)):
            return self._take("table", *table)
        if inside == "[" and self.last in ("[", ";") and (row := plain_row(text, at, self.line)):
            return self._take("table", *row)
        return self._word_or_symbol(inside)

    def _word_or_symbol(self, inside: str) -> Token:
        found = _TOKEN.match(self.text, self.at)
        if not found:
            character = self.text[self.at]
            cause = "unclosed quote" if character in "'\"" else "unexpected character"
            raise MatlabError(f"{cause} {character!r}", self.line)
        word, end = found[0], found.end()
        if found.lastgroup == "number":
            return self._take("number", end, np.array([[float(word.lower().replace("d", "e"))]]))
        if found.lastgroup == "imaginary":
            return self._take("imaginary", end)
        if found.lastgroup == "text":
            return self._take("text", end, word[1:-1].replace(2 * word[0], word[0]))
        if found.lastgroup == "name":
            return self._take("name", end, word)
        if word == "\n" and inside == "(":
            raise MatlabError("this ( is not closed on its line", self.open[-1].line)
        return self._take(word.replace("\n", ";").replace("!", "~"), end)

    def _skip_blanks(self) -> bool:
        blank = (_BLANK_LINES if self.last == ";" else _BLANK).match(self.text, self.at)
        if blank is None or blank.end() == self.at:
            return False
        self._take("blank", blank.end())
        return True

    def _take(self, kind: str, end: int, value: Any = None) -> Token:
        token = Token(kind, self.line, value)
        self.line += self.text.count("\n", self.at, end)
        self.at = end
        return token
