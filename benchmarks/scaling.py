"""Time and memory of `acopf bound` as a whole process, from 118 to 78,484 buses."""

import numpy as np
import pandas as pd

from acopf_lib import load_case
from acopf_lib.report.style import styled
from benchmarks.harness import Sheet, flags, target
from benchmarks.large import whole_process

SMALL = "case118"
CASES = [
    *("case1354pegase", "case_ACTIVSg2000", "case3375wp", "case6515rte", "case_ACTIVSg10k"),
    *("case13659pegase", "case_ACTIVSg25k", "case_ACTIVSg70k", "pglib_opf_case78484_epigrids"),
]


def run() -> None:
    sheet = Sheet("scaling")
    for name in sheet.todo([SMALL, *CASES]):
        runs = [whole_process(name) for _ in range(5 if name == SMALL else 1)]
        middle = sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
        buses = len(load_case(name).buses)
        sheet.add(case=name, buses=buses, seconds=middle["seconds"], peak_gb=middle["peak_gb"])

    rows = sheet.frame
    target(rows.seconds[SMALL] < 1, f"{SMALL} takes {rows.seconds[SMALL]:.2f} s (1)")
    for column, what in [("seconds", "time"), ("peak_gb", "memory")]:
        power = np.polyfit(np.log(rows.buses[CASES]), np.log(rows[column][CASES]), 1)[0]
        target(power <= 1.25, f"{what} grows as buses to the power {power:.2f} (1.25)")
    plot(rows.loc[CASES])


def plot(rows: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    with styled():
        figure = Figure((8, 3.2), layout="constrained")
        panels = [("seconds", "Time (s)"), ("peak_gb", "Peak memory (GB)")]
        for axes, (column, label) in zip(figure.subplots(1, 2), panels, strict=True):
            line = (rows[column] / rows.buses).median() * rows.buses
            axes.loglog(rows.buses, rows[column], "o", label="acopf bound")
            axes.loglog(rows.buses, line, "--", color="grey", label="proportional to buses")
            axes.set(xlabel="Buses", ylabel=label, xlim=(1e3, 1e5))
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.legend()
        figure.savefig(flags.results / "scaling.png", dpi=130)
