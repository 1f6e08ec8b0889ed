"""The paper's 41 problems of many periods, from the stored runs of notebook 07.

They take many hours, so they are made once, by `make reproduce TIER=full ONLY=07`.
"""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from acopf_lib.study import published
from benchmarks.harness import target

RUNS = Path(__file__).parents[1] / "data" / "runs" / "07_multi_period"


def stored(experiment: str, **settings: str) -> pd.DataFrame:
    """By case and periods, each run's results, with the speed of its machine."""
    runs = [json.loads(path.read_bytes()) for path in sorted((RUNS / experiment).glob("*.json"))]
    runs = [run for run in runs if settings.items() <= run["settings"].items()]
    keys = [(run["case"], int(run["settings"]["periods"])) for run in runs]
    rows = [run["result"] | {"unit": run["reference_seconds"]} for run in runs]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys))


def run() -> None:
    ac, dc, cuts = map(stored, ["ac_dispatch", "dc_approximation", "paper_warm_start"])
    lower, upper = (pd.to_numeric(ac[key], errors="coerce") for key in ("bound", "upper"))
    explained = upper.notna() | ac.bound.eq("INF") | ac.mismatch.notna()
    target(
        upper.count() >= 38 and explained.sum() == 41,
        f"a checked dispatch on {upper.count()} of 41 rows (38), and a cause on "
        f"{explained.sum() - upper.count()} more; the longest took {ac['all seconds'].max():.0f} s",
    )
    paper = published(12).astype(float)
    wider = (paper.last_obj / paper.primal_obj - (lower / upper).xs(4, level=1)).dropna()
    target(
        wider.max() <= 0.003,
        f"with four periods, no gap is over {100 * wider.max():.2f} points wider than the paper's "
        f"(0.3), and {(wider < 0).sum()} of {len(wider)} are narrower",
    )
    twelve = [(name, 12) for name in ("ACTIVSg10k", "10000goc-api", "10000goc-sad")]
    four = [(name, 4) for name in published(10).index[:11]]
    cold = stored("algorithm_1", warm="False")
    ended = pd.concat([cold.stopped[four], cuts.stopped[four + twelve]]).eq("converged")
    target(ended.all(), f"Algorithm 1 converges as one program on {ended.sum()} of {len(ended)}")

    day = (ac["bound seconds"] / ac.unit).reindex(dc.index) * dc.unit
    share = dc.seconds / pd.concat([2 * day, 30 * dc["one period seconds"]], axis=1).max(axis=1)
    target(
        dc.cost.count() == 22 and share.max() <= 1,
        f"DCOPF answers {dc.cost.count()} of 22 rows, {(share <= 1).sum()} of them within twice "
        f"the day's bound or 30 times one period's; the slowest takes {share.max():.2f} of that",
    )
