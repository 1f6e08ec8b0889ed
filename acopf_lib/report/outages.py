"""The tables of `screen` and of `--secure`, for a script and for a terminal."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from acopf_lib.base.display import as_text, printable, rounded_down, rounded_up
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Generators
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage
from acopf_lib.runtime.journal import Row
from acopf_lib.solve.run import Finding

if TYPE_CHECKING:
    import pandas as pd

_STATUSES = ("bounded", "infeasible", "unknown")
_SHOWN: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(["period", "branch", "generator", "status"], str),
    "lower_bound": rounded_down,
    "upper_bound": rounded_up,
    "gap": lambda share: f"{rounded_up(100 * share, 3)}%",
    "shed_mw": lambda mw: rounded_down(mw, 3),
    "reason": printable,
}


class Scenario(NamedTuple):
    """One row's problem: a period, and the row of a branch or a generator that is out."""

    period: int | None = None
    branch: int | None = None
    generator: int | None = None


def columns_of(wanted: Sequence[Scenario], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The table's columns with their types, which follow from what was asked."""
    period, branch, generator = (any(k is not None for k in ks) for ks in zip(*wanted, strict=True))
    whole, primal = "Int64" if branch and generator else int, "primal" in settings
    groups: list[tuple[bool, dict[str, Any]]] = [
        (period, {"period": int}),
        (branch, dict.fromkeys(["branch", "from_bus", "to_bus"], whole)),
        (generator, dict.fromkeys(["generator", "bus"], whole)),
        (True, {"rank": int, "status": str, "lower_bound": float}),
        (primal, {"upper_bound": float, "gap": float, "relaxation": object}),
        (True, {"increase": float, "shed_mw": float, "seconds": float, "reason": str}),
    ]
    return {name: kind for used, group in groups if used for name, kind in group.items()}


def ranked(
    case: Case, columns: Mapping[str, Any], wanted: Sequence[Scenario], rows: Mapping[Scenario, Row]
) -> pd.DataFrame:
    """Infeasible rows by the load to shed, then any with no dispatch, the others by their bound,
    and then the unknown. Periods with no outage keep their order, and only get their rank."""
    import pandas as pd

    def severity(one: Scenario) -> tuple[Any, ...]:
        row, place = rows[one], tuple(k or 0 for k in one)
        size = row.get("shed_mw" if row["status"] == "infeasible" else "lower_bound")
        group = ["infeasible", "bounded", "unknown"].index(row["status"])
        return group, row.get("upper_bound") is not None, -np.inf if size is None else -size, place

    def cells(one: Scenario) -> Row:
        row, intact = rows[one] | one._asdict(), Scenario(one.period)
        if one.period is None or one == intact:
            return row
        ends = row.get("lower_bound"), rows.get(intact, {}).get("lower_bound")
        return row | {"increase": None if ends[0] is None or ends[1] is None else ends[0] - ends[1]}

    order = sorted(filter(rows.__contains__, wanted), key=severity)
    frame = pd.DataFrame(map(cells, order), columns=list(columns)).assign(
        rank=range(1, len(order) + 1)
    )
    labels: dict[str, Any] = {}
    elements: list[tuple[str, Branches | Generators, list[str]]] = [
        ("branch", case.branches, ["from_bus", "to_bus"]),
        ("generator", case.generators, ["bus"]),
    ]
    for key, table, buses in elements:
        if key in columns:
            known = {name: case.buses.id[getattr(table, name)] for name in buses} | {**table.labels}
            for name, values in known.items():
                own = frame[key].map(dict(zip(table.id.tolist(), values.tolist(), strict=True)))
                if name in buses or name not in columns:
                    labels[name] = labels[name].fillna(own) if name in labels else own
    frame = frame.assign(**labels).astype({k: v for k, v in columns.items() if k not in labels})
    if not labels:
        return frame.sort_values("period", ignore_index=True)
    ends = [name for name in ("from_bus", "to_bus", "bus") if name in columns]
    return frame.astype({k: "Int64" if frame[k].isna().any() else columns[k] for k in ends})


def security_table(horizon: Horizon, findings: Mapping[Outage, Finding]) -> pd.DataFrame:
    """A row for each contingency, in the user's order. Rows that go together are joined by +."""
    import pandas as pd

    def cell(rows: tuple[int, ...]) -> Any:
        return "+".join(map(str, rows)) if len(rows) > 1 else rows[0] if rows else None

    idle, case = Finding("secure", "it is out of service already"), horizon.case
    rows = [
        (one.name, *map(cell, one.named), *(findings[one.outage] if any(one.outage) else idle))
        for one in (horizon.security.contingencies if horizon.security else ())
    ]
    frame = pd.DataFrame(
        rows, columns=["outage", "branch", "generator", *Finding._fields], dtype=object
    )
    for place, end in enumerate(["from_bus", "to_bus"], 2):
        buses = case.branches.labels.get(end, case.buses.id[getattr(case.branches, end)])
        frame.insert(place, end, frame.branch.map(dict(zip(case.branches.id, buses, strict=True))))
    whole = [
        k
        for k in ("branch", "from_bus", "to_bus", "generator")
        if not frame[k].map(type).eq(str).any()
    ]
    return frame.astype(dict.fromkeys(whole, "Int64") | {"binding": bool})


def outage_facts(table: pd.DataFrame) -> dict[str, Any]:
    """The count of each status, and under `rows` the table itself, with None for an empty cell."""
    counts = {status: int((table["status"] == status).sum()) for status in _STATUSES}
    rows = table.astype(object).where(table.notna() & (table != ""), None).to_dict("records")
    if "upper_bound" in table:
        counts["dispatched"] = int(table["upper_bound"].count())
    return {"outages": len(table), **counts, "stopped": table.attrs["stopped"], "rows": rows}


def outage_text(facts: dict[str, Any], most: int | None) -> str:
    """The counts, and then the `most` worst outages."""
    shown = sorted(facts["rows"], key=lambda row: row["rank"])[:most] if most else facts["rows"]
    names = [name for name in _SHOWN if name in facts["rows"][0]]
    cells = [
        names,
        *(["" if row[k] is None else _SHOWN[k](row[k]) for k in names] for row in shown),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in cells]
    if hidden := len(facts["rows"]) - len(shown):
        lines.append(f"and {hidden} more in the file")
    counts = facts | {"rows": None}
    if "period" in names:
        counts = {"rows": counts.pop("outages")} | {k: v for k, v in counts.items() if k != "rows"}
    return "\n".join([as_text(counts), "", *lines])
