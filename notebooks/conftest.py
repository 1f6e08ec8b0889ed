"""Makes nbval compare numbers as numbers, so that the committed outputs hold on another CPU.

Words and whole numbers must be the same. A decimal may differ by one in its last digit, or by
2e-5 of its size, since the solvers are no more exact. `18±6` carries its own tolerance. Only times
(`1.25 s`) and their ratios (`12×`) are masked.
"""

import re
from decimal import Decimal
from typing import NamedTuple

from nbval.plugin import IPyNbCell

DIGITS = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
TIME = re.compile(rf"{DIGITS}(?: s\b|×)|(?<=^seconds) +{DIGITS}", re.MULTILINE)
TOKEN = re.compile(rf"(?<![\w.])(-?{DIGITS})(?![\w]|\.\d)(?:±({DIGITS}))?|\w+|\S")


class Number(NamedTuple):
    value: float
    tolerance: float

    def __str__(self):
        return f"{self.value:.10g}±{self.tolerance:.2g}"


def tokens(text):
    return [_number(*m.groups()) if m[1] else m[0] for m in TOKEN.finditer(TIME.sub(" time", text))]


def _number(digits, tolerance):
    value = float(digits)
    if digits.lstrip("-").isdigit():
        rounding = 1.0 if tolerance else 0.0
    else:
        rounding = max(1.001 * 10.0 ** Decimal(digits).as_tuple().exponent, 2e-5 * abs(value))
    return Number(value, max(rounding, float(tolerance or 0)))


def differences(committed, fresh):
    """The pairs of words or numbers in which two outputs disagree."""
    old, new = tokens(committed), tokens(fresh)
    if len(old) != len(new):
        return [(f"{len(old)} words and numbers", len(new))]
    return [(a, b) for a, b in zip(old, new, strict=True) if not _agree(a, b)]


def _agree(old, new):
    if isinstance(old, Number) and isinstance(new, Number):
        return abs(old.value - new.value) <= old.tolerance
    return old == new


def text_of(outputs):
    """What a cell showed, then what it printed. HTML repeats the plain text, so it is skipped."""
    shown = [
        o["data"].get("text/markdown", o["data"]["text/plain"]) for o in outputs if "data" in o
    ]
    return "\n".join([*shown, "".join(o["text"] for o in outputs if o.get("name") == "stdout")])


def compare_outputs(cell, test, ref, skip_compare=None):
    committed, fresh = text_of(ref), text_of(test)
    found = differences(committed, fresh)
    cell.comparison_traceback = ["Committed:", committed, "Now:", fresh]
    cell.comparison_traceback += [f"{old} became {new}" for old, new in found]
    return not found


IPyNbCell.compare_outputs = compare_outputs
