"""Imports run down the table in docs/code.md, and the verifier stands on the readers alone."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports():
    """Each pair of a top-level part of the package and another part that it imports."""
    for path in (ROOT / "acopf_lib").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("acopf_lib"):
                yield part, [*node.module.split("."), node.names[0].name][1]


def test_imports_follow_the_map():
    table = (ROOT / "docs" / "code.md").read_text(encoding="utf-8").split("\n\n")[2]
    rows = [re.findall(r"`(\w+)", line.split("|")[1]) for line in table.splitlines()[2:]]
    depth = {part: k for k, row in enumerate([["__init__", "__main__"], *rows]) for part in row}
    assert {(a, b) for a, b in imports() if depth[a] > depth[b]} == set()


def test_the_verifier_imports_only_the_readers():
    assert {b for a, b in imports() if a == "proof"} == {"proof", "grid"}
