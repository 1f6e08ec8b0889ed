"""Time and memory of `acopf bound` as a whole process, from 118 to 78,484 buses."""

import numpy as np
import pandas as pd

from acopf_lib import load_case
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.readers.scenario import scenario
from acopf_lib.report.style import styled
from acopf_lib.solve.certify import solve_model
from acopf_lib.solve.options import Options
from benchmarks.harness import Sheet, flags, target
from benchmarks.large import whole_process

SMALL = "case118"
CASES = [
    *("case1354pegase", "case_ACTIVSg2000", "case3375wp", "case6515rte", "case_ACTIVSg10k"),
    *("case13659pegase", "case_ACTIVSg25k", "case_ACTIVSg70k", "pglib_opf_case78484_epigrids"),
]


def factorisations(name: str) -> dict[str, float]:
    """The work of a solve's factorisations: for each, the sum of L's squared column counts."""
    model, workspace = Model.of(scenario(name), strong_relaxation), {}
    iterations = solve_model(model, Options(), workspace=workspace).iterations
    counts = np.diff(workspace["ldl"].factors.solver.factors()[0].tocsc().indptr).astype(float)
    return {"iterations": iterations, "gflop": round(iterations * (counts @ counts) / 1e9, 3)}


def run() -> None:
    sheet = Sheet("scaling")
    for name in sheet.todo([SMALL, *CASES]):
        runs = [whole_process(name) for _ in range(5 if name == SMALL else 1)]
        middle = sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
        buses = len(load_case(name).buses)
        measured = {key: middle[key] for key in ("seconds", "peak_gb")}
        sheet.add(case=name, buses=buses, **measured, **factorisations(name))

    rows = sheet.frame
    target(rows.seconds[SMALL] < 0.5, f"{SMALL} takes {rows.seconds[SMALL]:.2f} s (0.5)")
    for column, what in [("seconds", "time"), ("peak_gb", "memory")]:
        power = np.polyfit(np.log(rows.buses[CASES]), np.log(rows[column][CASES]), 1)[0]
        target(power <= 1.1, f"{what} grows as buses to the power {power:.2f} (1.1)")
    large = rows[rows.buses >= 25_000]
    time, work = (large[key].iloc[1:] / large[key].iloc[0] for key in ("seconds", "gflop"))
    for name in time.index:
        growth = f"{time[name]:.1f} times the time, for {work[name]:.1f} times the work"
        target(time[name] <= work[name], f"against 25,000 buses, {name} takes {growth}")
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
