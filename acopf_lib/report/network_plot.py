"""A grid as a picture, with any values on its buses and branches."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from acopf_lib.base.arrays import Complexes, Floats
from acopf_lib.base.errors import InputError, optional
from acopf_lib.grid.case import Case
from acopf_lib.report import style
from acopf_lib.report.layout import Positions, bus_points, source_ends
from acopf_lib.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALE, DARK_RED = "#C4C4C4", "#7A2500"
KEY_HEIGHT, MARGIN = 62, 12  # in points: the legend and colour bars, and the room around the grid
NUMBERED = 10.0  # the width, in points, of the smallest bus that can hold its number


def draw_network(
    case: Case,
    bus_values: ArrayLike | None = None,
    branch_values: ArrayLike | None = None,
    *,
    bus_label: str = "",
    branch_label: str = "",
    bus_range: tuple[float, float] | None = None,
    branch_range: tuple[float, float] | None = None,
    bus_marks: Mapping[str, ArrayLike] | None = None,
    branch_marks: Mapping[str, ArrayLike] | None = None,
    title: str | None = None,
    positions: Positions | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the grid, coloured by values in the order of `case.buses` and `case.branches`.

    NaN is no value. A label names its colour bar, and a range fixes the bar's ends, so that panels
    can share a scale. Marks map a legend entry to a mask of the elements that get its symbol.
    `positions` maps bus numbers to (x, y). Buses show their numbers where there is room.
    """
    pyplot = optional("matplotlib.pyplot", "a plot")
    at_buses, on_branches = _each(case, "buses", bus_values), _each(case, "branches", branch_values)
    points = bus_points(case, positions)
    with style.styled():
        ax = ax or pyplot.subplots(figsize=(6.4, 5.2))[1]
        ax.set_title(literal(case.name if title is None else title), fontsize=10)
        scale, height = _frame(ax, points)
        plane = np.unique(_xy(points[~case.buses.internal]), axis=0)
        spacing = scale * KDTree(plane).query(plane, k=2)[0][:, 1]
        digits = len(str(case.buses.id.max()))
        numbered = spacing.min() >= max(NUMBERED, 4.0 * digits)
        size = (
            min(spacing.min(), 9 + 3 * max(digits, 2))
            if numbered
            else (0.6 * np.median(spacing)).clip(min(4, 100 / len(spacing) ** 0.5), 8)
        )

        on_scale = _colour_scale(on_branches, branch_range, None)
        middles = _draw_branches(ax, case, points, on_branches, on_scale, size, scale)
        at_scale = _colour_scale(at_buses, bus_range, "cividis")
        _draw_buses(ax, case, points, at_buses, at_scale, size, numbered)
        for name, where, marks, symbols, width in [
            ("branches", middles, branch_marks, [("X", BLACK), ("^", GREEN)], np.clip(size, 8, 9)),
            ("buses", points, bus_marks, [("o", VERMILION), ("D", PURPLE)], 1.3 * size + 4),
        ]:
            for (label, mask), (marker, colour) in zip((marks or {}).items(), cycle(symbols)):
                if (chosen := _each(case, name, mask) > 0).any():
                    face, edge = ("none", colour) if name == "buses" else (colour, "white")
                    look: Any = {"mfc": face, "mec": edge, "mew": 1.4 if name == "buses" else 0.5}
                    x, y = _xy(where[chosen]).T
                    ax.plot(x, y, marker, ms=width, zorder=5, label=literal(label), **look)
        _draw_key(ax, [(at_scale, bus_label), (on_scale, branch_label)], height)
    return ax


def _each(case: Case, table: str, values: ArrayLike | None) -> Floats:
    count = len(getattr(case, table))
    array = np.full(count, np.nan) if values is None else np.asarray(values)
    if array.shape != (count,) or array.dtype.kind not in "biuf":
        raise InputError(f"{case.name}: one real number is needed for each of its {count} {table}")
    return np.where(np.isfinite(array), array, np.nan)


