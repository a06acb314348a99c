"""What a study's figures share: their titles, each method's style, error bars and axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.report.layout import legend_below_figure, set_title
from bagsim.report.network import wrap_name
from bagsim.report.study import Study
from bagsim.report.study.labels import (
    COMPARED,
    MISSING,
    asked,
    axis_label,
    evenly_spaced,
    grid,
    name_of,
    phrase,
    span,
    swept,
)
from bagsim.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Canvas
from bagsim.study.experiment import Setting

GUIDE: dict[str, Any] = {"color": GREY, "lw": 0.8, "ls": ":", "zorder": 1}
CLASS_STYLES: dict[str, dict[str, Any]] = {
    "all": {"color": BLACK, "marker": "o"},
    "lagged": {"color": BLUE, "marker": "s"},
    "any_lag": {"color": BLUE, "marker": "s"},
    "contemporaneous": {"color": ORANGE, "marker": "^"},
    "pairs": {"color": GREEN, "marker": "D"},
    "directed": {"color": PURPLE, "marker": "v"},
}

_HUES = (BLUE, PURPLE, GREEN, "#999999", RED, SKY)
_HATCHES = ("", "", "..", "\\\\", "xx")
_MARKERS = "s^Dv<>PX"
_MOST_REPLICAS = 5  # values of B in one figure
_MOST_GROUPS = 24


class Picture(NamedTuple):
    """A finished figure with its caption."""

    name: str  # of its files
    caption: str
    figure: Figure
    points: pd.DataFrame | None = None  # its numbers, where the summary lacks them


class Series(NamedTuple):
    """One method's curve or bars: its labels in the summary, and its matplotlib style."""

    where: dict[str, Any]
    look: dict[str, Any]

    def select(self, data: xr.Dataset) -> xr.Dataset:
        return data.sel({key: label for key, label in self.where.items() if key in data.dims})


@dataclass(frozen=True)
class View:
    """The part of a study that one figure shows."""

    study: Study
    summary: xr.Dataset  # the study's, selected at `where`
    where: Mapping[str, Any]

    @property
    def settings(self) -> list[Setting]:
        """The settings that `where` selects. A coordinate of mixed types holds their text."""
        return [
            setting
            for setting in self.study.experiment.settings
            if all(self.where.get(key, v) in (v, str(v)) for key, v in setting.swept.items())
        ]

    @property
    def base_name(self) -> str:
        methods = {setting.spec.method for setting in self.study.experiment.settings}
        return "base method" if len(methods) > 1 else name_of(methods.pop())

    def figure(self, rows: int, columns: int, size: tuple[float, float], **more: Any) -> Any:
        """Return a `new_figure` with this view's title."""
        return new_figure(rows, columns, size, self.title(**more))

    def title(self, **more: Any) -> str:
        """Name what the settings have in common, the number of models, and then `more`."""
        experiment = self.study.experiment
        first, *others = (setting.described() for setting in self.settings)
        values = {
            key: value
            for key, value in first.items()
            if key not in experiment.sweeps and all(other.get(key) == value for other in others)
        }
        values |= {key: value for key, value in self.where.items() if key in experiment.sweeps}
        planned = [setting.source.models for setting in self.settings]
        models = span(asked(self.summary, "models"))
        if models != span(xr.DataArray(planned)):
            models += f" of {max(planned)}"
        noun = "data set" if experiment.data_sets else "model"
        title = f"{phrase(values)}; {models} {noun}{'s' * (max(planned) > 1)}"
        return f"{title}; {phrase(more)}" if more else title


def method_series(summary: xr.Dataset, base: str) -> list[Series]:
    """Return the base method, the first rule at each B, and other rules at the largest B."""
    first, *others = summary.aggregation.values.tolist()
    sizes = evenly_spaced(
        [size for size in summary.replicas.values.tolist() if size], _MOST_REPLICAS
    )
    series = [Series({"replicas": 0, "aggregation": first}, _base_style(base, ORANGE))]
    series *= 0 in summary.replicas  # a selection may have left the base method out
    tints = np.linspace(0.6, -0.35, len(sizes)) if len(sizes) > 2 else [0.45, 0][2 - len(sizes) :]
    bagged = [(size, first, _tint(BLUE, tint)) for size, tint in zip(sizes, tints, strict=True)]
    bagged += [(size, *look) for size in sizes[-1:] for look in zip(others, cycle(_HUES[1:]))]
    for (size, rule, colour), marker in zip(bagged, cycle(_MARKERS)):
        label = f"bagged, B = {size}" + (f", {rule}" if others or rule != DEFAULT_RULE else "")
        look = {"label": label, "color": colour, "marker": marker}
        series.append(Series({"replicas": size, "aggregation": rule}, look))
    return series


