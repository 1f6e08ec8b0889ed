"""The plots of a result. Each draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from acopf_lib.base.display import UNITS
from acopf_lib.base.errors import InputError, optional
from acopf_lib.report.style import BLUE, GREY, VERMILION, literal, styled

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_NAMED = 30  # elements that an axis can name
MOST_LOADED, MOST_SCHEDULED = 15, 60
_ROOT = (lambda mw: np.sign(mw) * np.sqrt(abs(mw)), lambda root: root * abs(root))
PRICE_LABELS = {"cost": "Price ($/MWh)", "losses": "Price (MW/MW)"}  # by objective


def bound_plot(
    history: pd.DataFrame, upper: float | None, objective: str, name: str, ax: Axes | None
) -> Axes:
    """The certified bound after each round, and a line at the dispatch's `upper`, if any."""
    if history["bound"].isna().all():
        raise InputError(f"{name}: no round gave a bound, so there is none to plot")
    up = f"{objective.capitalize()} ({UNITS[objective]})"
    with styled():
        ax = _axes(ax, f"{name}: bound by round", "Round", up)
        ax.plot(history["round"], history["bound"], "o-", color=BLUE, label="Certified lower bound")
        if upper is not None:
            ax.axhline(upper, color=VERMILION, linestyle="--", label="AC dispatch")
        ax.set_xlim(0.5, len(history) + 0.5)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.legend()
    return ax


def price_plot(buses: pd.DataFrame, objective: str, name: str, ax: Axes | None) -> Axes:
    """One period: each bus's price. Several: the median and the range over buses, by period."""
    kinds = [("price", "Relaxation", BLUE, "o"), ("ac_price", "AC dispatch", VERMILION, "x")]
    if not (kinds := [kind for kind in kinds if buses[kind[0]].notna().any()]):
        raise InputError(f"{name}: the result has no prices to plot")
    by_period, few = buses["period"].max() > 0, len(buses) <= MOST_NAMED
    buses = buses if by_period else buses.sort_values("price", kind="stable")
    along = "Period" if by_period else "Bus" if few else "Buses, in order of the relaxation's price"
    with styled():
        ax = _axes(ax, f"{name}: nodal prices", along, PRICE_LABELS[objective])
        for column, label, colour, marker in kinds:
            if by_period:
                prices = buses.groupby("period")[column]
                ax.plot(
                    prices.median(), f"{marker}-", color=colour, label=f"{label}: median, range"
                )
                low, high = prices.min(), prices.max()
                ax.fill_between(low.index, low, high, color=colour, alpha=0.15, linewidth=0)
            else:
                size, order = 5 if few else 3, np.arange(len(buses))
                ax.plot(order, buses[column], marker, color=colour, markersize=size, label=label)
        if few and not by_period:
            ax.set_xticks(
                range(len(buses)), buses["bus"].astype(str), rotation=90 * (len(buses) > 15)
            )
        else:
            ax.locator_params(axis="x", integer=True)
        ax.legend()
    return ax


def loading_plot(branches: pd.DataFrame, name: str, ax: Axes | None) -> Axes:
    """The most loaded branches, each in its worst period. With no limits, the largest flows."""
    rated = branches["loading"].notna().any()
    ends = [np.hypot(branches[f"p_{end}_mw"], branches[f"q_{end}_mvar"]) for end in ("from", "to")]
    sized = branches.assign(size=100 * branches["loading"] if rated else np.maximum(*ends))
    ranked = sized.dropna(subset="size").sort_values("size", ascending=False, kind="stable")
    if ranked.empty:
        raise InputError(f"{name}: no branch has a flow, so there is none to plot")
    worst = ranked.drop_duplicates("branch").head(MOST_LOADED)
    full = worst["binding"].str.contains("rating|current").to_numpy()
    source = "AC dispatch" if worst["source"].iloc[0] == "ac" else "relaxation"
    along = f"Loading in the {source} (% of limit)"
    if not rated:
        along = f"Flow in the {source} (MVA); no branch has a limit"
    with styled():
        ax = _axes(ax, f"{name}: most loaded branches", along, "")
        rows, size = np.arange(len(worst)), worst["size"].to_numpy()
        ax.barh(rows[~full], size[~full], color=BLUE)
        ax.barh(rows[full], size[full], color=VERMILION, hatch="///", edgecolor="white")
        if rated:
            ax.axvline(100, color=GREY, linestyle="--", linewidth=1)
        ax.set_yticks(rows, [literal(_branch_name(row)) for row in worst.to_dict("records")])
        ax.set_ylim(len(worst) - 0.4, -0.6)
        ax.grid(visible=False, axis="y")
    return ax


def schedule_plot(
    generators: pd.DataFrame, storage: pd.DataFrame, units: list[int], name: str, ax: Axes | None
) -> Axes:
    """A row for each of `units` that runs, or else each large generator, and for each battery."""
    import pandas as pd

    chosen = generators[generators.generator.isin(units)] if units else generators
    running = chosen.assign(
        pg_mw=chosen.pg_mw.where(chosen.get("on", 1) * np.ones(len(chosen)) > 1e-4)
    )
    output = running.pivot(index="generator", columns="period", values="pg_mw").dropna(how="all")
    output = output.loc[output.abs().sum(axis=1).nlargest(MOST_SCHEDULED).index]
    given = chosen.groupby("generator").name.first() if "name" in chosen else {}
    output.index = pd.Index([given.get(row) or f"generator {row}" for row in output.index])
    stored = storage.pivot(index="storage", columns="period", values="power_mw")
    rows = pd.concat([output, stored.rename("storage {}".format)]).astype(float)
    if not rows.notna().any(axis=None):
        raise InputError(f"{name}: the result has no outputs to plot")
    with styled():
        fresh, most = ax is None, rows.abs().max(axis=None) or 1.0
        ax = _axes(ax, f"{name}: output by period; grey is off", "Period", "")
        if fresh:
            ax.figure.set_size_inches(7, 1.4 + 0.17 * max(len(rows), 6))  # type: ignore[union-attr]
        # By the root, so that a small unit shows beside a large one.
        scale = optional("matplotlib.colors", "a plot").FuncNorm(_ROOT, -most, most)
        image = ax.imshow(rows, "RdBu", scale, aspect="auto", interpolation="nearest")
        bar = ax.figure.colorbar(image, ax=ax, label="Output (MW); negative while charging")
        bar.ax.set_ylim(least := min(rows.min(axis=None), 0), most)
        ticks = [tick for tick in bar.get_ticks() if 0 <= tick <= most]
        bar.set_ticks([least, *ticks] if least < -most / 100 else ticks)
        bar.ax.yaxis.set_major_formatter("{x:.4g}")
        ax.set_yticks(range(len(rows)), map(literal, rows.index), size=8)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set_facecolor("#BBBBBB")
        ax.grid(visible=False)
    return ax


def _branch_name(row: dict[str, object]) -> str:
    if "element" in row:
        return f"{row['element']} {row['index']}"
    return f"row {row['branch']}: {row['from_bus']}–{row['to_bus']}"


def _axes(ax: Axes | None, title: str, along: str, up: str) -> Axes:
    axes: Axes = ax or optional("matplotlib.pyplot", "a plot").subplots()[1]
    axes.set_title(literal(title))
    axes.set(xlabel=literal(along), ylabel=literal(up))
    return axes
