"""Names for columns and rows: a family, then the user's own identifier, then the period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acopf_lib.algebra.program import Constraint, Variable
from acopf_lib.base.arrays import Ints
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import RUNNING_TOTALS
from acopf_lib.proof.families import FAMILIES

_TABLES = {name: str(family.element) for name, family in FAMILIES.items()}
_TABLES |= {"v": "buses"} | dict.fromkeys(["p", "q", "l", "tangent"], "branches")
_TABLES |= dict.fromkeys(["charge", "charging", "on", "start", "stop", "corner"], "generators")
_TABLES |= dict.fromkeys(RUNNING_TOTALS, "generators")
_OF_STORAGE = {name for name, table in _TABLES.items() if table == "generators"} | {"pg", "qg"}
_PARTS = {"balance": ("_p", "_q")}  # the two halves of a complex equation
Identifiers = dict[str, NDArray[Any]]


def identifiers(horizon: Horizon) -> Identifiers:
    """By table, each element's number. In the state after an outage, `7_out_b3` is number 7."""
    tables = "buses", "branches", "generators", "dc_lines"
    if not horizon.blocks:
        return {table: getattr(horizon.case, table).id for table in tables}
    lost = [
        [*map("b{}".format, o.branches), *map("g{}".format, o.generators)] for o in horizon.outages
    ]
    states = [
        *zip(horizon.networks, ["", *("_".join(["_out", *rows]) for rows in lost)], strict=True)
    ]
    return {
        table: np.array(
            [f"{k}{end}" for case, end in states for k in getattr(case, table).id], object
        )
        for table in tables
    }


def column_names(
    variables: Sequence[Variable], horizon: Horizon, ids: Identifiers
) -> tuple[str, ...]:
    """A distinct name for each variable, such as `v_7` or `pg_2_t0`."""
    case = horizon.case
    outputs = _control_names(ids)
    pieces = np.where(case.controls.cost.corners > 0, "piece_" + outputs, outputs)
    of_controls = {"control": pieces, "output": outputs, "square": "square_" + outputs}

    def family(v: Variable) -> Iterable[str]:
        if v.name in of_controls:
            return list(of_controls[v.name][v.where])
        return _named(v.name, _ids(ids, v.name, v.where))

    return _distinct(((name, v.period) for v in variables for name in family(v)), len(horizon))


def row_names(
    constraints: Sequence[Constraint], horizon: Horizon, ids: Identifiers
) -> tuple[str, ...]:
    """A distinct name for each row, such as `balance_p_7` or `tangent_3_n2`."""
    outputs = _control_names(ids)
    of_controls = {"output": "define_" + outputs, "square": "tangent_" + outputs}

    def family(c: Constraint) -> Iterable[str]:
        if c.name in of_controls:
            return list(of_controls[c.name][c.where])
        parts = ("",) if c.dimension == 1 else _PARTS.get(c.name, ("_c", "_s"))
        return [n for part in parts for n in _named(c.name + part, _ids(ids, c.name, c.where))]

    return _distinct(((name, c.period) for c in constraints for name in family(c)), len(horizon))


def _control_names(ids: Identifiers) -> np.ndarray:
    kinds = dict.fromkeys(["pg", "qg"], ids["generators"])
    kinds |= dict.fromkeys(["dc_p", "dc_q_from", "dc_q_to", "dc_loss"], ids["dc_lines"])
    return np.array([name for kind, own in kinds.items() for name in _named(kind, own)], object)


def _ids(ids: Identifiers, family: str, where: Ints) -> NDArray[Any]:
    """A family that belongs to no table of the case is numbered from 1."""
    return ids[_TABLES[family]][where] if family in _TABLES else where + 1


def _named(family: str, ids: NDArray[Any]) -> list[str]:
    """A storage unit that was added to the case is `s1`, `s2` and so on."""
    return [
        f"{family}_{k}".replace("-", "s" if family in _OF_STORAGE else "m") for k in ids.tolist()
    ]


def _distinct(names: Iterable[tuple[str, int]], periods: int) -> tuple[str, ...]:
    """An element's second cut or piece ends in _n2, its third in _n3, and so on."""
    seen: Counter[tuple[str, int]] = Counter()
    distinct = []
    for name, period in names:
        seen[name, period] += 1
        again = f"_n{seen[name, period]}" if seen[name, period] > 1 else ""
        distinct.append(f"{name}{again}_t{period}" if periods > 1 else f"{name}{again}")
    return tuple(distinct)
