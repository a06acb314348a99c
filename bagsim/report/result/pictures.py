"""The pictures of a result at one α. Build them inside `style`."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from bagsim.bagging.result import Result
from bagsim.graph import from_strings
from bagsim.report.network import draw_graph, figure_size, lines_of
from bagsim.report.style import ORANGE

_MOST_PANELS = 24  # past this many lags, only those with the highest frequencies are shown
_MOST_WITH_NUMBERS = 8  # variables; with more, a cell has no room for its number
_MOST_WITH_NAMES = 60


def graph_picture(result: Result) -> Figure:
    names = result.names
    figure = Figure(figure_size(len(names)))
    codes, confidence = from_strings(result["graph"]), result["confidence"]
    if handles := draw_graph(figure.subplots(), codes, names, confidence=confidence):
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def frequency_picture(result: Result) -> Figure:
    """One (cause, effect) panel a lag, of how often the replicas hold any edge there."""
    adjacency, is_linked = result["adjacency"].copy(), result["graph"] != ""
    np.fill_diagonal(adjacency[:, :, 0], np.nan)
    labels = [_label(name, len(adjacency)) for name in result.names]
    highest = np.nan_to_num(adjacency).max(axis=(0, 1))
    lags = np.sort(np.argsort(-highest, kind="stable")[:_MOST_PANELS])

    figure, panels = _panels(len(lags), labels)
    for lag, ax in zip(lags, panels, strict=True):
        image = _draw_panel(ax, adjacency[:, :, lag], is_linked[:, :, lag])
        ax.set_title(f"lag {lag}")
    figure.supxlabel("effect", size=10)
    figure.supylabel("cause", size=10)
    if len(lags) < len(highest):
        figure.suptitle(f"The {len(lags)} of {len(highest)} lags with the highest frequencies")
    shrink = min(0.9, 3 / figure.get_figheight())
    figure.colorbar(image, ax=panels, label="frequency of adjacency", shrink=shrink)
    return figure


def _label(name: str, variables: int) -> str:
    if variables <= _MOST_WITH_NUMBERS:
        return "\n".join(lines_of(name, most=2))
    return name if len(name) <= 24 else f"{name[:13]}…{name[-10:]}"


def _panels(count: int, labels: list[str]) -> tuple[Figure, list[Axes]]:
    """A grid whose outer panels carry the names."""
    side = float(
        np.clip(len(labels) * (0.38 if len(labels) <= _MOST_WITH_NUMBERS else 0.15), 1.6, 7)
    )
    rows = math.ceil(count / max(2, int(10 / side)))
    columns = math.ceil(count / rows)
    margin = 0.5 + 0.07 * max(len(line) for label in labels for line in label.split("\n"))
    size = (columns * (side + 0.1) + margin + 0.9, rows * (side + 0.35) + margin)
    figure = Figure(size, layout="compressed")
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
    """Links of the graph are framed."""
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