def _xy(points: Complexes) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def _frame(ax: Axes, points: Complexes) -> tuple[float, float]:
    """Fit the grid above the key. Gives the points to a unit of length, and the axes' height."""
    figure: Any = ax.figure
    box = ax.get_position(original=True).transformed(figure.transSubfigure)
    growth = (1.25, 1.1) if figure.figure.get_layout_engine() else 1  # into the unused margins
    width, height = np.maximum(np.array(box.size) * growth * 72 / figure.dpi, 2 * KEY_HEIGHT)
    low, high = _xy(points).min(axis=0), _xy(points).max(axis=0)
    unit = ((high - low) / [width - 2 * MARGIN, height - KEY_HEIGHT - 2 * MARGIN]).max() or 1.0
    x, y = (low + high - unit * np.array([width, height + KEY_HEIGHT])) / 2
    ax.set(xlim=(x, x + unit * width), ylim=(y, y + unit * height), aspect="equal", anchor="N")
    ax.set_axis_off()
    return 1 / unit, height


def _colour_scale(values: Floats, ends: tuple[float, float] | None, colours: Any) -> Any:
    """None if there are no values. By default zero is pale, and what is below it blue."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    if np.isnan(values).all():
        return None
    low, high = map(float, ends or (np.nanmin(values), np.nanmax(values)))
    if colours is None:
        shades = [PALE, ORANGE, VERMILION, DARK_RED]
        if low < 0:
            shades = ["#00304D", BLUE, style.SKY, *shades]
            low, high = min(low, -high), max(high, -low)
        elif ends is None:
            low, high = 0, high or 1
        colours = LinearSegmentedColormap.from_list("branches", shades)
    pad = max(0, 1e-3 * (abs(high) or 1) - (high - low))  # rounding must not look like a pattern
    scale = ScalarMappable(Normalize(low - pad, high + pad), colours)
    scale.set_array(values)
    return scale


def _draw_branches(
    ax: Axes, case: Case, points: Complexes, values: Floats, colours: Any, size: float, scale: float
) -> Complexes:
    """Larger values are wider, and lie on top. Gives the middle of each branch."""
    from matplotlib.collections import LineCollection

    branch, dc, listed = case.branches, case.dc_lines, source_ends(case)
    idle = listed[:, [row - 1 for row in case.idle_branches if row <= listed.shape[1]]]
    groups: Any = [
        [branch.from_bus, branch.to_bus],
        [dc.from_bus, dc.to_bus],
        idle[:, idle.min(0) >= 0],
    ]
    ends = np.sort(np.hstack(groups), axis=0)
    _, pair, twins = np.unique(ends[0] + 1j * ends[1], return_inverse=True, return_counts=True)
    rank = pair.argsort(kind="stable").argsort() - (np.cumsum(twins) - twins)[pair]
    start, stop = points[ends]
    along, gap = np.exp(1j * np.angle(stop - start)), size / scale
    aside = 0.6 * gap * (rank - (twins[pair] - 1) / 2)  # parts parallel branches
    if size >= NUMBERED:  # a branch that ran behind a bus would seem to end there, so it bends
        seen = (points[~case.buses.internal, None] - start) / along
        behind = (gap / 2 < seen.real) & (seen.real < abs(stop - start) - gap / 2)
        behind &= abs(seen.imag) < 0.6 * gap
        aside += np.where(behind, seen.imag - np.copysign(gap, seen.imag), 0).sum(axis=0)
    middles = (start + stop) / 2 + 1j * along * aside
    paths = _xy(np.c_[start, middles, stop])
    live, links, out = np.split(paths, [len(branch), len(branch) + len(dc)])

    thin = np.clip(size / 5, 0.3, 1.2)
    blank = list(live[np.isnan(values)])
    ax.add_collection(LineCollection(blank, colors=PALE, lw=thin, zorder=1))
    if colours is not None:
        order = np.argsort(abs(values))[: np.count_nonzero(~np.isnan(values))]
        widths = thin + 2.4 * thin * (abs(values[order]) / colours.norm.vmax).clip(0, 1)
        lines = LineCollection(list(live[order]), lw=widths, norm=colours.norm, cmap=colours.cmap)
        lines.set(array=values[order], capstyle="round", gid="branches")
        ax.add_collection(lines)
    for some, label, colour, dash in [
        (links, "DC line", GREEN, ":"),
        (out, "Out of service", BLACK, "--"),
    ]:
        if len(some):
            ax.add_collection(
                LineCollection(list(some), colors=colour, lw=thin, ls=dash, label=label)
            )
    return np.asarray(middles[: len(branch)])


def _draw_buses(
    ax: Axes, case: Case, at: Complexes, values: Floats, colours: Any, size: float, numbered: bool
) -> None:
    """A bus with a generator is a square. A node that the user's tables lack is not drawn."""
    bus, gen = case.buses, case.generators
    fill = np.ones((len(bus), 4))
    if colours is not None:
        fill = np.where(np.isnan(values)[:, None], fill, colours.to_rgba(values))
    area = size**2 * np.where(np.isnan(values) & (not numbered), 0.4, 1)  # blank ones give way
    layer = 3 if numbered or colours is not None else 1.5
    feeds = np.isin(np.arange(len(bus)), gen.bus[gen.pmax_mw >= np.maximum(-gen.pmin_mw, 0)])
    for chosen, marker, edge in [(~feeds, "o", GREY), (feeds, "s", BLACK)]:
        shown = chosen & ~bus.internal
        look: dict[str, Any] = {"marker": marker, "ec": edge, "lw": min(0.8, size / 12)}
        x, y = _xy(at[shown]).T
        ax.scatter(x, y, area[shown], fill[shown], zorder=layer, gid="buses", **look)
    if feeds.any():
        ax.plot([], [], "s", mfc="white", mec=BLACK, label="Generator")
    font = min(8.0, 1.25 * size / max(2, len(str(bus.id.max()))))
    for k in np.flatnonzero(~bus.internal) if numbered else []:
        ink = "white" if fill[k, :3] @ [0.3, 0.6, 0.1] < 0.55 else BLACK
        place: dict[str, Any] = {"ha": "center", "va": "center_baseline", "zorder": 6}
        ax.text(at[k].real, at[k].imag, str(bus.id[k]), color=ink, size=font, **place)


