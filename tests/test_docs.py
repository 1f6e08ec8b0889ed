"""Every block of the README and the manual runs, and prints what its page shows."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import doc_blocks
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
COPIED = [".ci", "acopf_lib", "benchmarks", "docs", "data/fleet", "data/profiles"]
LINKED = ["data/layouts", "data/paper"]  # only ever read
FILES = [
    "LICENSE",
    "Makefile",
    "README.md",
    "environment.yml",
    "pyproject.toml",
    "requirements.txt",
]


def borrow_environment(folder, checkout=None):
    """A new environment that has this one's packages, and `checkout` as if by `pip install -e`."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text(f"{checkout or ''}\n{sysconfig.get_path('purelib')}\n")
    for name in ("acopf", "papermill"):
        (folder / "bin" / name).symlink_to(Path(sysconfig.get_path("scripts"), name))
    return folder


def stand_in(notebook):
    """A notebook's parameters and its study. nbval runs the rest, and here it would repeat."""
    content = json.loads(notebook.read_text(encoding="utf-8"))
    code = [cell for cell in content["cells"] if cell["cell_type"] == "code"]
    last = next(k for k, cell in enumerate(code) if "Study.of" in "".join(cell["source"]))
    return json.dumps(content | {"cells": [cell | {"outputs": []} for cell in code[: last + 1]]})


@pytest.fixture
def clone(tmp_path):
    """A copy of the checkout as `make install` leaves it, with none of its results."""
    clone = tmp_path / "clone"
    for name in COPIED:
        shutil.copytree(ROOT / name, clone / name)
    for name in LINKED:
        (clone / name).symlink_to(ROOT / name)
    (clone / "notebooks").mkdir()
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        (clone / "notebooks" / notebook.name).write_text(stand_in(notebook), encoding="utf-8")
    for name in FILES:
        shutil.copy2(ROOT / name, clone)
    (borrow_environment(clone / ".venv", clone) / ".installed").touch()
    return clone


def run(clone, *command, **variables):
    """As a new user, who has no Jupyter kernels or settings, and has activated nothing."""
    home = clone.parent / "home"
    (home / "show_config").mkdir(parents=True, exist_ok=True)
    (home / "show_config/jupyter_server_config.py").write_text("c.ServerApp.show_config = True")
    ours = r"MAKE|MFLAGS|JUPYTER|IPYTHON|XDG_.*HOME|CONDA|VIRTUAL_ENV|(TIER|ONLY|OUT|VENV)$"
    env = {name: value for name, value in os.environ.items() if not re.match(ours, name)}
    env |= {
        "HOME": str(home),
        "PATH": f"{clone / '.venv/bin'}{os.pathsep}{env['PATH']}",
        "PYTHONPATH": str(clone),
        "MPLBACKEND": "agg",
        "PIP_DRY_RUN": "1",  # a page's `pip install` must not change the tests' environment
        **variables,
    }
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, cwd=clone, env=env, encoding="utf-8", check=False, **pipes)


def run_page(clone, text):
    page = clone.parent / "page.md"
    page.write_text(text, encoding="utf-8")
    return run(clone, sys.executable, doc_blocks.__file__, page)


@pytest.mark.parametrize("page", [name for name in TEXTS if any(doc_blocks.blocks(TEXTS[name]))])
def test_the_blocks_run(page, clone):
    ended = run_page(clone, TEXTS[page])
    if ended.returncode:
        pytest.fail(f"{page}\n{ended.stdout}", pytrace=False)


def test_the_make_targets_named_in_sentences_exist(clone):
    targets = set(re.findall(r"`make ([a-z]+)\b", "".join(TEXTS.values())))
    ended = run(clone, "make", "--dry-run", *targets)
    assert targets and ended.returncode == 0, ended.stdout


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```bash\nfalse\ntrue\n```", "AssertionError: false"),
        ("```bash\nfalse && true\ntrue\n```", "AssertionError: false"),
        ("```\nacopf bound case9 --no-such-flag\n```", "error: "),
        ("```bash\nmake test no_such_target\n```", "no_such_target"),
        ("```console\n$ echo 1.25\n1.35\n```", "$ echo 1.25"),
        ("```console\n$ echo 1; exit 3\n1\n```", "exit status 3"),
        ("```console\n$ echo acopf: error: no\nacopf: error: no\n```", "exit status 0"),
        ("```pycon\n>>> 1 + 1\n3\n```", "does not print"),
        ("1. A list\n\n   ~~~python\n   1 / 0\n   ~~~", "ZeroDivisionError"),
        ("> ```python\n> 1 / 0\n> ```", "ZeroDivisionError"),
        ("```python\nx = 0\n```\n\n```python\n1 / x", "ZeroDivisionError"),
        ("```text\nacopf bound case9\n```", "this is code"),
        ("```julia\n1\n```", "no way to run julia"),
    ],
)
def test_a_wrong_block_fails(page, complaint, clone):
    ended = run_page(clone, page)
    assert ended.returncode and complaint in ended.stdout


def test_a_page_may_show_a_refusal(clone):
    ended = run_page(clone, "```console\n$ acopf info lost.m\nacopf: error: lost.m: ...\n```")
    assert ended.returncode == 0, ended.stdout


@pytest.mark.parametrize("variable", ["CONDA_PREFIX", "VIRTUAL_ENV"])
def test_make_uses_an_active_environment_that_has_this_checkout(variable, clone):
    shutil.rmtree(clone / ".venv")
    active = borrow_environment(clone.parent / "my env", clone)
    plan = run(clone, "make", "--dry-run", "install", "lab", **{variable: str(active)}).stdout
    assert f'"{active}"/bin/python -m jupyterlab' in plan
    assert "pip install" not in plan and ".venv" not in plan


@pytest.mark.parametrize("holds", ["nothing", "another checkout", "the library alone"])
def test_make_leaves_any_other_environment_alone(holds, clone):
    shutil.rmtree(clone / ".venv")
    active = borrow_environment(clone.parent / "base", ROOT)
    paths = next(active.rglob("borrowed.pth"))
    if holds != "another checkout":
        paths.write_text("" if holds == "nothing" else str(clone))
    variables = dict.fromkeys(["CONDA_PREFIX", "VENV"], str(active))
    plan = run(clone, "make", "--dry-run", "lab", **variables).stdout
    assert ".venv/bin/python -m pip install" in plan and str(active) not in plan


def test_make_keeps_its_own_environment_up_to_date_when_that_is_active(clone):
    os.utime(clone / ".venv/.installed", (0, 0))
    plan = run(clone, "make", "--dry-run", "lab", VIRTUAL_ENV=str(clone / ".venv")).stdout
    assert ".venv/bin/python -m pip install" in plan
