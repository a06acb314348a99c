"""The figures of many series: a link on a map or along time, and how many series have each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bagsim.analysis.result import LINK
from bagsim.errors import InputError, unknown_name
from bagsim.many.cells import ANALYSED, label_text
from bagsim.many.options import START
from bagsim.report.layout import Entries, Layout
from bagsim.report.many import cell_dims, link_shares
from bagsim.report.pages import nearest_default_alpha
from bagsim.report.style import BLACK, BLUE, GREY, RED, style

MOST_BARS, MOST_TICKS = 20, 8
NO_RESULT = "#BBBBBB"
_ACROSS = ("lon", "longitude", "rlon", "x")


def _link(dataset: xr.Dataset, layout: Layout) -> tuple[xr.Dataset, str]:
    """Return the commonest link among those that are selected, and its name."""
    if (shares := link_shares(dataset)).empty:
        raise InputError("A variable has no link to itself at lag 0. Select another lag.")
    first = shares.iloc[0]
    one = dataset.sel({dim: first[dim] for dim in LINK if dim in dataset.dims})
    return one, _link_name(layout, *first[list(LINK)])


def _link_name(layout: Layout, cause: str, effect: str, lag: int) -> str:
    cause, effect = (layout.labels.get(name, name) for name in (cause, effect))
    return f"{cause} {'→' if lag else '–'} {effect}, lag {lag}"


def _positions(axis: Any, labels: xr.DataArray) -> np.ndarray:
    """Label an axis, and return where each label lies on it."""
    units = labels.attrs.get("units")
    axis.set_label_text(f"{labels.name} ({units})" if units else str(labels.name))
    values = labels.values
    if values.dtype.kind == "M":
        axis.axis_date()
        axis.set_major_locator(locator := AutoDateLocator())
        axis.set_major_formatter(ConciseDateFormatter(locator))
        return values
    if values.dtype.kind in "iuf":
        axis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=values.dtype.kind != "f")
        )
        return values
    shown = range(0, len(values), -(-len(values) // MOST_TICKS))
    axis.set_ticks(shown, [label_text(values[at]) for at in shown])
    return np.arange(len(values))


def _map(dataset: xr.Dataset, layout: Layout) -> tuple[Axes, str, Entries]:
    one, name = _link(dataset, layout)
    down, across = sorted(cell_dims(one), key=lambda dim: dim.lower() in _ACROSS)
    one = one.sortby([dim for dim in (down, across) if dim in one.coords])
    strength, graph = (one[key].transpose(down, across).values for key in ("strength", "graph"))
    ax = layout.axes((6.5, 4.2))
    x, y = _positions(ax.xaxis, one[across]), _positions(ax.yaxis, one[down])
    limit = np.nanmax(np.abs(strength), initial=0.1)
    colours = colormaps["RdBu_r"].with_extremes(bad=NO_RESULT)
    mesh = ax.pcolormesh(x, y, strength, cmap=colours, vmin=-limit, vmax=limit, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax).ax.set_title("strength", fontsize=9)
    rows, columns = np.nonzero(graph != "")
    area = min(12, (80 / max(graph.shape)) ** 2)
    ax.scatter(x[columns], y[rows], area, BLACK, linewidths=0, rasterized=True)
    entries: Entries = [("in the graph", ax.scatter([], [], 12, BLACK, linewidths=0))]
    return (
        ax,
        name,
        entries + [("no result", Patch(color=NO_RESULT))] * bool(np.isnan(strength).any()),
    )


def _timeline(dataset: xr.Dataset, layout: Layout) -> tuple[Axes, str, Entries]:
    one, name = _link(dataset, layout)
    ax = layout.axes((6.5, 3.2))
    x, others = _positions(ax.xaxis, one[START]), [dim for dim in cell_dims(one) if dim != START]
    is_linked = (one["graph"] != "").where(one["status"] == ANALYSED)
    strength = one["strength"].mean(others).values
    ax.axhline(0, color=GREY, linewidth=0.6)
    line = ax.plot(x, strength, ".-", color=BLUE, markersize=3)[0]
    entries: Entries = [("mean strength" if others else "strength", line)]
    if not others:
        marked = np.where(is_linked == 1, strength, np.nan)
        entries.append(("in the graph", ax.plot(x, marked, "o", color=BLUE, markersize=5)[0]))
    share = is_linked.mean(others) if others else one.get("adjacency")
    if share is not None and share.notnull().any():
        label = f"share of {'series' if others else 'replicas'} with the link"
        entries.append((label, ax.plot(x, share, color=GREY, linestyle="--", linewidth=1)[0]))
    ax.set_xlabel("start of the stretch")
    return ax, name, entries


def _shares(dataset: xr.Dataset, layout: Layout) -> tuple[Axes, str, Entries]:
    table = link_shares(dataset).query("share > 0").head(MOST_BARS)
    ax = layout.axes((6.5, 1.5 + 0.22 * len(table)))
    ax.barh(
        range(len(table)), table["share"], color=[RED if r > 0 else BLUE for r in table["strength"]]
    )
    rows = table[list(LINK)].itertuples(index=False)
    names = [_link_name(layout, *row) for row in rows]
    ax.set_yticks(range(len(table)), names)
    ax.set(xlim=(0, 1), ylim=(max(len(table), 1) - 0.4, -0.6), xlabel="share of the series")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    entries = [("positive on average", Patch(color=RED)), ("negative", Patch(color=BLUE))]
    return ax, "The commonest links" if len(table) else "No series has a link", entries


class ManyFigure(NamedTuple):
    draw: Callable[[xr.Dataset, Layout], tuple[Axes, str, Entries]]  # also its title and legend
    suits: Callable[[list[str]], bool]  # these leading dims
    needs: str
    caption: str


# The first that suits a result is its default.
FIGURES = {
    "timeline": ManyFigure(
        _timeline,
        lambda dims: START in dims,
        "the dim `start` of sliding",
        "A link's strength in each stretch of time. Stretches that overlap share their errors.",
    ),
    "map": ManyFigure(
        _map,
        lambda dims: len(dims) == 2,
        "two leading dims",
        "A link's strength in each cell, with a dot where the graph has it.",
    ),
    "shares": ManyFigure(
        _shares, bool, "", "The share of the analysed series whose graph has each link."
    ),
}


def many_figure(dataset: xr.Dataset, name: str | None, layout: Layout) -> Figure:
    dims = cell_dims(dataset)
    name = name or next(key for key, record in FIGURES.items() if record.suits(dims))
    if name not in FIGURES:
        error = unknown_name("figure of many series:", name, FIGURES)
        raise InputError(f"{error} For those of one series, select a label of {', '.join(dims)}.")
    if not FIGURES[name].suits(dims):
        raise InputError(f"The {name} needs {FIGURES[name].needs}, and this has {', '.join(dims)}.")
    if layout.positions is not None:
        raise InputError("positions places the nodes in the graph of one series.")
    at = ""
    if "alpha" in dataset.dims:
        dataset = dataset.sel(alpha=(alpha := nearest_default_alpha(dataset["alpha"].values)))
        at = f" (α = {alpha:g})"
    names = [str(one) for end in LINK[:2] for one in np.ravel(dataset[end])]
    with style([*names, *dims, *layout.labels.values()]):
        ax, title, entries = FIGURES[name].draw(dataset, layout)
        ax.set_title(layout.labels.get("title", title + at))
        layout.legend(ax, entries)
        texts = {key: text for key, text in layout.labels.items() if key not in ("title", *names)}
        return layout.finish(ax.figure, texts, names)
