"""One look for every figure. Series differ in marker or dash as well as in colour."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from acopf_lib.base.errors import optional

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#767676"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("-", "--", "-.", ":", "-", "--", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")


def settings() -> dict[Any, Any]:
    """The style, as matplotlib's `rcParams`."""
    return {
        "axes.prop_cycle": optional("matplotlib", "a plot").cycler(color=COLOURS, linestyle=DASHES),
        "axes.axisbelow": True,
        "axes.formatter.limits": (-4, 8),
        "axes.formatter.useoffset": False,
        "axes.grid": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "figure.constrained_layout.use": True,
        "figure.figsize": (6.4, 3.6),
        "font.size": 10,
        "grid.color": "#E4E4E4",
        "grid.linewidth": 0.6,
        "image.cmap": "cividis",
        "legend.frameon": False,
        "lines.linewidth": 1.6,
        "lines.markersize": 4.5,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "savefig.dpi": 150,
    }


def use() -> None:
    """Give the style to every later figure of this process, as a notebook would."""
    optional("matplotlib", "a plot").rcParams.update(settings())


@contextmanager
def styled() -> Iterator[None]:
    """Give the style to the figures made in this block, and leave the user's own settings alone."""
    matplotlib = optional("matplotlib", "a plot")
    with matplotlib.rc_context(settings()):
        yield
        interactive = matplotlib.is_interactive()  # a notebook's first figure turns this on
    matplotlib.interactive(interactive)


def literal(text: object) -> str:
    """Text for a label, in which a dollar sign does not begin a formula."""
    return str(text).replace("$", r"\$")
