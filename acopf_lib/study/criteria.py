"""A claim's test: from a few words to a verdict, and to the sentences that state it."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.study.cells import NOT_RUN
from acopf_lib.study.formats import column

REPRODUCED, IN_TREND = "reproduced", "reproduced in trend"
NOT_REPRODUCED, NOT_COMPARABLE, NOT_TESTED = "not reproduced", "not comparable", "not tested"

_RELATIONS: dict[str, tuple[Callable[[Any, float], Any], str]] = {
    "within": (lambda values, limit: abs(values) <= limit, "within {} of zero"),
    "<=": (operator.le, "at most {}"),
    ">=": (operator.ge, "at least {}"),
    "<": (operator.lt, "below {}"),
    ">": (operator.gt, "above {}"),
}
_ROWS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "every": (np.all, "every row"),
    "most": (lambda holds: holds.mean() > 0.5, "more than half of the rows"),
    "some": (np.any, "at least one row"),
}
_CLAUSE = re.compile(
    rf"(every|most|some|median|mean)(?: ({'|'.join(_RELATIONS)}) (-?[\d.]+(?:e-?\d+)?)(%?))?"
)


def judged(
    measured: Any,
    what: str,
    reproduced: str | None,
    in_trend: str | None,
    format: str = "",
    ours: str = "",
) -> tuple[str, str, str]:
    """The verdict, the test and our figure. Rows with no number take no part, but are counted.

    `ours` words the figure, with {range}, {least}, {most}, {median} and {rows}, or with {holds}.

    >>> print(*judged([1, 4], "the gain", "every > 2", "median > 2", "count"), sep="\\n")
    reproduced in trend
    Reproduced if the gain is above 2 in every row. In trend if the gain is above 2 in the median.
    The gain is 1 to 4 over 2 rows, with a median of 2.
    """
    given = {REPRODUCED: reproduced, IN_TREND: in_trend}
    tests = {verdict: _clauses(test) for verdict, test in given.items() if test is not None}
    kinds = {clause[2] is None for clauses in tests.values() for clause in clauses}
    if len(kinds) != 1:
        raise InputError(f"{what}: give a test, and either all its parts a threshold or none")
    is_condition, what = kinds.pop(), " ".join(what.split())
    rows = pd.Series(measured, dtype=object)
    values = rows.astype(float).dropna()
    if is_condition and not values.isin([0, 1]).all():
        raise InputError(f"{what}: a test on numbers needs a threshold, as in 'every > 0'")
    stated = " ".join(
        f"{'Reproduced' if verdict == REPRODUCED else 'In trend'} if {what} {_stated(clauses)}."
        for verdict, clauses in tests.items()
    )
    if np.isscalar(measured):
        stated = stated.replace(" in every row", "")
    stated += "" if reproduced else " Our experiment can show no more than a trend."
    if values.empty:
        return NOT_TESTED, stated, ""
    passed = (v for v, clauses in tests.items() if all(_passes(c, values) for c in clauses))
    if is_condition:
        count, rows_in_all = int(values.sum()), _rows(len(values))
        share = f"{count or 'none'} of {rows_in_all}"
        words = {"holds": f"all {rows_in_all}" if count == len(values) > 1 else share}
        usual = "That is so in {holds}."
    else:
        in_percent = any(clause[4] for clauses in tests.values() for clause in clauses)
        words = _figures(values, format, "percent" if in_percent else ".3g")
        subject = what[0].upper() + what[1:] if what[0].isascii() else what
        usual = subject.replace("{", "{{").replace("}", "}}") + " is {range}"
        usual += " over {rows}, with a median of {median}." if len(values) > 1 else "."
    figure = (ours or usual).format(**words)
    if absent := sum(pd.isna(value) and value is not NOT_RUN for value in rows):
        figure += f" This leaves out {_rows(absent)} with no number."
    return next(passed, NOT_REPRODUCED), stated, figure


def _clauses(test: str) -> list[re.Match[str]]:
    parts = [_CLAUSE.fullmatch(part.strip()) for part in str(test).split(" and ")]
    clauses = [part for part in parts if part and (part[2] or part[1] in _ROWS)]
    if len(clauses) < len(parts):
        raise InputError(f"no test {test!r}; write one like 'every within 1e-4' or 'median >= 2'")
    return clauses


def _passes(clause: re.Match[str], values: pd.Series) -> bool:
    rows, relation, number, percent = clause.groups()
    if relation is None:
        return bool(_ROWS[rows][0](values == 1))
    holds, limit = _RELATIONS[relation][0], float(number) / (100 if percent else 1)
    if rows in _ROWS:
        return bool(_ROWS[rows][0](holds(values, limit)))
    return bool(holds(values.agg(rows), limit))


def _stated(clauses: list[re.Match[str]]) -> str:
    parts = []
    for rows, relation, number, percent in (clause.groups() for clause in clauses):
        compared = f"is {_RELATIONS[relation][1].format(number + percent)} " if relation else ""
        parts.append(f"{compared}in {_ROWS[rows][1] if rows in _ROWS else f'the {rows}'}")
    return ", and ".join(parts)


def _figures(values: pd.Series, format: str, default: str) -> dict[str, str]:
    figures = values.agg(["min", "max", "median"])
    shown = column(figures, format, default=default)
    unit = "%" if (format.split("±")[0].strip() or default).startswith("percent") else ""

    def written(name: str) -> str:
        if math.isfinite(figures[name]):
            return shown.cell_to_compare(name) + unit
        return {math.inf: "infinity", -math.inf: "minus infinity"}.get(figures[name], "no value")

    low, high, median = map(written, figures.index)
    span = low if len(values) == 1 else f"{low} to {high}"
    return {"range": span, "least": low, "most": high, "median": median, "rows": _rows(len(values))}


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count != 1)}"
