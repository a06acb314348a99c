"""The reliability diagram of a result's twins."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bagsim.analysis.result import Result
from bagsim.report.style import BLUE, GREY, ORANGE, Canvas

_LOOKS = {"adjacency": (ORANGE, "s", "--"), "probability": (BLUE, "o", "-")}


def twin_reliability(result: Result) -> dict[str, Any] | None:
    """The bins at the result's one α, if its attrs hold them. A Dataset has them as JSON."""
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
    """A marker's area grows with the root of its number of links, up to a limit."""
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="exact")
    for key, (colour, marker, dashes) in _LOOKS.items():
        points = bins[key]["claimed"], bins[key]["true"]
        sizes = np.minimum(6 * np.sqrt(bins[key]["links"]), 70)
        ax.plot(*points, dashes, color=colour, lw=1.2, label=key)
        ax.scatter(*points, sizes, color=colour, marker=marker, lw=0, zorder=3)
    ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect="equal")
