"""The first release, taken from git, as the yardstick for speed."""

from __future__ import annotations

import functools
import inspect
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

COMMIT = "853fe1dbb58b5f10a903b916501bfc881c821afb"
ROOT = Path(__file__).parents[1]


def now(function: Callable[..., Any], *args: Any) -> Any:
    """The result of a function in a fresh process. It may use only the names `acopf` and `time`."""
    return _run(ROOT, function, args)


def at_release(function: Callable[..., Any], *args: Any) -> Any:
    """The same, with the first release's library."""
    return _run(Path(_checkout().name), function, args)


@functools.cache
def _checkout() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    packed = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def _run(root: Path, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    script = (
        f"from __future__ import annotations\nimport json, time, acopf_lib as acopf\n"
        f"assert acopf.__file__.startswith({str(root)!r})\n{inspect.getsource(function)}\n"
        f"print(json.dumps({function.__name__}(*{args!r})))"
    )
    environment = os.environ | {"PYTHONPATH": str(root)}
    command = [sys.executable, "-W", "ignore", "-c", script]
    ended = subprocess.run(command, cwd=root, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(ended.stdout)
