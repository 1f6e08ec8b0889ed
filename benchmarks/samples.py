"""Many sets of loads on a small grid: `screen` against a loop, and a year against a month."""

from __future__ import annotations

from typing import Any

import numpy as np

import acopf_lib as acopf
from benchmarks.harness import Sheet, alone, target, timed

SAMPLES, MONTH, YEAR, SPOILT = 1000, 730, 8760, 100


def loads_of(case: acopf.Case, count: int) -> acopf.Loads:
    """A common factor and one for each bus, both with a deviation of 3%."""
    random = np.random.default_rng(0)
    factors = random.normal(1, 0.03, (count, 1)) * random.normal(1, 0.03, (count, len(case.buses)))
    return acopf.Loads(factors * case.buses.load_mw, factors * case.buses.load_mvar)


def against_a_loop() -> dict[str, Any]:
    case = acopf.load_case("pglib_opf_case118_ieee")
    loads = loads_of(case, SAMPLES)
    table, seconds = timed(acopf.screen, case, profile=loads, workers=1, progress=False)
    cases = map(case.with_loads, loads.mw, loads.mvar)
    bounds, loop = timed(list, (acopf.bound(one, progress=False).lower_bound for one in cases))
    apart = abs(table.lower_bound / np.array(bounds, float) - 1).max()
    return {"bounded": table.lower_bound.count(), "seconds": seconds, "loop": loop, "apart": apart}


def hours(count: int) -> dict[str, Any]:
    """One hour has more load than the generators can make."""
    case = acopf.load_case("case14")
    loads = loads_of(case, count)
    loads = acopf.Loads(loads.mw * np.where(np.arange(count) == SPOILT, 4, 1)[:, None], loads.mvar)
    table, seconds = timed(acopf.screen, case, profile=loads, workers=1, progress=False)
    return {
        "bounded": table.lower_bound.count(),
        "seconds": seconds,
        "spoilt": table.status[SPOILT],
    }


def run() -> None:
    sheet = Sheet("samples")
    for count in sheet.todo([SAMPLES, MONTH, YEAR]):
        row, gb = alone(against_a_loop) if count == SAMPLES else alone(hours, count)
        sheet.add(rows=count, **row, gb=gb)
    samples, month, year = (sheet.frame.loc[count] for count in (SAMPLES, MONTH, YEAR))
    target(
        samples.bounded == SAMPLES and samples.loop >= 3 * samples.seconds and samples.apart < 1e-6,
        f"{SAMPLES} samples in {samples.seconds:.1f} s, {samples.loop / samples.seconds:.2f} times "
        f"as fast as a loop over bound (3), and within {samples.apart:.0e} of it",
    )
    target(
        year.seconds <= 1.2 * YEAR / MONTH * month.seconds and year.gb <= 2 * month.gb,
        f"a year in {year.seconds:.0f} s and {year.gb:.2f} GB: {year.seconds / month.seconds:.1f} "
        f"and {year.gb / month.gb:.2f} times a month's",
    )
    target(
        year.spoilt == "infeasible" and year.bounded == YEAR - 1,
        f"one hour is {year.spoilt}, and {year.bounded:.0f} have a bound",
    )
