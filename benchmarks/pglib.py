"""Bounds and AC costs on the PGLib cases up to 3,400 buses, against PGLib's own baseline."""

from __future__ import annotations

import tempfile
import warnings
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import acopf_lib as acopf
from acopf_lib.readers.stock import stock_path
from benchmarks.harness import Sheet, target

LARGEST = 3400
GAP_POINTS = 0.02  # how much wider than the baseline's SOC gap ours may be, in percentage points
COST_SHARE = 1e-4


class Baseline(NamedTuple):
    buses: int
    ac_cost: float
    ac_ceiling: float  # the most that the AC cost was before it was rounded to five digits
    soc_gap_percent: float


@cache
def baseline() -> dict[str, Baseline]:
    """The rows of BASELINE.md, which ships with the cases."""
    text = stock_path("pglib_opf_case5_pjm").with_name("BASELINE.md").read_text("utf-8")
    rows = {}
    for line in text.splitlines():
        if line.startswith("| pglib_opf_case"):
            name, buses, _, _, ac, _, soc, *_ = map(str.strip, line.strip("|").split("|"))
            ceiling = float(ac) + 10.0 ** (Decimal(ac).adjusted() - 4) / 2
            rows[name] = Baseline(int(buses), float(ac), ceiling, float(soc.replace("--", "nan")))
    return rows


def verified_bound(name: str, primal: bool = False) -> tuple[acopf.Result, bool]:
    """The default result, and whether its claim holds once it has been saved and read back."""
    with warnings.catch_warnings(action="ignore", category=acopf.InputWarning):
        case = acopf.load_case(name)
    result = acopf.bound(case, primal=primal, progress=False)
    if result.certificate is None:
        return result, False
    with tempfile.TemporaryDirectory() as folder:
        result.save(saved := Path(folder) / "certificate.npz")
        return result, acopf.verify(case, saved).verified


def compared(name: str) -> dict[str, Any]:
    (result, verified), known = verified_bound(name, primal=True), baseline()[name]
    bound = result.lower_bound
    return {
        "case": name,
        "buses": known.buses,
        "certified": verified and result.status == "bounded",
        "lower_bound": bound,
        "gap_percent": None if bound is None else round(100 * (1 - bound / known.ac_cost), 4),
        "baseline_soc_gap_percent": known.soc_gap_percent,
        "ac_cost": result.upper_bound,
        "baseline_ac_cost": known.ac_cost,
        "violation": result.dispatch and float(f"{result.violation:.1e}"),
        "start": result.dispatch and result.dispatch.start,
        "engine": result.engine,
        "stopped": result.stopped,
    }


def run() -> None:
    known, sheet = baseline(), Sheet("pglib")
    names = sorted((n for n in known if known[n].buses <= LARGEST), key=lambda n: known[n].buses)
    for name in sheet.todo(names):
        sheet.add(**compared(name))

    rows, count = sheet.frame, len(names)
    target(rows.certified.sum() == count, f"{rows.certified.sum()} of {count} are certified")
    wider = rows.gap_percent - rows.baseline_soc_gap_percent
    target(
        (wider <= GAP_POINTS).all(),
        f"the gap is at most {wider.max():.4f} points wider than the baseline's SOC gap "
        f"({wider.idxmax()}); medians {rows.gap_percent.median():.2f}% "
        f"and {rows.baseline_soc_gap_percent.median():.2f}%",
    )
    above = rows.lower_bound > [known[name].ac_ceiling for name in rows.index]
    above |= rows.lower_bound > rows.ac_cost
    target(not above.any(), f"{above.sum()} bounds are above the baseline's AC cost or our own")
    reached = (rows.ac_cost <= rows.baseline_ac_cost * (1 + COST_SHARE)).sum()
    target(
        reached >= count - 3,
        f"{reached} of {count} AC costs are within {COST_SHARE:g} of the baseline's, or lower",
    )
