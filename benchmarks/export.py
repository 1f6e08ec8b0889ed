"""Exported MPS and LP files, solved by HiGHS with its default settings."""

from __future__ import annotations

import tempfile
from pathlib import Path

import highspy

import acopf_lib as acopf
from benchmarks.harness import Sheet, target

CASES = ["case118", "case300", "case_RTS_GMLC", "ACTIVSg500", "case1354pegase"]


def solved_by_highs(path: Path) -> float:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if optimal else float("nan")


def run() -> None:
    sheet = Sheet("export")
    for name in sheet.todo(CASES):
        model = acopf.export(name, progress=False)
        row = {"case": name, "bound": model.lower_bound}
        with tempfile.TemporaryDirectory() as folder:
            for kind in ("mps", "lp"):
                model.write(path := Path(folder, f"model.{kind}"))
                row[kind] = solved_by_highs(path)
        sheet.add(**row)
    rows = sheet.frame
    worst = abs(rows[["mps", "lp"]].div(rows.bound, axis=0) - 1).to_numpy().max()
    target(worst <= 1e-5, f"HiGHS is within {worst:.1e} of the bound on {2 * len(rows)} files")
