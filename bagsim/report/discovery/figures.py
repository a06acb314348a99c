"""The figures of a result at one α, and the table that lists them. Draw them inside `style`."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from bagsim.analysis.result import Result
from bagsim.errors import InputError, unknown_name
from bagsim.graph import from_strings
from bagsim.report.network import draw_graph, figure_size, wrap_name
from bagsim.report.pages import nearest_default_alpha
from bagsim.report.style import BLUE, GREY, ORANGE, Canvas, finish_drawing, style

_RELIABILITY_STYLES = {"adjacency": (ORANGE, "s", "--"), "probability": (BLUE, "o", "-")}


def twin_reliability(result: Result) -> dict[str, Any] | None:
    """Return the twins' reliability bins at the result's α, or None if its attrs lack them."""
    held = result.attrs.get("twin_reliability", [])
    curves = json.loads(held) if isinstance(held, str) else held
    return next((one for one in curves if one["alpha"] == result.attrs.get("alpha")), None)


def reliability_picture(result: Result) -> Figure:
    bins = twin_reliability(result)
    assert bins
    figure = Canvas((4.6, 4.6))
    ax = figure.subplots()
    draw_reliability(ax, bins)
    counted = bins["probability"]
    for links, x, y in zip(counted["links"], counted["claimed"], counted["true"], strict=True):
        ax.annotate(f"{links:,}", (x, y), (5, -9), textcoords="offset points", size=7, color=BLUE)
    ax.set(xlabel="claimed", ylabel="share of links that are true")
    ax.legend(loc="upper left")
    return figure


def draw_reliability(ax: Axes, bins: Mapping[str, Any]) -> None:
    """Draw a reliability diagram, with larger markers for bins that hold more links."""
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="exact")
    for key, (colour, marker, dashes) in _RELIABILITY_STYLES.items():
        points = bins[key]["claimed"], bins[key]["true"]
        sizes = np.minimum(6 * np.sqrt(bins[key]["links"]), 70)
        ax.plot(*points, dashes, color=colour, lw=1.2, label=key)
        ax.scatter(*points, sizes, color=colour, marker=marker, lw=0, zorder=3)
    ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect="equal")


_MOST_PANELS = 24  # past this many lags, only those with the highest frequencies are shown
_MOST_WITH_NUMBERS = 8  # variables; with more, a cell has no room for its number
_MOST_WITH_NAMES = 60


def graph_picture(result: Result) -> Figure:
    names = result.names
    figure = Canvas(figure_size(len(names)))
    shown = {key: result.arrays.get(key) for key in ("confidence", "strength", "probability")}
    if handles := draw_graph(figure.subplots(), from_strings(result["graph"]), names, **shown):
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def frequency_picture(result: Result) -> Figure:
    """Draw the share of replicas with any edge, in one (cause, effect) panel for each lag."""
    return _lag_by_lag(result, "adjacency", "frequency of adjacency", "frequencies")


def probability_picture(result: Result) -> Figure:
    return _lag_by_lag(result, "probability", "probability", "probabilities")


def _lag_by_lag(result: Result, key: str, label: str, plural: str) -> Figure:
    adjacency, is_linked = result[key].copy(), result["graph"] != ""
    np.fill_diagonal(adjacency[:, :, 0], np.nan)
    labels = [_label(name, len(adjacency)) for name in result.names]
    highest = np.nan_to_num(adjacency).max(axis=(0, 1))
    held = np.flatnonzero(np.isfinite(result[key]).any(axis=(0, 1)))
    lags = np.sort(held[np.argsort(-highest[held], kind="stable")[:_MOST_PANELS]])

    figure, panels = _panels(len(lags), labels)
    for lag, ax in zip(lags, panels, strict=True):
        image = _draw_panel(ax, adjacency[:, :, lag], is_linked[:, :, lag])
        ax.set_title(f"lag {lag}")
    figure.supxlabel("effect", size=10)
    figure.supylabel("cause", size=10)
    if len(lags) < len(held):
        figure.suptitle(f"The {len(lags)} of {len(held)} lags with the highest {plural}")
    shrink = min(0.9, 3 / figure.get_figheight())
    figure.colorbar(image, ax=panels, label=label, shrink=shrink)
    return figure


def _label(name: str, variables: int) -> str:
    if variables <= _MOST_WITH_NUMBERS:
        return "\n".join(wrap_name(name, most=2))
    return name if len(name) <= 24 else f"{name[:13]}…{name[-10:]}"


def _panels(count: int, labels: list[str]) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of `count` panels, the outer ones labelled with the names."""
    cell = 0.38 if len(labels) <= _MOST_WITH_NUMBERS else 0.15  # inches
    side = float(np.clip(len(labels) * cell, 1.6, 7))
    rows = math.ceil(count / max(2, int(10 / side)))
    columns = math.ceil(count / rows)
    margin = 0.5 + 0.07 * max(len(line) for label in labels for line in label.split("\n"))
    size = (columns * (side + 0.1) + margin + 0.9, rows * (side + 0.35) + margin)
    figure = Canvas(size, layout="compressed")
    panels = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    ticks = range(0, len(labels), math.ceil(len(labels) / _MOST_WITH_NAMES))
    shown = [labels[tick] for tick in ticks]
    for at, ax in enumerate(panels):
        is_lowest = at >= (rows - 1) * columns
        ax.set_xticks(ticks if is_lowest else [], shown if is_lowest else [], rotation=90)
        ax.set_yticks([] if at % columns else ticks, [] if at % columns else shown)
        ax.tick_params(length=0, labelsize=8)
    return figure, panels


