"""The figures of a result at one α, and the table that lists them. Draw them inside `style`."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, Rectangle

from bagsim.analysis.result import Result
from bagsim.errors import InputError, unknown_name
from bagsim.graph import from_strings
from bagsim.report.discovery.answers import effects_picture, robustness_picture
from bagsim.report.discovery.effects import has_effects
from bagsim.report.layout import Layout
from bagsim.report.network import draw_graph, draw_unrolled, figure_size, time_steps, wrap_name
from bagsim.report.pages import nearest_default_alpha
from bagsim.report.style import BLUE, GREY, ORANGE, Canvas, style

_REPORT = Layout()
_RELIABILITY_STYLES = {"adjacency": (ORANGE, "s", "--"), "probability": (BLUE, "o", "-")}


def twin_reliability(result: Result) -> dict[str, Any] | None:
    """Return the twins' reliability bins at the result's α, or None if its attrs lack them."""
    held = result.attrs.get("twin_reliability", [])
    curves = json.loads(held) if isinstance(held, str) else held
    return next((one for one in curves if one["alpha"] == result.attrs.get("alpha")), None)


def reliability_picture(result: Result, layout: Layout = _REPORT) -> Any:
    bins = twin_reliability(result)
    assert bins
    ax = layout.axes((4.6, 4.6))
    draw_reliability(ax, bins)
    counted = bins["probability"]
    for links, x, y in zip(counted["links"], counted["claimed"], counted["true"], strict=True):
        ax.annotate(f"{links:,}", (x, y), (5, -9), textcoords="offset points", size=7, color=BLUE)
    ax.set(xlabel="claimed", ylabel="share of links that are true")
    ax.legend(loc="upper left")
    return ax.figure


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
_ASSUMED: dict[str, Any] = {"fc": "white", "ec": GREY, "hatch": "////", "lw": 0.5}


def graph_picture(result: Result, layout: Layout = _REPORT) -> Any:
    names, graph = _names(result, layout), from_strings(result["graph"])
    width, height = figure_size(len(names))
    if layout.size is not None and len(names) > 2:  # a narrow legend takes more rows
        height = 1.05 * width
    positions = None if layout.positions is None else _positions(result.names, layout.positions)
    if positions is not None:
        wide, tall = np.ptp(positions, axis=0)
        upright = tall / wide if wide else 1
        height = width * (min(0.7 * upright, 0.8) + (0.3 if layout.size is None else 0.5))
    ax = layout.axes((width, height))
    if not layout.ax:
        ax.set_axis_off()
    _legend(ax, draw_graph(ax, graph, names, positions=positions, **_shown(result)), layout)
    return ax.figure


def unrolled_picture(result: Result, layout: Layout = _REPORT) -> Any:
    names, graph = _names(result, layout), from_strings(result["graph"])
    width, height = min(1.6 + time_steps(graph), 18), min(1.1 + 0.6 * len(names), 18)
    ax = layout.axes((width, height if layout.size is None else max(1.3 * height, width)))
    draw_unrolled(ax, graph, names, lambda handles: _legend(ax, handles, layout), **_shown(result))
    return ax.figure


def _names(result: Result, layout: Layout) -> list[str]:
    labels = {str(key): text for key, text in layout.labels.items()}
    return [labels.get(name, name) for name in result.names]


def _shown(result: Result) -> dict[str, Any]:
    keys = ("confidence", "strength", "probability", "assumed")
    return {key: result.arrays.get(key) for key in keys}


def _legend(ax: Axes, handles: list[Any], layout: Layout) -> None:
    layout.legend(ax, [(handle.get_label(), handle) for handle in handles])


def _positions(names: Sequence[str], given: Any) -> np.ndarray:
    """Return each variable's x and y from a dict by name, which may hold further names."""
    if not isinstance(given, Mapping):
        raise InputError('positions should be a dict by name, such as {"Ulm": (9.99, 48.4)}.')
    given = {str(name): place for name, place in given.items()}
    for name in names:
        if name not in given:
            raise InputError(f"positions lacks the variable {name!r}. Give each one its (x, y).")
        place = np.array(given[name], object)
        if place.shape != (2,) or not all(isinstance(x, Real) and math.isfinite(x) for x in place):
            raise InputError(f"The position of {name!r} should be two numbers, (x, y).")
    return np.array([given[name] for name in names], float)


def frequency_picture(result: Result) -> Figure:
    """Draw the share of replicas with any edge, in one (cause, effect) panel for each lag."""
    return _lag_by_lag(result, "adjacency", "frequency of adjacency", "frequencies")


def probability_picture(result: Result) -> Figure:
    return _lag_by_lag(result, "probability", "probability", "probabilities")


