"""What a case keeps of its pandapower net. This module does not import pandapower."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from acopf_lib.base.arrays import Bools, Complexes, Floats, Ints, Table

# The columns of `net.load` that make a load depend on its voltage.
VOLTAGE_SHARES = [f"const_{kind}{power}_percent" for kind in "zi" for power in ("", "_p", "_q")]
# The tables that hold a solution's voltages and outputs.
RESULTS = [
    f"res_{kind}"
    for kind in ["bus", "ext_grid", "gen", "sgen", "storage", "load", "xward", "dcline"]
]


@dataclass(frozen=True, eq=False, kw_only=True)
class NetLoads(Table):
    """The rows of `net.load`, which a case knows only by their sum at each bus."""

    index: Ints
    bus: Ints  # the id of the case's bus, where the load is `fixed`
    fixed: Bools  # supplied, in service and not controllable
    controllable: Bools
    scaling: Floats
    drawn: Complexes  # MW + j MVAr, with the scaling
    bus_total: Complexes  # all that is drawn at its bus, by motors and wards too


@dataclass(frozen=True, eq=False)
class SavedNet:
    """The net's entries as bytes, which later edits cannot reach and a worker need not open."""

    entries: dict[str, bytes]
    loads: NetLoads

    @classmethod
    def of(cls, net: Any, loads: NetLoads) -> SavedNet:
        """Keep all but caches, most results, and objects that cannot be copied, such as lambdas."""
        entries = {}
        for key, value in net.items():
            if key in RESULTS or not str(key).startswith(("_", "res_")):
                with suppress(Exception):  # a user's own object may raise anything
                    entries[key] = pickle.dumps(value)
        return cls(entries, loads)

    def opened(self, keys: Iterable[str]) -> dict[str, Any]:
        """A new copy of these entries. The bytes were made by `of`, and never come from a file."""
        return {key: pickle.loads(self.entries[key]) for key in keys if key in self.entries}
