"""Many periods: the reference values, a day on ACTIVSg10k, and profiles however they were saved."""

from __future__ import annotations

import tempfile
from pathlib import Path
from statistics import median

import pandas as pd

import acopf_lib as acopf
from acopf_lib.grid.recipes import DAY, paper_loads
from benchmarks._horizon import day
from benchmarks.harness import Sheet, alone, target, timed

# From an independent implementation of `strong`, with all 24 periods in one program.
TIED = {"case118 0.5": 2769189.42, "case118 0.05": 2772166.88, "case1354pegase 0.5": 1624359.57}
LARGE = "ACTIVSg10k"


def run() -> None:
    reference_values()
    saved_profiles()
    time_and_memory()


def reference_values() -> None:
    sheet = Sheet("periods")
    for key in sheet.todo(TIED):
        name, ramp = key.split()
        sheet.add(case_and_ramp=key, **day(name, ramp=float(ramp), progress=False))
    for key, row in sheet.frame.iterrows():
        off = row.bound / TIED[key] - 1
        target(abs(off) <= 2e-5 and row.verified, f"{key}: {off:+.1e} from the tied value")


def saved_profiles() -> None:
    table = pd.DataFrame({"period": range(4), "p_factor": DAY[4:8]})
    stamped = pd.DataFrame({"Time": pd.date_range("2024-01-31", periods=4, freq="h")})
    stamped["P_FACTOR"] = table.p_factor
    with tempfile.TemporaryDirectory() as name:
        folder, plain = Path(name), {"index": False}
        table.to_csv(folder / "clean.csv", **plain)
        table.to_csv(folder / "comma.csv", sep=";", decimal=",", encoding="utf-8-sig", **plain)
        table.to_csv(folder / "wide.txt", sep="\t", encoding="utf-16", **plain)
        stamped.to_csv(
            folder / "stamps.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", **plain
        )
        stamped.to_excel(folder / "book.xlsx", startrow=2, **plain)
        bounds = [
            acopf.bound("case14", profile=f, ramp=0.05, progress=False).lower_bound
            for f in folder.iterdir()
        ]
    target(
        len(set(bounds)) == 1, f"{len(bounds)} savings of one profile give the bounds {set(bounds)}"
    )


def time_and_memory() -> None:
    sheet = Sheet("periods_scale")
    for periods in sheet.todo([6, 24]):
        row = alone(day, LARGE, periods, progress=False)[0]
        single, dc = alone(single_seconds, LARGE)[0], alone(dc_seconds, LARGE, periods)[0]
        sheet.add(periods=periods, **row, single_seconds=single, dc_seconds=dc)
    short, whole = sheet.frame.loc[6], sheet.frame.loc[24]
    times, growth = whole.seconds / whole.single_seconds, whole.gb / short.gb
    target(
        times <= 7 and whole.verified and whole.stopped == "converged",
        f"{LARGE}: 24 periods take {whole.seconds:.0f} s, {times:.1f} times one period",
    )
    target(whole.dc_seconds <= whole.seconds, f"{LARGE}: DCOPF takes {whole.dc_seconds:.1f} s")
    target(whole.gb <= 4, f"{LARGE}: 24 periods take {whole.gb:.2f} GB in all processes")
    target(growth <= 4, f"{LARGE}: 4 times the periods take {growth:.2f} times the memory")


def dc_seconds(name: str, periods: int) -> float:
    case = acopf.load_case(name)
    loads = paper_loads(case, 24)
    profile = acopf.Loads(loads.mw[:periods], loads.mvar[:periods])
    result, seconds = timed(acopf.dcopf, case, profile=profile, ramp=0.5)
    return seconds if result.status == "solved" else float("inf")


def single_seconds(name: str) -> float:
    case = acopf.load_case(name)
    return median(timed(acopf.bound, case, progress=False)[1] for _ in range(3))
