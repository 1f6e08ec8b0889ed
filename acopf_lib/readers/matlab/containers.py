"""The functions of text, structs and cell arrays that a case file may call."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from acopf_lib.readers.matlab.budget import Budget
from acopf_lib.readers.matlab.errors import MatlabError, UnsupportedError
from acopf_lib.readers.matlab.matrices import cell, is_cell, is_number, joined_text, numbers

_CONVERSION = re.compile(r"%[-0]?\d{0,2}(?:\.\d{1,2})?([dfgs])")
_OF_TEXT: dict[str, Callable[[str], str]]
_OF_TEXT = {"lower": str.lower, "upper": str.upper, "strtrim": str.strip}
_OF_TEXT |= dict.fromkeys(["char", "string", "num2str", "genpath"], str.__str__)


def call(name: str, arguments: list[Any], count: int, budget: Budget) -> Any:
    """The result, or a tuple of them, or None if this is no such function."""
    for value in arguments:  # Python handles these an item at a time
        if isinstance(value, str | dict) or is_cell(value):
            budget.charge(value.size if is_cell(value) else len(value), effort=50)
    match name, arguments:
        case "deal", [*values] if len(values) in (1, count):
            return tuple(values * count)[:count]
        case "struct", pairs if len(pairs) % 2 == 0 and _all_text(pairs[::2]):
            return dict(zip(pairs[::2], map(_field, pairs[1::2]), strict=True))
        case "isfield", [value, str(field)]:
            return isinstance(value, dict) and field in value
        case "rmfield", [dict(struct), fields] if _all_text(gone := np.ravel(fields).tolist()):
            if missing := sorted(set(gone) - set(struct)):
                raise MatlabError(f"there is no field {missing[0][:40]}")
            kept = struct.keys() - set(gone)
            return {field: value for field, value in struct.items() if field in kept}
        case "fieldnames", [dict(struct)]:
            return np.array(list(struct), object).reshape(-1, 1)
        case "isstruct" | "ischar", [value]:
            return isinstance(value, dict if name == "isstruct" else str)
        case "iscell", [value]:
            return is_cell(value)
        case "isnumeric", [value]:
            return isinstance(value, np.ndarray) and value.dtype == float
        case "isequal", [a, b]:
            return a == b if _all_text([a, b]) else np.array_equal(numbers(a), numbers(b))
        case "strcmp" | "strcmpi", [a, str(b)] | [str(b), a]:
            return _among(a, [b], ignore_case=name == "strcmpi")
        case "ismember", [a, b] if is_cell(b) and _all_text(words := b.ravel().tolist()):
            return _among(a, words, ignore_case=False)
    return _of_text(name, arguments, budget)


def _of_text(name: str, arguments: list[Any], budget: Budget) -> Any:
    match name, arguments:
        case _, [str(text)] if name in _OF_TEXT:
            return _OF_TEXT[name](text)
        case "num2str", [x] if is_number(x) and x.item().is_integer() and abs(x.item()) < 1e15:
            return str(int(x.item()))
        case "sprintf", [str(form), *values]:
            return _formatted(form, values, budget)
        case "strcat", texts if _all_text(texts):
            return joined_text([text.rstrip() for text in texts], budget)
        case "fullfile", texts if _all_text(texts):
            return joined_text([f"{text}/" for text in texts if text], budget)[:-1]
        case "fileparts", [str(path)]:
            folder, file = posixpath.split(path.replace("\\", "/"))
            return folder, *posixpath.splitext(file)
        case "filesep", []:
            return "/"
    return None


def _all_text(values: list[Any]) -> bool:
    return all(isinstance(value, str) for value in values)


def _field(value: Any) -> Any:
    if is_cell(value):
        raise UnsupportedError("arrays of structs are not read")
    return value


def _among(texts: Any, words: list[str], *, ignore_case: bool) -> Any:
    fold = str.lower if ignore_case else str
    cells, known = texts if is_cell(texts) else cell(texts), set(map(fold, words))
    found = [isinstance(text, str) and fold(text) in known for text in cells.flat]
    return np.array(found, bool).reshape(cells.shape)


def _formatted(form: str, values: list[Any], budget: Budget) -> str:
    """sprintf, with one whole number, number or text for each conversion that asks for one."""
    kinds = _CONVERSION.findall(form)
    items: list[Any] = [value.item() if is_number(value) else value for value in values]
    fits = len(kinds) == len(items) == form.count("%") and all(
        isinstance(item, str if kind == "s" else float)
        and (kind != "d" or float(item).is_integer())
        for kind, item in zip(kinds, items, strict=True)
    )
    if not fits or "\\" in form:
        raise UnsupportedError("this use of sprintf is not read")
    return joined_text([form % tuple(items)], budget)
