"""Panels that have nothing to show."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
