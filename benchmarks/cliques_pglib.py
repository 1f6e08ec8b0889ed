"""Clique bounds on the PGLib cases up to 3,400 buses, with five minutes for each."""

from __future__ import annotations

import warnings

import acopf_lib as acopf
from benchmarks.cliques import clique_row
from benchmarks.harness import Sheet, target
from benchmarks.pglib import LARGEST, baseline

SECONDS = 300


def run() -> None:
    known, sheet = baseline(), Sheet("cliques_pglib")
    names = sorted((n for n in known if known[n].buses <= LARGEST), key=lambda n: known[n].buses)
    for name in sheet.todo(names):
        with warnings.catch_warnings(action="ignore", category=acopf.InputWarning):
            row = clique_row(acopf.load_case(name), SECONDS - 5)
        sheet.add(
            **row,
            gap_percent=round(100 * (1 - row["lower_bound"] / known[name].ac_cost), 4),
            baseline_soc_gap_percent=known[name].soc_gap_percent,
        )

    rows = sheet.frame
    target(
        rows.verified.all() and rows.seconds.max() <= SECONDS,
        f"{rows.verified.sum()} of {len(names)} verify, and {(rows.stopped == 'converged').sum()} "
        f"converged; the longest took {rows.seconds.max():.0f} s ({rows.seconds.idxmax()})",
    )
    ours, theirs = rows.gap_percent.median(), rows.baseline_soc_gap_percent.median()
    target(ours <= theirs / 10, f"the median gap is {ours:.3f}%, and the baseline's {theirs:.2f}%")
    above = rows.lower_bound > [known[name].ac_ceiling for name in rows.index]
    target(not above.any(), f"{above.sum()} bounds are above the baseline's AC cost")
