"""Every case of MATPOWER and PGLib-OPF: a certified bound, a proof, or a refusal with its cause."""

from __future__ import annotations

from typing import Any

import acopf_lib as acopf
from acopf_lib.readers.stock import stock_names, stock_path
from benchmarks.harness import Sheet, target
from benchmarks.pglib import baseline, verified_bound

NO_COSTS = "generator costs are missing"  # the one refusal that a stock case may get


def answer(name: str) -> dict[str, Any]:
    try:
        result, verified = verified_bound(name)
    except acopf.InputError as error:
        return _row(name, "refused", note=str(error).removeprefix(f"{name}: "))
    row = _row(name, result.status, result.reason or result.stopped)
    row |= {"buses": len(result.case.buses), "verified": verified, "engine": result.engine}
    row["lower_bound"] = bound = result.lower_bound
    if bound is not None and (known := baseline().get(name)):
        row["gap_percent"] = round(100 * (1 - bound / known.ac_cost), 4)
        row["baseline_soc_gap_percent"] = known.soc_gap_percent
    return row


def _row(name: str, status: str, note: str) -> dict[str, Any]:
    gaps = ["gap_percent", "baseline_soc_gap_percent"]
    empty = dict.fromkeys(["buses", "lower_bound", *gaps, "engine"])
    return {"case": name, "status": status, "verified": False, **empty, "note": note}


def run() -> None:
    sheet = Sheet("stock")
    names = sorted(stock_names(), key=lambda name: stock_path(name).stat().st_size)
    for name in sheet.todo(names):
        sheet.add(**answer(name))

    rows = sheet.frame
    answered = rows.verified | ((rows.status == "refused") & rows.note.str.startswith(NO_COSTS))
    counts = ", ".join(
        f"{n} {status}" for status, n in rows.status[answered].value_counts().items()
    )
    target(answered.all(), f"{answered.sum()} of {len(names)} cases are answered: {counts}")
    rough = rows.index[(rows.status == "bounded") & (rows.note != "converged")]
    target(rough.empty, f"{len(rough)} bounds come from a solve that did not converge")
    ceiling = [known.ac_ceiling for known in baseline().values()]
    valid = (rows.lower_bound[list(baseline())] <= ceiling).sum()
    target(valid == len(ceiling), f"{valid} of {len(ceiling)} PGLib bounds are under its AC cost")
