"""Panels that have nothing to show, and a figure beside its stored version."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.study.tables import say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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


def show_both(figure: Figure, sentence: str, png: bytes) -> None:
    """Show `figure`, a sentence and an image, in that order."""
    import matplotlib.pyplot as plt
    from IPython.display import Image, display

    display(figure)
    plt.close(figure)  # or the end of the cell would show it again
    say(sentence)
    display(Image(png, width=round(figure.get_figwidth() * figure.dpi)))
