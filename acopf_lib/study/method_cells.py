"""Running the cells in which one notebook writes out a method, for another that builds on it."""

from __future__ import annotations

import json
import linecache
from typing import Any

from acopf_lib.base.errors import InputError
from acopf_lib.study.places import SOURCE


def run_method_cells(notebook: str, namespace: dict[str, Any]) -> None:
    """Run the code cells that are tagged `method`, in order."""
    path = SOURCE / "notebooks" / f"{notebook}.ipynb"
    if not path.is_file():
        raise InputError(f"{path}: there is no such notebook")
    sources = [
        "".join(cell["source"]) + "\n"
        for cell in json.loads(path.read_bytes())["cells"]
        if cell["cell_type"] == "code" and "method" in cell["metadata"].get("tags", [])
    ]
    if not sources:
        raise InputError(f"{path}: no cell is tagged method")
    for k, source in enumerate(sources, 1):
        name = f"<{notebook}, method cell {k}>"
        # Tracebacks and the keys of runs read a function's source from here.
        linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
        exec(compile(source, name, "exec", dont_inherit=True), namespace)