def compared_series(summary: xr.Dataset, base: str) -> list[Series]:
    """Return `method_series` or, if base methods are compared, each plain and at its largest B."""
    keys = [key for key in swept(summary) if key in COMPARED]
    if not keys:
        return method_series(summary, base)
    rule, size = summary.aggregation.values[0], int(summary.replicas[-1])
    hues = cycle((BLUE, ORANGE, *_HUES[1:]))
    series = []
    for where, hue, marker in zip(grid(summary, keys), hues, cycle(_MARKERS)):
        name, where = phrase(where), where | {"aggregation": rule}
        if 0 in summary.replicas:
            look = _base_style(name, hue) | {"marker": marker}
            series.append(Series(where | {"replicas": 0}, look))
        if size:
            look = {"label": f"bagged {name}, B = {size}", "color": hue, "marker": marker}
            series.append(Series(where | {"replicas": size}, look))
    return series


def _base_style(label: str, colour: str) -> dict[str, Any]:
    return {"label": label, "color": colour, "marker": "o", "ls": "--", "markerfacecolor": "white"}


def _tint(colour: str, amount: float) -> str:
    """Mix a colour with that much white or, if the amount is negative, with black."""
    return to_hex(tuple(np.array(to_rgb(colour)) * (1 - abs(amount)) + max(amount, 0)))


def new_figure(rows: int, columns: int, size: tuple[float, float], title: str) -> Any:
    """Return a figure of `size` inches, and its axes as a (row, column) array."""
    figure = Canvas(figsize=size)
    set_title(figure, title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def legend_below(figure: Figure, *axes: Axes) -> None:
    """Put one legend below the figure, with each label of these axes once."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    legend_below_figure(figure, list(entries.items()))


def line(ax: Axes, data: xr.Dataset, x: str, y: str, scale: float = 1, **look: Any) -> None:
    """Plot variable `y`, times `scale`, against `x`, with their standard errors as bars."""
    x_error = data[f"{x}_se"].values if f"{x}_se" in data else None
    values, errors = scale * data[y].values, scale * data[f"{y}_se"].values
    look = {"markersize": 3.5, "lw": 1.2, "elinewidth": 0.6} | look
    ax.errorbar(data[x].values, values, errors, x_error, **look)


def bars(
    ax: Axes, summary: xr.Dataset, name: str, series: Sequence[Series], if_none: str = MISSING
) -> None:
    """Plot a variable as one group of bars for each setting. The base method's are hatched."""
    keys, width = swept(summary), 0.8 / len(series)
    groups = evenly_spaced(grid(summary, keys), _MOST_GROUPS)
    data = summary[[name, f"{name}_se"]]
    if data[name].isnull().all():
        mark_missing(ax, if_none)
        return
    missing: dict[int, list[Any]] = {}
    for index, one in enumerate(series):
        own, look = one.select(data), one.look
        cells = [own.sel(group) for group in groups]
        values, errors = np.array([[cell[key].item() for cell in cells] for key in data])
        at = np.arange(len(groups)) + (index + 0.5) * width - 0.4
        hatch = "////" if one.where.get("replicas") == 0 else _HATCHES[index % len(_HATCHES)]
        paint = {"color": look["color"], "edgecolor": "white", "lw": 0.5, "hatch": hatch}
        ax.bar(at, values, width, yerr=errors, error_kw={"lw": 0.8}, label=look["label"], **paint)
        for x in at[np.isnan(values)]:
            missing.setdefault(round(x), []).append(x)
    for places in missing.values():  # narrow bars share one word
        for x in places if len(groups) * len(series) <= 24 else [np.mean(places)]:
            ax.text(x, 0, " missing", rotation=90, ha="center", va="bottom", size=6, color=GREY)
    ax.axhline(0, color=BLACK, lw=0.6)
    names = [[wrap_name(name_of(one), 24, 1)[0] for one in group.values()] for group in groups]
    crowded = len(groups) * max((len(name) for group in names for name in group), default=0) > 44
    labels = [(", " if crowded else "\n").join(group) for group in names]
    ax.set_xticks(range(len(groups)), labels, rotation=90 * crowded, size=9 - 2 * crowded)
    ax.set(xlim=(-0.6, len(groups) - 0.4), xlabel=" / ".join(map(axis_label, keys)))
    ax.tick_params(axis="x", length=3 if keys else 0)


def name_groups_once(figure: Figure, axes: np.ndarray) -> None:
    """Keep upright names of groups of `bars` only in the lowest row, and make room for them."""
    longest = 0
    for column in axes.T:
        upright = [ax for ax in column if any(t.get_rotation() for t in ax.get_xticklabels())]
        for ax in upright:
            longest = max(longest, *(len(label.get_text()) for label in ax.get_xticklabels()))
        for ax in upright[:-1]:
            ax.set(xticklabels=[], xlabel="")
    figure.set_figheight(figure.get_figheight() + 0.06 * longest)


def mark_missing(ax: Axes, text: str = MISSING) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=GREY)
    ax.set(xticks=[], yticks=[])


def log_axis(ax: Axes, which: str, values: Any) -> None:
    """Make the "x" or "y" axis logarithmic around `values`, unless none is positive."""
    values = np.asarray(values, float)
    values = values[values > 0]
    if not values.size:
        return
    low, high = values.min() / 1.4, values.max() * 1.4
    ax.set(**{f"{which}lim": (low, high)})
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=(1,) if high > 40 * low else (1, 2, 5), numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
