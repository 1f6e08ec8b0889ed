"""docs/code.md leads where it says: its recipe adds a family, and its table finds the equations."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import doc_blocks
import pytest

import acopf_lib as acopf

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
CASE = re.search(r"verified bound of `(\w+)`\srise", PAGE)[1]
EQUATIONS = re.findall(r"(?m)^\| ([^|]+) \| [^|]+ \| `(\w+)` \| `([\w/]+\.py)` \|$", PAGE)

# No output may rise by over 17 MW from one period to the next.
LINKS = (
    """
+++ acopf_lib/grid/horizon.py
-            none = Links.between(len(self), self.case)
+            none, g = Links.between(len(self), self.case), np.arange(len(self.case.generators))
+            p, later = none.columns(g), np.arange(len(self))[:, None] > 0
+            none.require("rise", g, [(1, np.roll(p, 1, axis=0)), (-1, p)], 17.0, later)
""",
    """
+++ acopf_lib/proof/families.py
-SIDE_FAMILIES = (
+SIDE_FAMILIES = ("rise",
""",
)


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "acopf_lib", tmp_path / "acopf_lib")
    return tmp_path


def answer(folder, command):
    ended = subprocess.run(
        [sys.executable, "-m", "acopf_lib", *command.split(), "--json"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def test_the_recipe_raises_the_verified_bound(copy):
    changes = [block.text for block in doc_blocks.blocks(PAGE) if block.language == "diff"]
    assert {doc_blocks.apply_diff(text, copy).parent.name for text in changes} == {
        "models",
        "proof",
    }
    before = acopf.bound(CASE, primal=True)
    after = answer(copy, f"bound {CASE} --save a.npz")["lower_bound"]
    assert before.lower_bound * 1.00005 < after <= before.upper_bound
    assert answer(copy, f"verify {CASE} a.npz")["lower_bound"] == pytest.approx(after, rel=1e-9)
    warm = answer(copy, f"bound {CASE} --warm a.npz --rounds 1")
    assert warm["rounds"] == 1 and warm["lower_bound"] >= after * (1 - 1e-9)
    answer(copy, f"export {CASE} a.lp --warm a.npz")
    assert "dead_end_" in (copy / "a.lp").read_text()


def test_a_family_across_periods_needs_only_its_rows_and_its_name(copy):
    for text in LINKS:
        doc_blocks.apply_diff(text.lstrip(), copy)
    (copy / "day.csv").write_text("period,factor\n0,0.85\n1,1\n")
    case = acopf.load_case("case9")
    case = case.replace(generators=case.generators.replace(pmax_mw=1000.0))
    # None of case9's units is near its Pmax, so a ramp in this one states the same limit.
    ramped = acopf.bound(case, profile=copy / "day.csv", ramp_pmax=0.017, method="tied")
    apart = acopf.bound(case, profile=copy / "day.csv")
    tied = answer(copy, "bound case9 --profile day.csv --save a.npz")
    assert (
        apart.lower_bound + 0.1 < tied["lower_bound"] == pytest.approx(ramped.lower_bound, rel=1e-7)
    )
    assert answer(copy, "verify case9 a.npz --profile day.csv")["verified"]


@pytest.mark.parametrize(("numbers", "name", "file"), EQUATIONS)
def test_each_equation_is_where_the_table_says(numbers, name, file):
    tree = ast.parse((ROOT / "acopf_lib" / file).read_text(encoding="utf-8"))
    (node,) = [
        node
        for node in ast.walk(tree)
        if getattr(node, "name", None) == name and hasattr(node, "body")
    ]
    assert all(number in ast.get_docstring(node) for number in numbers.split(", "))
