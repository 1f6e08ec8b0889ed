"""The machine that makes a run: its software, its speed, and a limit on its memory."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from acopf_lib.api.bound import bound
from acopf_lib.readers.load import load_case
from acopf_lib.study.places import SOURCE

REFERENCE_CASE = "case1354pegase"
_PACKAGES = ("acopf-lib", "numpy", "scipy", "qoco", "clarabel", "casadi", "highspy", "gurobipy")


def made_here() -> str:
    """The versions and the hardware of this machine, for a table's note."""
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(ImportError):
            versions.append(f"{package} {version(package)}")
    return f"{', '.join(versions)}, on {os.cpu_count()} cores of {_processor()}"


def revision() -> str:
    """The library's commit, with `+` if it has been changed since. A wheel has only its version."""

    def git(*words: str) -> str:
        command = ["git", *words, "--", "acopf_lib"]
        return subprocess.run(command, cwd=SOURCE, capture_output=True, text=True).stdout.strip()

    commit = git("log", "-1", "--format=%h") if shutil.which("git") else ""
    return commit + "+" * bool(git("status", "--porcelain")) if commit else version("acopf-lib")


def reference_seconds() -> float:
    """The time of one fixed solve, by which times from different machines can be compared."""
    case = load_case(REFERENCE_CASE)
    return round(min(bound(case, progress=False).seconds for _ in range(3)), 3)


@contextmanager
def memory_limit(gb: float | None) -> Iterator[None]:
    """On Linux, this process and any that it starts get a MemoryError beyond so many GB each."""
    if gb is None or sys.platform != "linux":
        yield
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    limit = min(size for size in (int(gb * 1e9), soft) if size != resource.RLIM_INFINITY)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()
