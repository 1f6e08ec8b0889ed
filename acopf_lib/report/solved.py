"""A dispatch, handed back in the format that its case came in."""

from __future__ import annotations

import re
import warnings
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.base.errors import InputError, InputWarning, optional
from acopf_lib.base.files import FileKind
from acopf_lib.grid.case import Case
from acopf_lib.grid.horizon import Horizon
from acopf_lib.readers.matpower.solved import is_matpower, is_solved_file, solved_text

if TYPE_CHECKING:
    from acopf_lib.dispatch.search import Dispatch

MARK = "solved_by_acopf"  # an entry of each net that we write, by which we know it again


def _is_solved_net(path: Path) -> bool:
    return re.search(rf'"{MARK}":\s*true'.encode(), path.read_bytes()) is not None


SOLVED_KINDS = {
    "solved.m": FileKind("a case that acopf solved", is_solved_file),
    "solved.json": FileKind("a net that acopf solved", _is_solved_net),
}


def solved_name(horizon: Horizon) -> str | None:
    """The file for a dispatch. Both formats hold one period, and a hand-made case has neither."""
    if len(horizon) > 1 or horizon.case.origin.tables is None:
        return None
    return "solved.m" if is_matpower(horizon.case) else "solved.json"


def solved_files(horizon: Horizon, dispatch: Dispatch | None) -> dict[str, str]:
    """That file's text by its name. If the format cannot hold the case, a warning says why."""
    if dispatch is None or (name := solved_name(horizon)) is None:
        return {}
    try:
        if name == "solved.m":
            price = dispatch.price[0] - horizon.case.load_credit
            case, kept = _as_dispatched(horizon, dispatch, 0)
            limits = None
            if shadows := dispatch.shadows:
                limits = {key: values[0].round(6) + 0 for key, values in vars(shadows).items()}
                limits["control"] = limits["control"][kept]
            point = dispatch.voltage[0], dispatch.controls[0, kept]
            return {name: solved_text(case, *point, price, limits)}
        net = net_with_dispatch(horizon, dispatch, 0)
        net[MARK] = True
        return {name: optional("pandapower", "a solved net").to_json(net)}
    except InputError as error:
        warnings.warn(f"{name} was not written: {error}", InputWarning, 3)
        return {}


def net_with_dispatch(horizon: Horizon, dispatch: Dispatch | None, period: int) -> Any:
    """A copy of the case's pandapower net, with one period's loads and set points."""
    from acopf_lib.readers.pandapower.solved import solved_net

    name = horizon.case.name
    if dispatch is None:
        raise InputError(f"{name}: there is no AC dispatch; `primal=True` looks for one")
    if not (isinstance(period, Integral) and 0 <= period < len(horizon)):
        raise InputError(f"{name}: no period {period!r}; they run from 0 to {len(horizon) - 1}")
    case, kept = _as_dispatched(horizon, dispatch, period)
    return solved_net(case, dispatch.voltage[period], dispatch.controls[period, kept])


def _as_dispatched(horizon: Horizon, dispatch: Dispatch, t: int) -> tuple[Case, Bools]:
    """One period's case, and the controls that it has. Units that are off are out of service,
    and added storage is load."""
    case, controls, fleet = horizon.period(t), dispatch.controls[t], horizon.fleet
    if fleet is None:
        return case, np.ones(len(controls), bool)
    gen, at = fleet.generators, case.controls
    given = np.bincount(gen.bus, controls[at.pg] * (gen.id < 0), len(case.buses))
    kept = (gen.id >= 0) & (True if dispatch.on is None else dispatch.on[t])
    gen = gen.replace(pmin_mw=fleet.pmin_mw[t], pmax_mw=fleet.pmax_mw[t])[kept]
    has = np.r_[kept, kept, np.ones(len(controls) - at.qg.stop, bool)]
    return case.with_loads(case.buses.load_mw - given).replace(generators=gen), has
