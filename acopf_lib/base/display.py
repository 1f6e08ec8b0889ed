"""Named values for a terminal or a notebook. A printed bound is rounded so that it is still one."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

UNITS = {"cost": "$/h", "losses": "MW"}  # of each objective


def rounded_down(value: float, digits: int = 7) -> str:
    """At least `digits` significant digits and two decimals, never above `value`.

    >>> rounded_down(8075.12389), rounded_down(2485898.759), rounded_down(-0.012345671)
    ('8075.123', '2485898.75', '-0.01234568')
    """
    return _rounded(value, digits, ROUND_FLOOR)


def rounded_up(value: float, digits: int = 7) -> str:
    """At least `digits` significant digits and two decimals, never below `value`."""
    return _rounded(value, digits, ROUND_CEILING)


def relative_gap(lower: float, upper: float) -> float:
    """The share of `upper` by which `lower` is under it, or the difference if `upper` is 0."""
    return max(upper - lower, 0.0) / (abs(upper) or 1.0)


def standing(lower: float, upper: float | None) -> str:
    """A bound for a line of progress, with its gap if there is a dispatch.

    >>> standing(99.0, None), standing(99.0, 100.0)
    ('bound 99.00000', 'bound 99.00000, gap 1.00%')
    """
    has_gap = upper is not None and math.isfinite(lower)
    gap = f", gap {_FORMATS['gap'](relative_gap(lower, upper or 0.0))}" if has_gap else ""
    return f"bound {rounded_down(lower)}{gap}"


def as_text(facts: Mapping[str, Any]) -> str:
    """The names and their values in two aligned columns. What has no value is left out."""
    shown = _shown(facts)
    width = max(map(len, shown))
    return "\n".join(f"{name:<{width}}  {text}" for name, text in shown.items())


def as_html(facts: Mapping[str, Any]) -> str:
    """The names and their values as a table, in which a pair of dollar signs is not a formula."""
    rows = "".join(
        f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in _shown(facts).items()
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'.replace(
        "$", "<span>$</span>"
    )


def listed(names: Sequence[str], most: int = 3) -> str:
    """Names as a sentence lists them, with a count for those after the first few.

    >>> listed(["a"]), listed(["a", "b"]), listed([*"abcde"], 2)
    ('a', 'a and b', 'a, b and 3 more')
    """
    *others, last = [*names[:most]] + [f"{len(names) - most} more"] * (len(names) > most)
    return f"{', '.join(others)} and {last}" if others else last


def printable(text: str) -> str:
    """Text from a user's file, with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


_FORMATS: dict[str, Callable[[float], str]] = {
    "lower_bound": rounded_down,
    "upper_bound": rounded_up,
    "moved_mw": "{:.3f}".format,
    "security_cost": "{:.2f}".format,
    "gap": lambda value: f"{rounded_up(100 * value, 3)}%",
    "commitment_gap": "{:.3%}, which a stronger relaxation will hardly lower".format,
    "network_gap": "{:.3%}, which one may".format,
    "shed_mw": lambda value: f"at least {rounded_down(value, 4)}",
    "violation": "{:.1e} p.u.".format,
    "seconds": "{:.2f}".format,
}


def _shown(facts: Mapping[str, Any]) -> dict[str, str]:
    """The objective gives the bounds their unit, and is named unless it is the usual one."""
    objective = facts.get("objective", "cost")

    def text(name: str, value: Any) -> str:
        if isinstance(value, tuple | list):
            return printable(listed(value, 8)) if value else "none"
        if not isinstance(value, float):
            return printable(str(value))
        number = _FORMATS.get(name, "{:.10g}".format)(value)
        has_unit = name.endswith("_bound") or name.endswith("_cost")
        has_unit |= name == "cost" and "feasible" in facts
        return f"{number} {UNITS[objective]}" if has_unit else number

    facts = {**facts, "objective": None} if objective == "cost" else facts
    return {name: text(name, value) for name, value in facts.items() if value not in (None, "")}


def _rounded(value: float, digits: int, direction: str) -> str:
    exact = Decimal(float(value))
    if not exact.is_finite():
        return str(value)
    if not -7 < exact.adjusted() < 15:
        return f"{Context(digits, direction).create_decimal(exact):g}"
    places = max(2, digits - 1 - exact.adjusted()) if exact else 2
    return f"{exact.quantize(Decimal(f'1e-{places}'), context=Context(40, direction)):zf}"


class Summarised(ABC):
    """Shows a few facts when it is printed, in a terminal or in Jupyter."""

    @abstractmethod
    def _facts(self) -> Mapping[str, Any]: ...

    def __repr__(self) -> str:
        return as_text(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())
