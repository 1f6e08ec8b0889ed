"""Running the notebooks through papermill."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from acopf_lib.base.errors import InputError, require
from acopf_lib.base.files import PathLike, check_writable, replacing
from acopf_lib.solve.options import Options
from acopf_lib.study.claims import write_page
from acopf_lib.study.places import SOURCE, output_root
from acopf_lib.study.session import check_tier

SCORECARD = "00_scorecard"
_KERNEL = {
    "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
    "display_name": "Python 3",
    "language": "python",
}


class NotebookError(RuntimeError):
    """Some notebooks stopped at an error. The others have written their results."""


def reproduce(
    tier: str = "quick",
    only: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Path]:
    """Write tables/, figures/ and docs/claims.md, and return the executed notebooks.

    `only` chooses notebooks by number or name. At `full`, the notebooks take turns and `workers`
    share each one's runs; a first pass leaves out the slow experiments, so that every row has a
    bound early. At the other tiers, `workers` notebooks run at once: by default, two.
    """
    check_tier(tier)
    Options(workers=workers)
    chosen, root = notebooks(only), output_root(out)
    require("papermill", "running the notebooks")
    executed = [root / "executed" / tier / notebook.name for notebook in chosen]
    check_writable(executed[0])
    executed[0].parent.mkdir(parents=True, exist_ok=True)
    spread = tier == "full" or scheduler is not None
    given = {"tier": tier, "out": str(root), "scheduler": scheduler}
    parameters = {**given, "workers": workers if spread else 1}
    at_once = 1 if spread else workers or min(2, os.cpu_count() or 1)
    try:
        copies = dict(zip(chosen, executed, strict=True))
        if tier == "full":
            with suppress(NotebookError):  # the second pass meets the same error, and reports it
                _execute_all(copies, {**parameters, "max_buses": 0}, at_once)
        _execute_all(copies, parameters, at_once)
    finally:
        if tier != "demo":
            write_page(root)
    return executed


def refresh(only: str | Iterable[str] | None = None) -> None:
    """Replace the notebooks' committed outputs by those of a run with their own parameters."""
    import nbformat

    for source in notebooks(only):
        with tempfile.TemporaryDirectory() as folder:
            _execute_all({source: Path(folder, source.name)}, {}, 1)
            notebook = nbformat.read(Path(folder, source.name), as_version=4)
        notebook.metadata = {
            "kernelspec": notebook.metadata.kernelspec,
            "language_info": {"name": "python"},
        }
        for cell in notebook.cells:
            cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
            if "outputs" in cell:  # progress and warnings are no results, and may hold paths
                cell.outputs = [o for o in cell.outputs if o.get("name") != "stderr"]
        with replacing(source) as draft:
            nbformat.write(nbformat.from_dict(notebook), draft)


def notebooks(only: str | Iterable[str] | None = None) -> list[Path]:
    """The notebooks that `only` names, such as `3`, `03,04` or `cut_computation`; or all."""
    every, chosen = sorted((SOURCE / "notebooks").glob("[0-9]*.ipynb")), []
    wanted = ",".join([only] if isinstance(only, str) else only or []).split(",")
    for name in filter(None, map(str.strip, wanted)):
        word = Path(name).stem.lower().replace("-", "_")
        found = [n for n in every if re.search(rf"(^0?|_){re.escape(word)}", n.stem)]
        found = [n for n in found if not word.isdigit() or int(n.stem[:2]) == int(word)]
        if len(found) != 1:
            names = ", ".join(notebook.stem for notebook in every)
            raise InputError(f"{name}: that is not the name of one notebook; choose from {names}")
        chosen += found
    return sorted(set(chosen)) or every


def _execute_all(copies: Mapping[Path, Path], parameters: Mapping[str, Any], at_once: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # A user's own kernel named python3 may belong to another environment. This one comes first.
        kernel = Path(folder, "kernels", "python3")
        kernel.mkdir(parents=True)
        (kernel / "kernel.json").write_text(json.dumps(_KERNEL))
        one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        env = {**one_thread, **os.environ, "JUPYTER_PATH": folder}
        pool = ThreadPoolExecutor(at_once)
        try:
            errors: list[str] = []
            for is_last in (False, True):  # the scorecard shows what the others have stored
                due = [notebook for notebook in copies if (notebook.stem == SCORECARD) == is_last]
                errors += pool.map(lambda n: _execute(n, copies[n], parameters, env), due)
        finally:
            pool.shutdown(cancel_futures=True)
    if any(errors):
        raise NotebookError("\n".join(filter(None, errors)))


def _execute(
    notebook: Path, copy: Path, parameters: Mapping[str, Any], env: Mapping[str, str]
) -> str:
    """The notebook's error, if any. Its cells' standard error goes to ours as it comes."""
    began = time.monotonic()
    print(f"{notebook.stem}: running", file=sys.stderr, flush=True)
    # papermill reads its two paths as format strings.
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (notebook, copy)]
    command = [sys.executable, "-m", "papermill", *paths, "--kernel", "python3"]
    command += ["--no-progress-bar", "--log-level", "ERROR", "--stderr-file", "-"]
    command += (
        ["--parameters_yaml", json.dumps(parameters, ensure_ascii=False)] if parameters else []
    )
    ended = subprocess.run(command, env=env, stdout=2, stderr=subprocess.PIPE, check=False)
    how = "failed after" if ended.returncode else "done in"
    print(f"{notebook.stem}: {how} {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)
    said = re.sub(r"\x1b\[[0-9;]*m", "", ended.stderr.decode(errors="replace")).strip()
    return f"{copy}: {said.rpartition(chr(10))[2]}" if ended.returncode else ""
