"""Clique bounds against the reference values, timed beside the plain recipe, and warm-started."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import acopf_lib as acopf
from acopf_lib.grid.recipes import noisy_loads
from benchmarks._clique_recipe import recipe_objective
from benchmarks.harness import REFERENCE, Sheet, target, timed
from benchmarks.pglib import baseline

SHARE = 2e-5
GAPS_PERCENT = {"pglib_opf_case89_pegase": 0.3, "pglib_opf_case2869_pegase": 0.15}
WARM = ["pglib_opf_case118_ieee", "pglib_opf_case300_ieee", "pglib_opf_case1354_pegase"]


def clique_row(case: acopf.Case, time_limit: float | None = None) -> dict[str, Any]:
    return checked_row(
        acopf.bound(case, relaxation="clique", time_limit=time_limit, progress=False)
    )


def checked_row(result: acopf.Result) -> dict[str, Any]:
    """One run's figures, and whether its claim holds once it has been saved and read back."""
    case = result.case
    with tempfile.TemporaryDirectory() as folder:
        result.save(saved := Path(folder) / "certificate.npz")
        verified = acopf.verify(case, saved).verified
    return {
        "case": case.name,
        "verified": verified and result.status == "bounded",
        "strong_bound": result.history.bound.iloc[0],
        "lower_bound": result.lower_bound,
        "seconds": round(result.seconds, 3),
        "stopped": result.stopped,
    }


def against_reference() -> None:
    reference = pd.read_csv(REFERENCE / "clique_cases.csv", index_col=0)
    sheet, first = Sheet("cliques"), acopf.load_case("case9")
    clique_row(first), recipe_objective(first, 20)  # so that neither side pays for imports
    for name in sheet.todo(reference.index):
        case = acopf.load_case(name)
        objective, seconds = timed(recipe_objective, case, reference.largest_clique_used[name])
        sheet.add(**clique_row(case), recipe_objective=objective, recipe_seconds=seconds)

    rows = sheet.frame
    short = 1 - rows.lower_bound / reference.clique_bound
    target(
        rows.verified.all() and (short <= SHARE).all(),
        f"{rows.verified.sum()} of {len(reference)} verify, at most {short.max():.1e} under the "
        f"reference ({short.idxmax()})",
    )
    ratio = (rows.seconds / rows.recipe_seconds)[rows.seconds >= 1]
    target(
        (ratio <= 1).all(),
        f"{(ratio <= 1).sum()} of the {len(ratio)} over a second take no longer than the recipe: "
        f"{rows.seconds.sum():.0f} s against {rows.recipe_seconds.sum():.0f} s in all, "
        f"and at worst {ratio.max():.2f} times as long ({ratio.idxmax()})",
    )
    for name, most in GAPS_PERCENT.items():
        gap = 100 * (1 - rows.lower_bound[name] / baseline()[name].ac_ceiling)
        target(gap < most, f"{name} has a gap of at most {gap:.3f}%, to be under {most}%")


def after_load_noise() -> None:
    sheet = Sheet("cliques_warm")
    for name in sheet.todo(WARM):
        case = acopf.load_case(name)
        base, noisy = acopf.bound(case, relaxation="clique", progress=False), noisy_loads(case, 0)
        cold, row = clique_row(noisy), {}
        for label, rounds in [("no_solve", 0), ("one_round", 1)]:
            warm = acopf.bound(noisy, warm=base, rounds=rounds, progress=False)
            gain = warm.lower_bound - cold["strong_bound"]
            row[f"{label}_kept"] = gain / (cold["lower_bound"] - cold["strong_bound"])
            row[f"{label}_seconds"] = round(warm.seconds, 3)
            cold["verified"] &= acopf.verify(noisy, warm).verified
        sheet.add(**cold, **row)
    rows = sheet.frame
    target(
        rows.verified.all() and (rows.one_round_kept >= 0.8).all(),
        f"after 1% load noise one linear program keeps at least {rows.one_round_kept.min():.1%} of "
        f"the gain over strong, and no solve at all {rows.no_solve_kept.min():.1%}",
    )


def run() -> None:
    against_reference()
    after_load_noise()
