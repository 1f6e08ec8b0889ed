"""The committed notebooks and tables are fit to be read as they are."""

import ast
import json
import re
from pathlib import Path

import pytest

from acopf_lib.study.reproduce import SCORECARD

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
DOCUMENTED = {"acopf_lib", "acopf_lib.study", "acopf_lib.study.modelling"}
REPORTING = {"paper_table", "extra_table", "table", "check", "misprint", "finding", "verdicts"}
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def nodes(cell):
    return ast.walk(ast.parse("".join(cell["source"])))


def outputs(notebook, kind):
    shown = [output for cell in code_cells(notebook) for output in cell["outputs"]]
    return ["".join(output.get("data", {}).get(kind, output.get("text", ""))) for output in shown]


def plumbing_and_all(notebook):
    """Lines of code: those of the cells tagged `report` and of any call that reports, and all."""
    plumbing = total = 0
    for cell in code_cells(notebook):
        lines = {k for k, line in enumerate(cell["source"], 1) if line.strip()}
        calls = [n for n in nodes(cell) if getattr(getattr(n, "func", 0), "attr", 0) in REPORTING]
        reporting = {k for call in calls for k in range(call.lineno, call.end_lineno + 1)}
        plumbing += len(lines if "report" in cell["metadata"].get("tags", []) else reporting)
        total += len(lines)
    return plumbing, total


@each_notebook
def test_a_notebook_imports_only_documented_modules(notebook):
    found = [node for cell in code_cells(notebook) for node in nodes(cell)]
    names = {node.module for node in found if isinstance(node, ast.ImportFrom)}
    names |= {name.name for node in found if isinstance(node, ast.Import) for name in node.names}
    assert {name for name in names if name.startswith("acopf_lib")} <= DOCUMENTED


def test_at_most_a_quarter_of_the_code_lays_out_tables_and_verdicts():
    plumbing, total = map(sum, zip(*map(plumbing_and_all, NOTEBOOKS), strict=True))
    assert plumbing <= total / 4


@each_notebook
def test_the_outputs_owe_no_run_and_name_no_path(notebook):
    text = "\n".join(outputs(notebook, "text/plain") + outputs(notebook, "text/html"))
    assert text.strip()
    assert re.findall(r"not run|/(?:tmp|home|root|work|Users)/|site-packages", text) == []


@each_notebook
def test_each_cell_that_draws_shows_its_figure(notebook):
    for cell in code_cells(notebook):
        if (
            re.search(r"(?m)^ *study\.figure\(", text := "".join(cell["source"]))
            and "def " not in text
        ):
            assert any("image/png" in output.get("data", {}) for output in cell["outputs"]), text


@each_notebook
def test_no_table_in_a_notebook_has_over_16_columns(notebook):
    rows = re.findall(r"<tr.*?</tr>", "".join(outputs(notebook, "text/html")), re.DOTALL)
    assert rows or notebook.stem == SCORECARD
    assert all(len(re.findall(r"<t[dh]\b", row)) <= 16 for row in rows)


@each_notebook
def test_no_notebook_shows_over_15_tables_unfolded(notebook):
    depth = count = 0
    for tag in re.findall(r"</?details|<table", "".join(outputs(notebook, "text/html"))):
        depth += {"<details": 1, "</details": -1}.get(tag, 0)
        count += tag == "<table" and not depth
    assert count <= 15 and not depth


@pytest.mark.parametrize("folder", ["tables", "tables/full"])
def test_no_written_table_has_over_16_columns(folder):
    for suffix, separator, ends in [("md", r"(?<!\\)\|", -1), ("tex", r"(?<!\\)&", 1)]:
        files = list((ROOT / folder).glob(f"*.{suffix}"))
        lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
        assert sum(file.name.startswith("table_") for file in files) == 17
        assert max(len(re.findall(separator, line)) + ends for line in lines) <= 16
