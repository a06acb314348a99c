"""Fit a figure to a user's page: their axes, size and labels, and a legend that is not cropped."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation

from bagsim.errors import BagsimWarning, InputError
from bagsim.report.style import Canvas, finish_drawing

Size = tuple[float, float]  # width and height in inches
Entries = list[tuple[str, Any]]  # of a legend: each label, with its handle

_SMALLEST, _LARGEST = 1.5, 50  # inches
_TWO_PANELS = 5.5  # the least width for two side by side
_MOST_COLUMNS = 6  # of a legend
_SPACING: dict[str, Any] = {"columnspacing": 1.1, "handletextpad": 0.4, "frameon": False}


@dataclass(frozen=True)
class Layout:
    """Where and how `plot` was asked to draw. The defaults give the figure of a report."""

    ax: Axes | None = None
    size: Any = None  # a width, or a `Size`
    labels: Mapping[Any, str] = field(default_factory=dict)
    positions: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ax, Axes | None):
            raise InputError(f"ax should be one matplotlib Axes, not a {type(self.ax).__name__}.")
        if self.ax and self.size is not None:
            raise InputError("Give ax or size, not both: an Axes has its size from its figure.")
        if self.size is not None:
            sides = np.array(self.size, object)
            if sides.shape not in ((), (2,)) or not all(map(_is_length, sides.flat)):
                raise InputError(
                    f"size = {self.size!r} will not do: it should be a width or (width, height), "
                    f"in inches from {_SMALLEST} to {_LARGEST}."
                )
        texts = self.labels.values() if isinstance(self.labels, Mapping) else [None]
        if not all(isinstance(text, str) for text in texts):
            raise InputError('labels should be a dict of texts, such as {"boss": "Our method"}.')

    @property
    def has_one_panel(self) -> bool:
        """Whether there is room for only one pair of axes."""
        return bool(self.ax or (self.size is not None and np.ravel(self.size)[0] < _TWO_PANELS))

    def inches(self, default: Size) -> Size:
        """Return the size asked for. A width alone keeps the proportions of `default`."""
        if self.size is None:
            return default
        width, height, *_ = *np.ravel(self.size), default[1] * np.ravel(self.size)[0] / default[0]
        return float(width), float(height)

    def axes(self, default: Size) -> Axes:
        """Return the user's axes, or those of a new figure."""
        return self.ax or Canvas(self.inches(default)).subplots()

    def legend(self, ax: Axes, entries: Entries) -> None:
        """Put a legend below what was drawn on `self.axes(...)`."""
        entries = [(self.labels.get(label, label), handle) for label, handle in entries]
        if entries and self.ax:
            legend_below_axes(ax, entries)
        elif entries:
            legend_below_figure(ax.figure, entries)

    def finish(self, figure: Any, texts: Mapping[str, str], known: Iterable[Any] = ()) -> Figure:
        """Resize a drawn figure, replace these texts in it, and return it.

        It warns if the figure does not fit, and of labels that are neither `known` nor in it.
        """
        seen = {"title", *map(str, known)}
        for text in (self.ax or figure).findobj(Text) if self.labels else ():
            seen |= {text.get_text(), *_parts(text.get_text())}
        if unused := [key for key, text in self.labels.items() if not {str(key), text} & seen]:
            _warn(f"The figure has no {unused[0]!r}, so that label is not used.")
        if texts:
            _replace_texts(self.ax or figure, texts)
        if self.ax:
            if "title" in texts:
                self.ax.set_title(texts["title"], parse_math=False)
            return figure.figure  # not a subfigure
        if self.size is not None or self.labels:
            given = np.ravel(self.size if self.size is not None else [])
            figure.set_size_inches(*given, *figure.get_size_inches()[len(given) :])
            if title := figure.get_suptitle() or texts.get("title"):
                set_title(figure, texts.get("title", title.replace("\n", " ")))
            if figure.legend_entries:
                figure.legends.clear()
                entries = [(_replaced(text, texts), one) for text, one in figure.legend_entries]
                legend_below_figure(figure, entries)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "constrained_layout not applied")  # said below
            finish_drawing(figure)
        if self.size is not None and _is_crowded(figure):
            width, height = figure.get_size_inches()
            _warn(
                f"This figure does not fit in {width:g} by {height:.3g} inches, so some labels "
                "overlap or are cut off. Give a larger size, or shorter labels."
            )
        return figure


def _warn(text: str) -> None:
    warnings.warn(text, BagsimWarning, stacklevel=5)


