"""A column's format and tolerance in a few words, such as `count ±50% ±2`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.study import show
from acopf_lib.study.show import Column

_FORMATS: dict[str, Callable[[pd.Series], Column]] = {
    "bound": show.bound,
    "cost": show.cost,
    "seconds": show.seconds,
    "speedup": lambda values: Column(values, "{:.1f}×".format),
    "count": show.count,
    "percent": show.percent,
    "scientific": lambda values: show.number(values, ".1e"),
    "text": Column,
}
# The first pattern that matches a word of a column's name gives its format.
_WORDS = {
    "percent": "%|gap",
    "seconds": "seconds|time|build",
    "bound": "bounds?",
    "cost": "cost|upper",
    ".2f": "objective",
    "scientific": "infeasibility|dinf",
    "count": "rounds|cuts|held|computed|added|dropped|vars|cons|variables|constraints",
}


def column(values: pd.Series, format: str, *names: str, default: str = ".2f") -> Column:
    """`values` in a format, or else in the one that the first telling name suggests.

    >>> column(pd.Series([17.6]), "±50%", "Rounds").cell_to_compare(0)
    '18±8.8'
    """
    kind, *tolerances = (part.strip() for part in format.split("±"))
    kind = kind or _inferred(values, names, default)
    if digits := re.fullmatch(r"percent (\d)", kind):
        found = show.percent(values, int(digits[1]))
    elif re.fullmatch(r"\+?#?\.\d+[efg]", kind):
        found = show.number(values, kind)
    elif kind in _FORMATS:
        found = _FORMATS[kind](values)
    else:
        raise InputError(f"no format {kind!r}; choose from {', '.join(_FORMATS)}, or one like .4f")
    for tolerance in tolerances:
        if not (given := re.fullmatch(r"(\d+(?:\.\d+)?(?:e-?\d+)?)(%?)", tolerance)):
            raise InputError(f"no tolerance ±{tolerance}; write one like ±2 or ±50%")
        size = float(given[1])
        found = replace(found, relative=size / 100) if given[2] else replace(found, absolute=size)
    return found


def _inferred(values: pd.Series, names: tuple[str, ...], default: str) -> str:
    present = values.dropna()
    if len(present) and all(isinstance(value, str | bool) for value in present):
        return "text"
    for name in names:
        words = re.findall(r"%|[a-z]+", name.lower())
        for kind, pattern in _WORDS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return kind
    whole = len(present) and all(isinstance(value, Integral) for value in present)
    return "count" if whole else default
