"""The table of `screen`, for a script and for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from acopf_lib.base.display import as_text, printable, rounded_down

if TYPE_CHECKING:
    import pandas as pd

_STATUSES = ("bounded", "infeasible", "unknown")


def outage_facts(table: pd.DataFrame) -> dict[str, Any]:
    """The count of each status, and under `rows` the table itself, with None for an empty cell."""
    counts = {status: int((table["status"] == status).sum()) for status in _STATUSES}
    rows = table.astype(object).where(table.notna() & (table != ""), None).to_dict("records")
    return {"outages": len(table), **counts, "stopped": table.attrs["stopped"], "rows": rows}


def outage_text(facts: dict[str, Any], most: int | None) -> str:
    """The counts, and then the `most` worst outages."""
    shown = facts["rows"][:most]
    cells = [["branch", "status", "lower_bound", "shed_mw", "reason"], *map(_cells, shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in cells]
    if hidden := len(facts["rows"]) - len(shown):
        lines.append(f"and {hidden} more in the file")
    return "\n".join([as_text(facts | {"rows": None}), "", *lines])


def _cells(row: dict[str, Any]) -> list[str]:
    bounds = [
        "" if row[name] is None else rounded_down(row[name], digits)
        for name, digits in [("lower_bound", 7), ("shed_mw", 3)]
    ]
    return [str(row["branch"]), row["status"], *bounds, printable(row["reason"] or "")]