def _is_length(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(_SMALLEST <= value <= _LARGEST)


def _parts(text: str) -> list[str]:
    """Split a text such as "bagged PC, B = 5" so that each name is a part of its own."""
    return re.split(r"([,;] |\n|bagged )", text)


def _replaced(text: str, texts: Mapping[str, str]) -> str:
    return texts.get(text, "".join(texts.get(part, part) for part in _parts(text)))


def _replace_texts(parent: Any, texts: Mapping[str, str]) -> None:
    for axis in parent.findobj(Axis):  # tick labels are written anew at each drawing
        ticks = [tick.get_text() for tick in axis.get_ticklabels()]
        if (renamed := [_replaced(tick, texts) for tick in ticks]) != ticks:
            axis.set_ticks(axis.get_ticklocs(), renamed, parse_math=False)
    for text in parent.findobj(Text):
        if (new := _replaced(text.get_text(), texts)) != text.get_text():
            text.set(text=new, parse_math=False)


def wrapped(text: str, letters: float) -> str:
    """Wrap a text, but not within "B = 25". matplotlib's own wrapping takes `$` for a formula."""
    parts = text.replace(" = ", "\0=\0").split("\n")
    return "\n".join(textwrap.fill(part, max(int(letters), 10)) for part in parts).replace(
        "\0", " "
    )


def set_title(figure: Figure, text: str) -> None:
    title = figure.suptitle(wrapped(text, 14 * figure.get_figwidth()), size=9, color="#333333")
    title.set_in_layout(bool(text))


def legend_below_figure(figure: Any, entries: Entries) -> None:
    """Put a legend below a `Canvas`, in as many columns as fit."""
    figure.legend_entries = entries
    _fitted_legend(figure, entries, 0.98 * figure.bbox.width, loc="outside lower center")


def legend_below_axes(ax: Any, entries: Entries) -> None:
    """Put a legend below a user's axes, no wider than they are with their labels.

    A layout engine makes room for it. Without one, the axes give up that room themselves.
    """
    figure = ax.figure
    ax.apply_aspect()
    labels = ax.xaxis.get_tightbbox() if ax.axison else None
    depth = max(0, ax.bbox.y0 - labels.y0) if labels else 0
    below = ax.transAxes + ScaledTranslation(0, -depth / figure.dpi, figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    room = ax.get_position(original=True).width * figure.bbox.width
    if is_wide := ax.get_aspect() == "auto":  # then it may reach below the y labels
        room = ax.bbox.x1 - max(2, min(ax.bbox.x0, ax.get_tightbbox().x0))
    legend = _fitted_legend(ax, entries, room, fontsize="small", borderaxespad=0.2, **place)
    if is_wide and legend.get_window_extent().width > ax.bbox.width:
        legend.set_loc("upper right")
        legend.set_bbox_to_anchor((1, 0), below)
    if figure.get_layout_engine() is None:
        box = ax.get_position(original=True).transformed(figure.transSubfigure)
        outer = ax.get_tightbbox()
        bottom = max(box.y0, depth + 2) + ax.bbox.y0 - depth - legend.get_window_extent().y0
        left, top = box.x0 + max(0, 2 - outer.x0), box.y1 - max(0, outer.y1 + 2 - figure.bbox.y1)
        smaller = Bbox([[left, min(bottom, top - 0.3 * box.height)], [box.x1, top]])
        ax.set_position(smaller.transformed(figure.transSubfigure.inverted()))
        ax.set_in_layout(True)  # so that a later tight_layout still places it


def _fitted_legend(parent: Any, entries: Entries, room: float, **style: Any) -> Legend:
    """Add a legend at most `room` pixels wide: with fewer columns, then with wrapped labels."""
    handles, count = [handle for _, handle in entries], len(entries)
    letters = int(13 * room / parent.figure.dpi)
    even = sorted({math.ceil(count / rows) for rows in range(1, count + 1)}, reverse=True)
    trials = [(columns, letters - 8) for columns in even if 1 < columns <= _MOST_COLUMNS]
    trials += [(2, letters // 2 - 5)] * (count > 3) + [(1, letters - 5)]
    for trial in trials:
        labels = [textwrap.fill(label, max(trial[1], 12), max_lines=5) for label, _ in entries]
        legend = parent.legend(handles, labels, ncols=trial[0], **_SPACING, **style)
        for text in legend.get_texts():
            text.set_parse_math(False)
        if trial == trials[-1] or legend.get_window_extent().width <= room:
            break
        legend.remove()
    return legend


def _is_crowded(figure: Figure) -> bool:
    """Return whether the panels of a figure, with their labels, overlap or stick out of it."""
    parts = [*figure.axes, *figure.legends, *(text for text in figure.texts if text.get_text())]
    boxes = [box.padded(-2) for part in parts if (box := part.get_tightbbox())]
    return any(one.overlaps(other) for one, other in combinations(boxes, 2)) or not all(
        figure.bbox.contains(*corner) for box in boxes for corner in box.get_points()
    )
