"""What users have from the first release still works: its notebooks, imports and saved work.

fixtures/release_1.tar.xz was made with that release. It is never made again.
"""

import importlib
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import acopf_lib as acopf
from acopf_lib.base.moved import MOVED

# Runs each script as a notebook would, in one process, so that a large case is read only once.
RUNNER = """
import functools, json, pathlib, runpy, sys
import matplotlib.pyplot as plt
from acopf_lib.readers import load

cached, uncached = functools.cache(load.load_case), load.load_case
load.load_case = lambda case, **more: (cached if isinstance(case, str) else uncached)(case, **more)
plt.Figure.savefig = lambda _, path, **__: path.touch()
opened = set()
sys.addaudithook(lambda event, what: event == "open" and opened.add(str(what[0])))
for script in sys.argv[1:]:
    runpy.run_path(script, run_name="__main__")
    plt.close("all")
pathlib.Path("opened.json").write_text(json.dumps(sorted(opened)))
"""


@pytest.fixture
def release(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("fixtures") / "release_1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tmp_path


def as_script(notebook, **parameters):
    lines = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            lines.append("".join(cell["source"]))
        if "parameters" in cell["metadata"].get("tags", []):
            lines += [f"{name} = {value!r}" for name, value in parameters.items()]
    notebook.with_suffix(".py").write_text("\n".join(lines), encoding="utf-8")
    return notebook.with_suffix(".py")


def test_its_notebooks_run_and_find_every_stored_run(release):
    notebooks = sorted(release.glob("notebooks/*.ipynb"))
    scripts = [as_script(notebook, tier="stored", out=str(release)) for notebook in notebooks]
    ended = subprocess.run([sys.executable, "-c", RUNNER, *scripts], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    stored = {str(path) for path in release.glob("data/runs/**/*.json")}
    assert len(notebooks) == 9 and len(stored) > 500
    assert stored - set(json.loads(Path("opened.json").read_text())) == set()
    assert len(list(release.glob("tables/full/table_*.csv"))) == 17


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_itself(old):
    module = importlib.import_module(f"acopf_lib.{old}")
    assert module is importlib.import_module(f"acopf_lib.{MOVED[old]}")


@pytest.mark.parametrize(
    ("table", "start"), [("outages.csv", {}), ("warm.csv", {"warm": "base.npz", "rounds": 1})]
)
def test_its_journals_resume(release, table, start, monkeypatch):
    before = pd.read_csv(table, float_precision="round_trip")
    monkeypatch.setattr("acopf_lib.api.screen.bound", None)  # nothing is solved again
    after = acopf.screen("case14", [2, 3], out=table, **start)
    assert after.lower_bound.tolist() == before.lower_bound.tolist()


def test_its_outputs_are_still_ours_to_replace(release):
    assert acopf.verify("case14", "base.npz").verified
    result = acopf.bound("case14", outage=2, warm="base.npz", save="base.npz", out="tables")
    acopf.export("case14", "model.mps", outage=2)
    assert acopf.verify("case14", "base.npz", outage=2).lower_bound == result.lower_bound
    assert len(pd.read_csv("tables/branches.csv")) == 19
