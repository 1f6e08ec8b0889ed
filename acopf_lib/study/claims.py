"""What the notebooks found about the paper, and the page that collects it."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from acopf_lib.study.criteria import IN_TREND, NOT_REPRODUCED, NOT_TESTED, REPRODUCED
from acopf_lib.study.markup import escaped, markdown_table
from acopf_lib.study.places import FULL_RESULTS, write_text
from acopf_lib.study.show import without_tolerances
from acopf_lib.study.tables import Table

_OPENING = """\
# The paper's claims

The notebooks test the claims of Bienstock and Villagra on their own results. `acopf reproduce`
writes this page, so edit the notebooks instead.
"""
_MEANINGS = {
    REPRODUCED: "Our figures pass the claim's test",
    IN_TREND: "They do not, but they pass the weaker test that is stated with it",
    NOT_REPRODUCED: "They pass no test of the claim",
    NOT_TESTED: "No row that would test it has a result yet",
}
_TIERS = """\
Each claim is in our words. A verdict comes from the `full` tier, on the paper's own rows, where
those have been run, and from the `quick` tier otherwise. We use open solvers and other hardware, so
a claim about the time or the failures of Gurobi, Knitro or Mosek can only be compared in trend.
"""
_HEADINGS = ["Where", "Claim", "Verdict", "Test", "Our figure"]


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, with our verdict, our figure, and the test in words."""

    where: str
    claim: str
    verdict: str
    ours: str
    tier: str
    test: str = ""

    @property
    def cells(self) -> list[str]:
        """Its row in a table of verdicts."""
        return [self.where, self.claim, self.verdict, self.test or "Not stated.", self.ours]


@dataclass
class Report:
    """One notebook's claims by their text, its findings by rank, and the misprints it noticed."""

    claims: dict[str, Claim] = field(default_factory=dict)
    findings: dict[int, str] = field(default_factory=dict)
    misprints: list[tuple[str, str]] = field(default_factory=list)

    @classmethod
    def of(cls, content: bytes) -> Report:
        """Read what `json` wrote, or a plain list of claims."""
        given = json.loads(content)
        given = {"claims": given} if isinstance(given, list) else given
        return cls(
            {claim["claim"]: Claim(**claim) for claim in given["claims"]},
            {int(rank): text for rank, text in given.get("findings", {}).items()},
            [(where, text) for where, text in given.get("misprints", [])],
        )

    def json(self) -> str:
        """The content of the notebook's file in tables/claims/."""
        content = {**vars(self), "claims": [*map(asdict, self.claims.values())]}
        return json.dumps(content, indent=1, ensure_ascii=False) + "\n"

    def update(self, later: Report) -> None:
        """Take the results of a larger tier, wherever it has some."""
        for text, claim in later.claims.items():
            if claim.verdict != NOT_TESTED or text not in self.claims:
                self.claims[text] = claim
        self.findings |= later.findings
        places = {where for where, _ in later.misprints}
        self.misprints = [m for m in self.misprints if m[0] not in places] + later.misprints

    def table(self, title: str) -> Table:
        """The claims that were tested."""
        tested = [claim.cells for claim in self.claims.values() if claim.verdict != NOT_TESTED]
        return _numbered(title, pd.DataFrame(tested, columns=_HEADINGS))

    def misprint_table(self) -> Table:
        """The misprints, each once."""
        frame = pd.DataFrame([*dict.fromkeys(self.misprints)], columns=["Where", "What"])
        return _numbered("Misprints and slips, which are no verdicts", frame)


def write_page(root: Path) -> Path:
    """Write docs/claims.md from what the tiers quick and full have recorded under `root`."""
    reports: dict[str, Report] = {}
    for folder in [Path("tables"), FULL_RESULTS, Path("tables", "full")]:
        for path in (root / folder).glob("claims/*.json"):
            reports.setdefault(path.stem, Report()).update(Report.of(path.read_bytes()))
    linked = {f"[{name}](../notebooks/{name}.ipynb)": reports[name] for name in sorted(reports)}
    parts = [_OPENING]
    findings = sorted((*f, link) for link, r in linked.items() for f in r.findings.items())
    if findings:
        items = [f"{k}. {_plain(text)} ({at})\n" for k, (_, text, at) in enumerate(findings, 1)]
        parts += ["## What a referee should know\n", "".join(items)]
    counts = Counter(claim.verdict for r in reports.values() for claim in r.claims.values())
    cells = [[verdict, str(counts[verdict]), meaning] for verdict, meaning in _MEANINGS.items()]
    summary = markdown_table(["Verdict", "Claims", "Meaning"], cells, "---")
    parts += ["## The verdicts\n", summary, _TIERS]
    for link, report in linked.items():
        if cells := [[*map(without_tolerances, c.cells), c.tier] for c in report.claims.values()]:
            parts += [f"### {link}\n", markdown_table([*_HEADINGS, "Tier"], cells, "---")]
    if misprints := dict.fromkeys(m for report in linked.values() for m in report.misprints):
        items = [f"- **{escaped(where)}.** {_plain(text)}\n" for where, text in misprints]
        parts += ["## Misprints and slips\n", "These count as no verdict.\n", "".join(items)]
    write_text(page := root / "docs" / "claims.md", "\n".join(parts))
    return page


def _numbered(title: str, frame: pd.DataFrame) -> Table:
    frame.index += 1
    return Table.of(title, frame.index, {"": dict(frame.items())}, row_heading="")


def _plain(text: str) -> str:
    return escaped(without_tolerances(text))
