"""A table as a chart, panels that have nothing to show, and a figure's stored version."""

from __future__ import annotations

import textwrap
from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.report import style
from acopf_lib.study.markup import folded
from acopf_lib.study.panels import Sheet, is_papers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DPI = 150  # of the files


def is_blank(axes: Axes) -> bool:
    """Whether no point, shape or text is drawn."""
    points = any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines)
    return not (points or axes.patches or axes.collections or axes.images or axes.texts)


def write_instead(axes: Axes, reason: str) -> None:
    """Replace a blank panel's axes, whose scale would mean nothing, by the reason."""
    axes.axis("off")
    if legend := axes.get_legend():
        legend.remove()
    text = textwrap.fill(reason, 40)
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, parse_math=False)


def show_stored(figure: Figure, own: bytes, stored: bytes) -> None:
    """Show the image of the stored full results, and fold this tier's own below it."""
    import matplotlib.pyplot as plt
    from IPython.display import HTML, Image, display

    source, width = b64encode(own).decode(), round(figure.get_figwidth() * figure.dpi)
    stored_width = round(plt.imread(BytesIO(stored)).shape[1] * figure.dpi / DPI)
    plt.close(figure)  # or the end of the cell would show it
    display(Image(stored, width=stored_width, alt="From the stored full results"))
    image = f'<img src="data:image/png;base64,{source}" width="{width}" alt="At this tier">'
    display(HTML(folded("From the stored full results. Open for this tier's own.", image)))


def dot_plot(sheet: Sheet, headings: Sequence[str]) -> Figure:
    """A row for each case. The paper's marks are hollow, in the colour of ours for that method."""
    import matplotlib.pyplot as plt

    rows = [*dict.fromkeys(row[0] for panel in sheet.panels for row in panel.rows)]
    size = 3 + 3.2 * len(headings), 1.7 + 0.19 * len(rows)
    figure, charts = plt.subplots(1, len(headings), figsize=size, sharey=True, squeeze=False)
    figure.set_layout_engine("constrained", wspace=0.1)
    methods: dict[str, int] = {}
    marks, title = {}, style.literal(sheet.title.partition(". ")[0].partition(":")[0])
    for axes, heading in zip(charts[0], headings, strict=True):
        found = [(p, c) for p in sheet.panels for c in p.columns[1:] if c.heading == heading]
        drawn = {c.group: p.numbers(c).reindex(rows) for p, c in found if p is found[0][0]}
        for group, values in drawn.items():
            method = group.removeprefix("Paper: ").partition(" (")[0].lower()
            k = methods.setdefault(method, len(methods))
            look = {"mfc": "none", "ms": 8} if is_papers(group) else {"ms": 4.5}
            if values.notna().any():
                marker, colour = style.MARKERS[k % 7], style.COLOURS[k % 7]
                (marks[group],) = axes.plot(values, range(len(rows)), marker, color=colour, **look)
        least = min((values.min() for values in drawn.values() if values.count()), default=0)
        axes.set_xscale("log") if least > 0 else axes.set_xscale("symlog", linthresh=0.1)
        if least > 0 and np.ptp(ends := np.log10(axes.get_xlim())) < 2:  # two labels at least
            axes.set_xlim(10 ** np.floor(ends[0]), 10 ** np.ceil(ends[1]))
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.set_xlabel({"Time": "Time (s)"}.get(heading, heading))
        if is_blank(axes):
            write_instead(axes, "No run gave a number.")
    charts[0, 0].set_yticks(range(len(rows)), map(style.literal, rows), size=8)
    charts[0, 0].set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=4, title=title)
    return figure