def _draw_key(ax: Axes, scales: list[tuple[Any, str]], height: float) -> None:
    """The legend and the colour bars lie inside the axes, so panels keep the same size."""
    from matplotlib.ticker import MaxNLocator

    scales = [(scale, label) for scale, label in scales if scale is not None]
    for k, (scale, label) in enumerate(scales):
        left = 0.05 + 0.5 * k if len(scales) == 2 else 0.3
        values, norm = scale.get_array().compressed(), scale.norm
        slack = 1e-3 * (norm.vmax - norm.vmin)
        beyond = (values.min() < norm.vmin - slack) + 2 * (values.max() > norm.vmax + slack)
        bar = ax.figure.colorbar(
            scale,
            cax=ax.inset_axes((left, 26 / height, 0.4, 6 / height)),
            orientation="horizontal",
            format=lambda value, _: f"{value:z,.6g}".replace("-", "−"),
            extend=("neither", "min", "max", "both")[beyond],
            ticks=MaxNLocator(
                4 if norm.vmax - norm.vmin > 0.01 else 2,
                steps=[1, 2, 5, 10],
                integer=bool((values % 1 == 0).all()),
            ),
        )
        bar.set_label(literal(label), size=8.5, labelpad=2)
        bar.ax.tick_params(labelsize=8, length=2, pad=2)
    if ax.get_legend_handles_labels()[0]:
        spacing = {
            "handlelength": 1.4,
            "columnspacing": 0.8,
            "handletextpad": 0.4,
            "borderpad": 0,
            "borderaxespad": 0,
        }
        legend = ax.legend(
            loc="center", bbox_to_anchor=(0.5, 50 / height), ncols=4, fontsize=8.5, **spacing
        )
        for handle in legend.get_lines():
            handle.set_markersize(7)
