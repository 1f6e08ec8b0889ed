"""The AC dispatch of every other stock case that has a bound: our solver beside Ipopt."""

from __future__ import annotations

import pandas as pd

from acopf_lib.dispatch import find_dispatch
from benchmarks._dispatch import DEARER, dearer, dispatch, side_by_side
from benchmarks.harness import REFERENCE, RESULTS, Sheet, target
from benchmarks.pglib import LARGEST, baseline, verified_bound

SECONDS = 300  # for each solver's search


def run() -> None:
    stock = pd.read_csv(RESULTS / "stock.csv", index_col=0)
    papers = pd.read_csv(REFERENCE / "large_cases.csv").case
    names = stock[stock.status == "bounded"].drop(papers).buses.sort_values(kind="stable").index
    sheet = Sheet("primal_stock")
    for name in sheet.todo(names):
        result = verified_bound(name)[0]
        start, buses = (result.horizon, result.relaxed), len(result.case.buses)
        ours = find_dispatch(*start, solver="interior", time_limit=SECONDS)
        ipopt = None
        if ours is None:
            ipopt = find_dispatch(*start, solver="ipopt", time_limit=SECONDS)
        elif buses <= LARGEST:  # the larger cases of PGLib have its published cost to meet
            ipopt = dispatch(*start, "ipopt")
        sheet.add(case=name, buses=buses, **side_by_side(ours, ipopt))

    rows = sheet.frame
    lost = (rows.cost.isna() & rows.ipopt_cost.notna()).sum()
    target(not lost, f"{rows.cost.count()} of {len(rows)} have a dispatch; Ipopt adds {lost}")
    published = pd.Series({name: known.ac_ceiling for name, known in baseline().items()})
    pglib = rows.cost[rows.index.isin(published.index)]
    target(pglib.notna().all(), f"{pglib.count()} of the {len(pglib)} from PGLib have one")
    for whose, cost in [("Ipopt's", rows.ipopt_cost), ("PGLib's", published)]:
        share = dearer(rows.cost, cost)
        target(
            share.max() <= DEARER,
            f"at most {share.max():.1e} dearer than {whose}, on {share.idxmax()} ({DEARER:g})",
        )
    agree = rows.prices_agree.dropna()
    target(
        (agree == 1).mean() >= 0.85 and agree.mean() >= 0.98,
        f"the prices agree at every bus in {(agree == 1).sum()} of {len(agree)} cases (85%), "
        f"and at {agree.mean():.2%} of a case's buses on average (98%)",
    )