def _draw_panel(ax: Axes, adjacency: np.ndarray, is_linked: np.ndarray) -> AxesImage:
    """Draw one lag's values as a heat map, with a frame around each link of the graph."""
    image = ax.imshow(adjacency, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    ax.set_facecolor("#DDDDDD")
    ax.spines[:].set(visible=True, color="#999999")
    for cause, effect in np.argwhere(is_linked):
        ax.add_patch(Rectangle((effect - 0.5, cause - 0.5), 1, 1, fill=False, ec=ORANGE, lw=1.4))
    if len(adjacency) <= _MOST_WITH_NUMBERS:
        for cause, effect in np.argwhere(adjacency >= 0.005):
            share = adjacency[cause, effect]
            colour = "white" if share > 0.6 else "black"
            ax.text(effect, cause, f"{share:.2f}", ha="center", va="center", c=colour, size=7.5)
    return image


@dataclass(frozen=True)
class FigureRecord:
    """One figure of a result: how it is drawn, and when."""

    name: str  # in `plot`, and of its files
    draw: Callable[[Result], Figure]
    heading: str  # on the page, like the caption
    caption: str
    applies: Callable[[Result], bool] = lambda result: True
    needs: str = ""  # what `applies` checks, in words for the error


_RECORDS = (
    FigureRecord(
        "graph",
        graph_picture,
        "Graph",
        "The number on a link is its lag, and loops are a variable's own lags. A dashed link has a "
        "negative strength. Width shows any confidence; where lags share a curve, the highest. "
        "A probability takes its place, and follows the lag in percent.",
    ),
    FigureRecord(
        "frequencies",
        frequency_picture,
        "Frequencies, lag by lag",
        "The share of replicas with any edge between cause and effect. The graph's links are "
        "framed. Lag 0 is symmetric.",
        applies=lambda result: bool(np.isfinite(result["adjacency"]).any()),
        needs="the variable `adjacency` of a result with replicas",
    ),
    FigureRecord(
        "probabilities",
        probability_picture,
        "Probabilities, lag by lag",
        "The chance that each possible link is true. The graph's links are framed.",
        applies=lambda result: "probability" in result.arrays,
        needs="a result with probability=True",
    ),
    FigureRecord(
        "reliability",
        reliability_picture,
        "Reliability in the twins",
        "How often the twins' links between variables are true, against what is claimed for them, "
        "with the number of links. Each half of the twins got its probabilities from the other "
        "half. This shows that the probability suits the twins, not that the twins suit the data.",
        applies=lambda result: twin_reliability(result) is not None,
        needs="the attrs of a result with probability=True",
    ),
)
FIGURES = {record.name: record for record in _RECORDS}  # the first is the main one


def result_figure(result: Result, name: str | None) -> Figure:
    """Draw the figure of that name, for `plot`. Of several α it shows the one nearest 0.01."""
    if name is not None and name not in FIGURES:
        raise unknown_name("figure of a result", name, FIGURES)
    record = FIGURES[name or next(iter(FIGURES))]
    alpha = nearest_default_alpha(result.alphas) if result.alphas else None
    part = result.by_alpha()[alpha]
    if not record.applies(part):
        raise InputError(f"The figure {record.name!r} needs {record.needs}.")
    with style(result.names):
        figure = record.draw(part)
        if alpha is not None:
            figure.suptitle(". ".join(filter(None, [figure.get_suptitle(), f"α = {alpha:g}"])))
        return finish_drawing(figure)
