"""A table of text cells, as plain text, HTML, Markdown and LaTeX."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from acopf_lib.report.files import write_csv
from acopf_lib.study.places import write_text
from acopf_lib.study.show import Column, without_tolerances

Layout = Mapping[str, Mapping[str, Column | pd.Series]]  # group, then heading
_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`columns` are keyed by group and heading. `note` says how the table was made."""

    title: str
    rows: Sequence[Any]
    columns: Mapping[tuple[str, str], Column]
    note: str = ""
    row_heading: str = "Case"

    @classmethod
    def of(cls, title: str, rows: Iterable[Any], layout: Layout, **more: str) -> Table:
        """Columns that have none of the rows are left out, such as the paper's for other cases."""
        rows = list(rows)
        columns = {
            (group, heading): column if isinstance(column, Column) else Column(column)
            for group, members in layout.items()
            for heading, column in members.items()
        }
        filled = {key: c for key, c in columns.items() if c.values.index.isin(rows).any()}
        return cls(title, rows, filled, **more)

    @property
    def headings(self) -> list[str]:
        return [self.row_heading, *(": ".join(filter(None, key)) for key in self.columns)]

    @property
    def cells(self) -> list[list[str]]:
        return [[str(row), *(c.cell(row) for c in self.columns.values())] for row in self.rows]

    def write(self, stem: Path) -> None:
        frame = pd.DataFrame(self.cells, columns=self.headings)
        write_csv(frame.assign(Made=self.note), stem.with_name(f"{stem.name}.csv"))
        write_text(stem.with_name(f"{stem.name}.md"), self.markdown())
        write_text(stem.with_name(f"{stem.name}.tex"), self.latex())

    def markdown(self) -> str:
        body = markdown_table(self.headings, self.cells, "---:")
        return f"### {_markdown(self.title)}\n\n{body}\n{_markdown(self.note)}\n"

    def latex(self) -> str:
        """A float that needs the packages booktabs and graphicx."""
        groups, rules, first = [""], [], 2
        for group, span in self._groups():
            groups.append(rf"\multicolumn{{{span}}}{{c}}{{{_latex(group)}}}")
            rules += [rf"\cmidrule(lr){{{first}-{first + span - 1}}}"] if group else []
            first += span

        def line(cells: Iterable[str]) -> str:
            # The braces keep a leading [ or * from becoming an option of the command before.
            return "{}" + " & ".join(map(_latex, cells)) + r" \\"

        numbered = re.fullmatch(r"Table (\d+)\. (.*)", self.title)
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}",
            r"\begin{table}\centering",
            *([rf"\renewcommand{{\thetable}}{{{numbered[1]}}}"] if numbered else []),
            rf"\caption{{{_latex(numbered[2] if numbered else self.title)}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(self.columns)}}}\toprule",
            *([" & ".join(groups) + r" \\ " + "".join(rules)] if rules else []),
            line([self.row_heading, *(heading for _, heading in self.columns)]) + r" \midrule",
            *map(line, self.cells),
            r"\bottomrule\end{tabular}}",
            rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize {_latex(self.note)}}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def _repr_html_(self) -> str:
        if not self.rows:
            return Sentence(repr(self))._repr_html_()

        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        groups = "".join(
            f'<th colspan="{span}" style="text-align:center">{html.escape(group)}</th>'
            for group, span in self._groups()
        )
        head = line("th", [self.row_heading, *(heading for _, heading in self.columns)])
        body = "\n".join(line("td", cells) for cells in self.cells)
        return (
            f"<div {_NO_MATH}><p><b>{html.escape(self.title)}</b></p>\n<table><thead>"
            f"<tr><th></th>{groups}</tr>{head}</thead><tbody>\n{body}\n</tbody></table>"
            f"<p><small>{html.escape(self.note)}</small></p></div>"
        )

    def __repr__(self) -> str:
        """Every cell with its tolerance, and no versions or hardware: what nbval compares."""
        if not self.rows:
            return f"{self.title}: there are none."
        cells = [[c.cell_to_compare(row) for c in self.columns.values()] for row in self.rows]
        frame = pd.DataFrame(cells, self.rows, self.headings[1:])
        return f"{self.title}\n{frame.to_string()}"

    def _groups(self) -> list[tuple[str, int]]:
        return [(group, len([*run])) for group, run in groupby(g for g, _ in self.columns)]


@dataclass(frozen=True, repr=False)
class Sentence:
    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<p {_NO_MATH}>{html.escape(without_tolerances(self.text))}</p>"


def say(text: str) -> None:
    """Show a paragraph of prose that holds computed numbers."""
    from IPython.display import display

    display(Sentence(" ".join(text.split())))


def markdown_table(headings: Sequence[str], cells: Iterable[Sequence[str]], rule: str) -> str:
    head, *body = [" | ".join(map(_markdown, row)) for row in [headings, *cells]]
    rules = " | ".join(["---"] + [rule] * (len(headings) - 1))
    return "".join(f"| {line} |\n" for line in [head, rules, *body])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", " ".join(text.split()))


_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi".split()  # noqa: SIM905
_MATH = {
    **{chr(ord("α") + k): "\\" + name for k, name in enumerate(_GREEK)},
    **{"π": r"\pi", "ρ": r"\rho", "σ": r"\sigma", "τ": r"\tau", "Δ": r"\Delta", "Σ": r"\Sigma"},
    **{"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "±": r"\pm", "×": r"\times", "·": r"\cdot"},
    **{"†": r"\dagger", "∞": r"\infty", "‖": r"\|", "\\": r"\backslash", "~": r"\sim"},
    **{"ℓ": r"\ell", "²": "^2", "₀": "_0", "₁": "_1", "₂": "_2", "−": "-"},
    **{sign: sign for sign in "<>|"},
}  # fmt: skip
_LATEX = {
    **{letter: f"${command}$" for letter, command in _MATH.items()},
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{"^": r"\^{}", "–": "--", "’": "'"},
}


def _latex(text: str) -> str:
    """Any text, in what plain LaTeX can set. Other letters lose their accents, or become `?`."""

    def letter(given: str) -> str:
        plain = unicodedata.normalize("NFKD", given)[0]
        fallback = plain if plain.isascii() and plain.isprintable() else "?"
        return _LATEX.get(given) or _LATEX.get(plain, fallback)

    return "".join(map(letter, " ".join(text.split())))