def _lag_by_lag(result: Result, key: str, label: str, plural: str) -> Figure:
    adjacency, is_linked = result[key].copy(), result["graph"] != ""
    np.fill_diagonal(adjacency[:, :, 0], np.nan)
    assumed = result.arrays.get("assumed", np.zeros_like(is_linked))
    adjacency[assumed], is_linked[assumed] = np.nan, False
    labels = [_label(name, len(adjacency)) for name in result.names]
    highest = np.nan_to_num(adjacency).max(axis=(0, 1))
    held = np.flatnonzero(np.isfinite(result[key]).any(axis=(0, 1)))
    lags = np.sort(held[np.argsort(-highest[held], kind="stable")[:_MOST_PANELS]])

    figure, panels = _panels(len(lags), labels)
    for lag, ax in zip(lags, panels, strict=True):
        image = _draw_panel(ax, adjacency[:, :, lag], is_linked[:, :, lag])
        ax.set_title(f"lag {lag}")
        for cause, effect in np.argwhere(assumed[:, :, lag]):
            ax.add_patch(Rectangle((effect - 0.5, cause - 0.5), 1, 1, **_ASSUMED))
    if assumed.any():
        figure.legend(handles=[Patch(label="assumed", **_ASSUMED)], loc="outside upper right")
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
    draw: Callable[..., Figure]  # of a result; and with `one_panel`, of a `Layout` too
    heading: str  # on the page, like the caption
    caption: str
    applies: Callable[[Result], bool] = lambda result: True
    needs: str = ""  # what `applies` checks, in words for the error
    one_panel: bool = False  # then it can be drawn on a user's axes
    reported: bool = True  # otherwise only `plot` draws it


_RECORDS = (
    FigureRecord(
        "graph",
        graph_picture,
        "Graph",
        "The number on a link is its lag, and loops are a variable's own lags. A dashed link has a "
        "negative strength. Width shows any confidence; where lags share a curve, the highest. "
        "A probability takes its place, and follows the lag in percent. A grey, dotted link "
        "was assumed, not found.",
        one_panel=True,
    ),
    FigureRecord(
        "effects",
        effects_picture,
        "Response curves",
        "The total effect of adding one unit to the cause once, in the effect's units. The band "
        "holds 90% of the replicas, and so the doubt about the graph too.",
        applies=has_effects,
        needs="a result with effects, such as effects=10",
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
        one_panel=True,
    ),
    FigureRecord("unrolled", unrolled_picture, "", "", one_panel=True, reported=False),
    FigureRecord(
        "robustness",
        robustness_picture,
        "",
        "Each link that some choice finds, with those that most choices find first. A cell is "
        "empty where the lag is beyond τmax, and names any edge but an arrow along the row.",
        applies=lambda result: bool(result.choices),
        needs="a result of a list of methods, tests or tau_max",
        one_panel=True,
        reported=False,
    ),
)
FIGURES = {record.name: record for record in _RECORDS}  # the first is the main one


def result_figure(result: Result, name: str | None, layout: Layout) -> Figure:
    """Draw the figure of that name, for `plot`. Of several α it shows the one nearest 0.01."""
    if name is not None and name not in FIGURES:
        raise unknown_name("figure of a result", name, FIGURES)
    record = FIGURES[name or ("robustness" if result.choices else next(iter(FIGURES)))]
    if result.choices and record.draw is not robustness_picture:
        first = ", ".join(f"{key}={label!r}" for key, label in result.choices[0][0].items())
        raise InputError(f"The figure {record.name!r} shows one choice. Name it, as in {first}.")
    alpha = nearest_default_alpha(result.alphas) if result.alphas else None
    part = result.by_alpha()[alpha]
    if not record.applies(part):
        raise InputError(f"The figure {record.name!r} needs {record.needs}.")
    if layout.positions is not None and record.draw is not graph_picture:
        raise InputError(f"positions places the nodes of the figure 'graph', not {record.name!r}.")
    if layout.ax and not record.one_panel:
        raise InputError(f"The figure {record.name!r} has several panels, so it takes no ax.")
    names = _names(result, layout)
    texts = {str(key): text for key, text in layout.labels.items() if str(key) not in result.names}
    with nullcontext() if layout.ax else style([*names, *texts.values()]):
        if record.one_panel:
            figure = record.draw(part, layout)
        else:
            figure = record.draw(replace(part, names=tuple(names)))
        if alpha is not None and layout.ax:
            layout.ax.set_title(layout.ax.get_title() or f"α = {alpha:g}")
        elif alpha is not None:
            figure.suptitle(". ".join(filter(None, [figure.get_suptitle(), f"α = {alpha:g}"])))
        return layout.finish(figure, texts, known=result.names)
