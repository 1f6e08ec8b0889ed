"""Imports run in one direction, which docs/code.md shows."""

import re
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
from importlinter.cli import EXIT_STATUS_SUCCESS, lint_imports

ROOT = Path(__file__).parents[1]


def test_the_contracts_hold(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == EXIT_STATUS_SUCCESS


def test_the_map_lists_the_layers_in_their_order():
    page = (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
    table = page.partition("| In `acopf_lib/`")[2].partition("\n\n")[0]
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    assert re.findall(r"(?m)^\| `(\w+)/`", table) == layers


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("acopf_lib", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules
