"""What the notebooks found about the paper, and the page that collects it."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from acopf_lib.study.criteria import (
    IN_TREND,
    NOT_COMPARABLE,
    NOT_REPRODUCED,
    NOT_TESTED,
    REPRODUCED,
)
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
    NOT_COMPARABLE: "Our experiment differs from the paper's in a way that decides the matter",
    NOT_TESTED: "No row that would test it has a result yet",
}
_TIERS = """\
The main claims are those on which the paper's argument rests. The others check printed figures and
details. Each claim is in our words. A verdict comes from the `full` tier, on the paper's own rows,
where those have been run, and else from the `quick` tier. We use open solvers and other hardware,
so a claim about the time or the failures of Gurobi, Knitro or Mosek can only be compared in trend.
"""
_HEADINGS = ["Where", "Claim", "Verdict", "What we found", "Test"]
_KINDS = {False: "Main claims", True: "Checks of digits and details"}


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, with our verdict, our figure, and the test in words.

    A `detail` is a printed figure or a remark, on which the paper's argument does not rest.
    """

    where: str
    claim: str
    verdict: str
    ours: str
    tier: str
    test: str = ""
    detail: bool = False

    @property
    def cells(self) -> list[str]:
        """Its row in a table of verdicts."""
        return [self.where, self.claim, self.verdict, self.ours, self.test or "Not stated."]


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
        """The claims that were tested: the main ones, then the details, and last their tests."""
        tested = [claim for claim in self.claims.values() if claim.verdict != NOT_TESTED]
        tested.sort(key=lambda claim: claim.detail)
        frame = pd.DataFrame([c.cells for c in tested], range(1, len(tested) + 1), _HEADINGS)
        layout, panels = {"": {"Test": frame.Test}}, []
        for detail, kind in _KINDS.items():
            own = frame.loc[[claim.detail == detail for claim in tested]]
            layout[kind] = {heading: own[heading] for heading in _HEADINGS[:-1]}
            panels.append(("", [(kind, heading) for heading in layout[kind]]))
        panels.append(("How each is judged", [("", "Test")]))
        return Table.of(title, frame.index, layout, row_heading="", panels=panels)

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
    counts = Counter((c.verdict, c.detail) for r in reports.values() for c in r.claims.values())
    cells = [
        [v, str(counts[v, False]), str(counts[v, True]), says] for v, says in _MEANINGS.items()
    ]
    summary = markdown_table(["Verdict", "Main claims", "Details", "Meaning"], cells, "---")
    parts += ["## The verdicts\n", summary, _TIERS]
    for detail, kind in _KINDS.items():
        section = []
        for link, report in linked.items():
            own = [claim for claim in report.claims.values() if claim.detail == detail]
            if cells := [[*map(without_tolerances, c.cells), c.tier] for c in own]:
                section += [f"### {link}\n", markdown_table([*_HEADINGS, "Tier"], cells, "---")]
        parts += [f"## {kind}\n", *section] if section else []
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
