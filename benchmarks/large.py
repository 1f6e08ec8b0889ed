"""The paper's 27 cases: `acopf bound` as a whole process, beside one bare QOCO solve."""

import json
import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd

from acopf_lib.engines.external import qoco
from acopf_lib.engines.form import Scaled, Settings
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.readers.scenario import scenario
from benchmarks.harness import REFERENCE, Sheet, alone, target, timed

# A process's peak memory starts at its parent's, so a small one stands between.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def whole_process(name: str) -> dict[str, Any]:
    """What `acopf bound` prints, with the `seconds` and `peak_gb` of its whole process."""
    command = [sys.executable, "-m", "acopf_lib", "bound", name, "--json", "--quiet"]
    ended = subprocess.run(
        [sys.executable, "-c", _METER, *command], capture_output=True, check=True
    )
    answer, measured = ended.stdout.splitlines()
    seconds, peak = map(float, measured.split())
    peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return json.loads(answer) | {"seconds": round(seconds, 3), "peak_gb": round(peak_gb, 3)}


def bare_qoco(name: str) -> tuple[float, float]:
    """The bound from QOCO's multipliers, and the time of its set-up and solve alone."""
    model = Model.of(scenario(name, (), None, None, None), strong_relaxation)
    scaled = Scaled(model.program)
    solution, seconds = timed(qoco.solve, scaled.form, Settings(tolerance=1e-7))  # its default
    return lagrangian_bound(model.horizon, model.multipliers(scaled.duals(solution.z))), seconds


def run() -> None:
    reference, sheet = pd.read_csv(REFERENCE / "large_cases.csv", index_col=0), Sheet("large")
    for name in sheet.todo(reference.index):
        ours = whole_process(name)
        (qoco_bound, qoco_seconds), _ = alone(bare_qoco, name)
        sheet.add(
            case=name,
            bound=ours["lower_bound"],
            engine=ours["engine"],
            seconds=ours["seconds"],
            peak_gb=ours["peak_gb"],
            qoco_bound=qoco_bound,
            qoco_seconds=qoco_seconds,
        )

    ours = sheet.frame
    short, speed = 1 - ours.bound / reference.strong_bound, ours.qoco_seconds / ours.seconds
    under_qoco, mean = (1 - ours.bound / ours.qoco_bound).max(), np.exp(np.log(speed).mean())
    between = ours.bound.between(reference.paper_bound, reference.paper_ac_objective)
    target((short <= 2e-5).all(), f"at most {short.max():.1e} under the reference (2e-5)")
    target(under_qoco <= 1e-5, f"at most {under_qoco:.1e} under QOCO's certificate (1e-5)")
    target(between.all(), f"{between.sum()} of 27 between the paper's bound and its AC cost")
    target(speed.min() >= 1.7, f"at least {speed.min():.2f} times as fast as QOCO (1.7)")
    target(mean >= 2.8, f"{mean:.2f} times as fast as QOCO, as a geometric mean (2.8)")
    target(ours.peak_gb.max() < 1.8, f"at most {ours.peak_gb.max():.2f} GB (1.8)")
