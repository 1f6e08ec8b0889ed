"""Keeps the module paths of earlier releases working, since users' notebooks import them."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The path in an earlier release: the path now. A package's modules follow it.
MOVED = {
    "bounding": "api.bound",
    "cluster": "runtime.cluster",
    "cuts.cliques": "solve.cliques.cholesky",
    "dc_opf": "api.dcopf",
    "engines.clarabel": "engines.external.clarabel",
    "engines.derivatives": "engines.external.derivatives",
    "engines.gurobi": "engines.external.gurobi",
    "engines.highs": "engines.external.highs",
    "engines.ipopt": "engines.external.ipopt",
    "engines.isolated": "runtime.child_process",
    "engines.qoco": "engines.external.qoco",
    "engines.waiting": "runtime.waiting",
    "fingerprints": "runtime.fingerprints",
    "grid.arrays": "base.arrays",
    "grid.display": "base.display",
    "grid.errors": "base.errors",
    "grid.files": "base.files",
    "grid.graphs": "base.graphs",
    "grid.load": "readers.load",
    "grid.matlab": "readers.matlab",
    "grid.matpower": "readers.matpower",
    "grid.nets": "readers.pandapower",
    "grid.numerals": "readers.profiles.numerals",
    "grid.pandapower_net": "readers.pandapower.net",
    "grid.periods": "readers.profiles.periods",
    "grid.profiles": "readers.profiles.loads",
    "grid.scenario": "readers.scenario",
    "grid.side_rows": "grid.links",
    "grid.sheets": "readers.profiles.sheets",
    "grid.stock": "readers.stock",
    "grid.text": "readers.text",
    "heuristics": "dispatch.heuristics",
    "journal": "runtime.journal",
    "ladder": "solve.strategy",
    "models.ac": "dispatch.ac_model",
    "models.affine": "algebra.affine",
    "models.hinges": "dispatch.penalties",
    "models.nonlinear": "algebra.nonlinear",
    "models.program": "algebra.program",
    "models.ramp_limits": "grid.ramps",
    "models.reach": "dispatch.ramp_ranges",
    "models.side_rows": "models.links",
    "models.squares": "cuts.squares",
    "models.starts": "dispatch.starts",
    "parallel": "runtime.parallel",
    "progress": "runtime.progress",
    "result": "api.result",
    "screening": "api.screen",
    "solve.guess": "solve.warm_start",
    "solve.mending": "solve.cliques.refit",
    "solve.periods.method": "solve.blocks.decomposition",
    "solve.periods.rounds": "solve.methods",
    "solve.periods": "solve.blocks",
    "solve.periods_pricing": "solve.blocks.pricing",
    "solve.periods_state": "solve.blocks.state",
    "solve.periods_window": "solve.blocks.window",
    "solve.semidefinite": "solve.cliques.semidefinite",
    "solve.shortcuts": "solve.without_solver",
    "verifying": "api.verify",
}
_PREFIX = "acopf_lib."


def path_now(module: str) -> str | None:
    """Where a module of an earlier release is now, if it has moved.

    >>> path_now("acopf_lib.grid.matpower.files"), path_now("acopf_lib.grid.case")
    ('acopf_lib.readers.matpower.files', None)
    """
    if module.startswith(_PREFIX):
        for old, new in MOVED.items():
            if f"{module}.".startswith(f"{_PREFIX}{old}."):
                return module.replace(_PREFIX + old, _PREFIX + new, 1)
    return None


class Forwarder:
    """An import hook that gives the module itself under its old path, and never a second copy."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim the import of an old path, and leave every other import to Python."""
        return ModuleSpec(name, self) if path_now(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` then replaces."""
        return

    def exec_module(self, module: ModuleType) -> None:
        """Import the module from its new path, and register it under the old one too."""
        sys.modules[module.__name__] = import_module(str(path_now(module.__name__)))
