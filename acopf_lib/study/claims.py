"""Verdicts on the paper's claims, and the page that collects them."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from acopf_lib.study.places import write_text
from acopf_lib.study.show import without_tolerances
from acopf_lib.study.tables import markdown_table

NOT_TESTED = "not tested"

_INTRODUCTION = """\
# The paper's claims

Each row is a claim of Bienstock and Villagra, in our words, with a verdict that a notebook
computed from its own results. `acopf reproduce` writes this page, so edit the notebooks instead.

| Verdict | Meaning |
|---|---|
| reproduced | Our figures agree with the claim, to the tolerance that the notebook states |
| reproduced in trend | The effect is there, with other figures or on other data |
| not reproduced | Our figures do not show it |
| not tested | The rows that would test it have not been run |

A verdict comes from the `full` tier, on the paper's own rows, where those have been run, and from
the `quick` tier otherwise. We use open solvers and other hardware, so a claim about the time or
the failures of Gurobi, Knitro or Mosek can only be compared in trend.
"""


@dataclass(frozen=True)
class Claim:
    where: str
    claim: str
    verdict: str
    ours: str
    tier: str


def write_claims(claims: list[Claim], path: Path) -> None:
    write_text(path, json.dumps([*map(asdict, claims)], indent=1, ensure_ascii=False) + "\n")


def write_page(root: Path) -> Path:
    """Write docs/claims.md from the verdicts in tables/claims/ and tables/full/claims/."""
    notebooks: dict[str, dict[str, Claim]] = {}
    for path in [*root.glob("tables/claims/*.json"), *root.glob("tables/full/claims/*.json")]:
        claims = notebooks.setdefault(path.stem, {})
        for claim in (Claim(**given) for given in json.loads(path.read_text(encoding="utf-8"))):
            if claim.verdict != NOT_TESTED or claim.claim not in claims:
                claims[claim.claim] = claim
    parts = [_INTRODUCTION]
    for name, claims in sorted(notebooks.items()):
        cells = [
            [c.where, c.claim, c.verdict, without_tolerances(c.ours), c.tier]
            for c in claims.values()
        ]
        table = markdown_table(["Where", "Claim", "Verdict", "Our figure", "Tier"], cells, "---")
        parts.append(f"## [{name}](../notebooks/{name}.ipynb)\n\n{table}")
    write_text(page := root / "docs" / "claims.md", "\n".join(parts))
    return page
