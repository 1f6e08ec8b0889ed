"""The committed results of the tier full agree with one another and with the paper's AC costs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
OUR_COST, PAPERS_COST = "AC dispatch: Cost", "Paper: AC (Knitro): Cost"
BOUND = r": (?:Bound|Best bound|Best bound so far|No solve)$"


def read(file):
    return pd.read_csv(file, index_col=0, dtype=str, keep_default_na=False)


def table(number):
    (file,) = ROOT.glob(f"tables/full/table_{number:02}_*.csv")
    return read(file)


def ours(number):
    return table(number).filter(regex="^(?!Paper|Made$)")


def numbers(cells):
    """A proof of infeasibility is a bound of infinity."""
    return cells.replace("INF", str(np.inf)).apply(pd.to_numeric, errors="coerce")


# Tables 5 to 7 have the paper's own problems, and Tables 15 and 16 have those of 13 and 14.
@pytest.mark.parametrize(
    ("bounds_in", "costs_in", "cost"),
    [
        *[(n, 5, cost) for n in (5, 6, 7) for cost in (OUR_COST, PAPERS_COST)],
        *[(n, n, OUR_COST) for n in range(8, 15)],
        (15, 13, OUR_COST),
        (16, 14, OUR_COST),
    ],
)
def test_no_bound_is_above_the_cost_of_a_dispatch(bounds_in, costs_in, cost):
    best = numbers(ours(bounds_in).filter(regex=BOUND)).max(axis=1)
    excess = (best - numbers(table(costs_in)[cost])).dropna()
    assert len(excess)
    assert excess[excess > 0].to_dict() == {}


@pytest.mark.parametrize("file", sorted(ROOT.glob("tables/full/*.csv")), ids=lambda file: file.stem)
def test_no_run_is_missing(file):
    cells = read(file).stack()
    assert len(cells)
    assert cells[cells.isin(["not run", "failed"])].to_dict() == {}


def test_only_rivals_are_skipped_and_seldom():
    skipped = pd.concat([ours(n).eq("skipped").stack() for n in range(1, 18)])
    assert skipped.mean() < 0.1
    columns = skipped[skipped].index.get_level_values(1)
    assert [name for name in columns if "QOCO" not in name and "Clarabel" not in name] == []


def test_every_stored_run_has_the_speed_of_its_machine():
    runs = {path.name: json.loads(path.read_bytes()) for path in ROOT.glob("data/runs/*/*/*.json")}
    assert runs
    assert [name for name, run in runs.items() if not run.get("reference_seconds")] == []
