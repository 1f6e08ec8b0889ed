"""A sheet of panels as plain text, HTML, Markdown and LaTeX."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from acopf_lib.study.panels import PADDING, Panel, Sheet, TextColumn

NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'
_LINES_ON_A_PAGE = 38


def as_text(sheet: Sheet) -> str:
    """Every cell with its tolerance, and no versions or hardware: what nbval compares."""
    if not (sheet.panels or sheet.remark):
        return f"{sheet.title}: there are none."
    parts = [sheet.title]
    for panel in sheet.panels:
        names, *columns = panel.columns
        cells = list(zip(*(column.to_compare for column in columns), strict=True))
        frame = pd.DataFrame(cells, names.cells, [column.label for column in columns])
        parts += [panel.title, frame.to_string()]
    return "\n".join(filter(None, [*parts, sheet.remark]))


def as_html(sheet: Sheet, brief: bool = False) -> str:
    """What a notebook shows. `brief` folds the note, and every panel but the first."""
    if not (sheet.panels or sheet.remark):
        return f"<p {NO_MATH}>{html.escape(as_text(sheet))}</p>"
    panels = [*map(_html_panel, sheet.panels)]
    parts, rest = [f"<p><b>{html.escape(sheet.title)}</b></p>", *panels[:1]], panels[1:]
    parts += [f"<p>{html.escape(sheet.remark)}</p>"] if sheet.remark else []
    rest += [f"<p><small>{html.escape(sheet.note)}</small></p>"] if sheet.note else []
    if brief and rest:
        more = f"{len(panels) - 1} more panel{'s' * (len(panels) > 2)}"
        rest = [folded(more if panels[1:] else "How it was made", "\n".join(rest))]
    return f"<div {NO_MATH}>" + "\n".join(parts + rest) + "</div>"


def folded(summary: str, content: str) -> str:
    """HTML that opens on a click."""
    return f"<details><summary {NO_MATH}>{html.escape(summary)}</summary>\n{content}</details>"


def as_markdown(sheet: Sheet) -> str:
    """A heading, and one table for each panel."""
    parts = [f"### {escaped(sheet.title)}\n"]
    for panel in sheet.panels:
        parts += [f"**{escaped(panel.title)}**\n"] if panel.title else []
        parts.append(markdown_table([c.label for c in panel.columns], panel.rows, "---:"))
    return "\n".join([*parts, escaped(f"{sheet.remark} {sheet.note}") + "\n"])


def as_latex(sheet: Sheet) -> str:
    """One float for each panel, so that pages break between them. They share a number."""
    numbered = re.fullmatch(r"Table (\d+)\. (.*)", sheet.title)
    title = numbered[2] if numbered else sheet.title
    floats = [(p.title, body) for p in sheet.panels for body in _tabulars(p)] or [("", "")]
    note = _latex(f"{sheet.remark} {sheet.note}")
    lines = [r"% Needs \usepackage{booktabs}. A panel is up to 16 cm wide."]
    for k, (subtitle, body) in enumerate(floats):
        caption = ". ".join(filter(None, [title, subtitle]))
        lines += [
            r"\begin{table}[htbp]\centering" + (r"\addtocounter{table}{-1}" if k else ""),
            *([rf"\renewcommand{{\thetable}}{{{numbered[1]}}}"] if numbered else []),
            rf"\caption{{{_latex(caption)}}}\smallskip",
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\makebox[\linewidth]{{{body}}}",
            *([rf"\par\smallskip\parbox{{\linewidth}}{{{note}}}"] if k == len(floats) - 1 else []),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _html_panel(panel: Panel) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(styles, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for style, cell in pairs) + "</tr>"

    prose = ' style="text-align:left;overflow-wrap:anywhere;min-width:{}ch"'
    styles = [prose.format(c.width) if c.is_prose else "" for c in panel.columns]
    groups = "".join(
        f'<th colspan="{len(columns)}" style="text-align:center">{html.escape(group)}</th>'
        for group, columns in panel.groups
    )
    head = f"<tr>{groups}</tr>" if any(column.group for column in panel.columns) else ""
    head += line("th", [column.heading for column in panel.columns])
    body = "\n".join(line("td", row) for row in panel.rows)
    title = f"<p><i>{html.escape(panel.title)}</i></p>" if panel.title else ""
    table = f'<table style="margin-left:0"><thead>{head}</thead><tbody>\n{body}\n</tbody></table>'
    return title + table


def _tabulars(panel: Panel) -> list[str]:
    """The panel as one tabular, or as several if it is longer than a page."""
    share = max(panel.room, 0) / max(sum(column.is_prose for column in panel.columns), 1)

    def width(column: TextColumn) -> float:
        return column.width + share * column.is_prose

    def line(cells: Iterable[str]) -> str:
        # The braces keep a leading [ or * from becoming an option of the command before.
        return "{}" + " & ".join(cells) + r" \\"

    sides = ["l" if c.is_prose or not k else "r" for k, c in enumerate(panel.columns)]
    shapes = list(zip(map(width, panel.columns), sides, strict=True))
    groups, rules, first = [], "", 1
    for group, columns in panel.groups:
        span = sum(width(column) + PADDING for column in columns) - PADDING
        text = _stacked(group, max(span, *map(len, group.split()), 1), "c", "b")
        groups.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{text}}}")
        rules += rf"\cmidrule(lr){{{first}-{first + len(columns) - 1}}}" if group else ""
        first += len(columns)
    headings = (_stacked(c.heading, *s, "b") for c, s in zip(panel.columns, shapes, strict=True))
    head = [rf"\begin{{tabular}}{{{''.join(sides)}}}\toprule"]
    head += [" & ".join(groups) + r" \\ " + rules] if rules else []
    head.append(line(headings) + r" \midrule")
    pages: list[list[str]] = [[]]
    used = 0
    for row in panel.rows:
        cells = [_stacked(cell, *shape, "t") for cell, shape in zip(row, shapes, strict=True)]
        height = 1 + max(cell.count(r"\\{}") for cell in cells)
        if used and used + height > _LINES_ON_A_PAGE:
            pages.append([])
            used = 0
        pages[-1].append(line(cells))
        used += height
    return ["\n".join([*head, *page, r"\bottomrule\end{tabular}"]) for page in pages]


def _stacked(text: str, width: float, side: str, anchor: str) -> str:
    lines = textwrap.wrap(text, max(int(width), 1), break_on_hyphens=False)
    body = r"\\{}".join(map(_latex, lines))
    if len(lines) < 2:
        return body
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


def markdown_table(headings: Sequence[str], cells: Iterable[Sequence[str]], rule: str) -> str:
    """`rule` aligns every column but the first, as `---:` does to the right."""
    head, *body = [" | ".join(map(escaped, row)) for row in [headings, *cells]]
    rules = " | ".join(["---"] + [rule] * (len(headings) - 1))
    return "".join(f"| {line} |\n" for line in [head, rules, *body])


def escaped(text: str) -> str:
    """Any text, as one line that Markdown shows as it is."""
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
    **{"^": r"\^{}", "–": "--", "…": r"\dots{}", "“": "``", "”": "''", "’": "'"},
}


def _latex(text: str) -> str:
    """Any text, in what plain LaTeX can set. Other letters lose their accents, or become `?`."""

    def letter(given: str) -> str:
        plain = unicodedata.normalize("NFKD", given)[0]
        fallback = plain if plain.isascii() and plain.isprintable() else "?"
        return _LATEX.get(given) or _LATEX.get(plain, fallback)

    return "".join(map(letter, " ".join(text.split())))
