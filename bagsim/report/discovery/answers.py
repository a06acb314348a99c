"""Three figures: how large the effects are, which links survive a choice, and which changed."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from bagsim.analysis.choices import choice_text
from bagsim.analysis.effects import TOTAL
from bagsim.analysis.result import Result
from bagsim.errors import InputError
from bagsim.report.discovery.effects import clearest_pairs
from bagsim.report.discovery.links import link_indices
from bagsim.report.layout import Layout, legend_below_figure, wrapped
from bagsim.report.style import BLUE, GREY, ORANGE, Canvas, style

MOST_CURVES, MOST_ROWS = 12, 40
_NORMAL_POINT = 1.645  # standard errors in half a 90% interval
_OPEN: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4.5, "mfc": "white", "mec": ORANGE}
_FRAME: dict[str, Any] = {"fill": False, "ec": ORANGE, "lw": 1.4}


def effects_picture(result: Result) -> Figure:
    """Draw the response curves of the clearest pairs, or of the one pair that was selected."""
    known = np.argwhere(np.isfinite(result["total_effect"]).any(axis=-1)).tolist()
    pairs = known if len(known) == 1 else [at[:2] for at in clearest_pairs(result)]
    shown = pairs[:MOST_CURVES]
    rows = max(math.ceil(len(shown) / 4), 1)
    columns = max(math.ceil(len(shown) / rows), 1)
    figure = Canvas((max(0.5 + 2.3 * columns, 4.5), max(0.8 + 1.8 * rows, 3)))
    entries: dict[str, Any] = {}
    for place, (i, j) in enumerate(shown):
        ax = figure.add_subplot(rows, columns, place + 1)
        total, low, high = (result[key][i, j] for key in TOTAL)
        steps = np.flatnonzero(np.isfinite(total))
        ax.axhline(0, color=GREY, lw=0.6)
        dot = "." * (len(steps) < 30)
        [entries["total effect"]] = ax.plot(steps, total[steps], marker=dot, color=BLUE)
        if np.isfinite(low).any():
            ax.fill_between(steps, low[steps], high[steps], color=BLUE, alpha=0.2, lw=0)
            if len(steps) == 1:
                ax.vlines(steps, low[steps], high[steps], color=BLUE, alpha=0.2, lw=8)
            entries["90% interval"] = Patch(color=BLUE, alpha=0.2, lw=0)
        is_open = result.arrays.get("open_direction")
        if is_open is not None and len(marked := np.flatnonzero(is_open[i, j] == 1)):
            [entries["rests on an open direction"]] = ax.plot(marked, total[marked], **_OPEN)
        ax.set_title(wrapped(f"{_short(result.names[i])} → {_short(result.names[j])}", 28), size=9)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        if place + columns >= len(shown):
            ax.set_xlabel("steps later")
    if not shown:
        figure.text(0.5, 0.5, "No effect between variables was found.", ha="center")
        return figure
    figure.supylabel("response to one unit of the cause", size=9)
    if len(shown) < len(pairs):
        figure.suptitle(f"The {len(shown)} clearest of {len(pairs)} pairs")
    legend_below_figure(figure, list(entries.items()))
    return figure


def robustness_picture(result: Result, layout: Layout) -> Any:
    """Draw each link's share of the replicas under each choice, framed where its graph has it."""
    parts = [(labels, one) for labels, part in result.choices for one in part.by_alpha().items()]
    lags = max(part["graph"].shape[-1] for _, (_, part) in parts)

    def stacked(key: str, blank: Any) -> np.ndarray:
        arrays = [part[key] for _, (_, part) in parts]
        widths = [((0, 0), (0, 0), (0, lags - one.shape[-1])) for one in arrays]
        return np.stack(
            [np.pad(*one, constant_values=blank) for one in zip(arrays, widths, strict=True)], -1
        )

    edges, shares = stacked("graph", ""), stacked("adjacency", np.nan)
    arrows = (edges == "-->").sum(axis=-1) - (edges == "<--").sum(axis=-1)
    links = link_indices((edges != "").any(axis=-1), np.where(arrows < 0, "<--", "-->"))
    links.sort(key=lambda at: (at[0] == at[1], -(edges[at] != "").sum(), -np.nansum(shares[at])))
    shown = links[:MOST_ROWS]
    names = [_short(layout.labels.get(name, name)) for name in result.names]
    rows = [
        f"{names[i]} {'→' if lag or arrows[i, j, 0] else '–'} {names[j]}, lag {lag}"
        for i, j, lag in shown
    ]
    columns = [
        choice_text(labels | ({} if alpha is None else {"α": alpha})).replace(", ", "\n")
        for labels, (alpha, _) in parts
    ]
    cell = 0.25 + 0.07 * max(len(line) for text in columns for line in text.split("\n"))
    margin = 0.3 + 0.07 * max(map(len, rows), default=0)
    ax = layout.axes((max(margin + max(cell, 0.8) * len(parts), 4), 1.5 + 0.24 * len(shown)))
    values = np.reshape([shares[at] for at in shown], (-1, len(parts)))
    if shown:
        ax.imshow(values, cmap="Blues", vmin=0, vmax=1.15, aspect="auto", interpolation="none")
    for (row, column), share in np.ndenumerate(values):
        edge, colour = edges[shown[row]][column], "white" if share > 0.65 else "black"
        text = f"{share:.2f} " * bool(np.isfinite(share))
        text += edge * (edge != "-->" or not text)
        ax.text(column, row, text.strip(), ha="center", va="center", c=colour, size=7.5)
        if edge:
            ax.add_patch(Rectangle((column - 0.47, row - 0.42), 0.94, 0.84, **_FRAME))
    ax.set_xticks(range(len(parts)), columns, size=8, parse_math=False)
    ax.set_yticks(range(len(rows)), rows, size=8, parse_math=False)
    ax.set_xlim(-0.5, len(parts) - 0.5)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    ax.set_xlabel(
        ("share of replicas with the link" if links else "No links were found.")
        + f": the first {len(shown)} of {len(links)}" * (len(shown) < len(links))
    )
    layout.legend(ax, [("in that choice's graph", Patch(**_FRAME))])
    return ax.figure


def comparison_figure(table: pd.DataFrame, layout: Layout) -> Figure:
    """Draw the differences of `compare`, the clearest first.

    Each link has its own unit, so the axis is in standard errors, with the effects beside it.
    """
    wanted = (
        "cause",
        "effect",
        "lag",
        "difference",
        "difference_high",
        "p_value",
        "first",
        "second",
    )
    if lacking := [key for key in wanted if key not in table]:
        raise InputError(f"The table of compare has lost its column {lacking[0]!r}.")
    shown = table.dropna(subset="difference").sort_values("p_value", kind="stable")[:MOST_ROWS]
    names = {name: layout.labels.get(name, str(name)) for name in {*table.cause, *table.effect}}
    rows = [
        f"{_short(names[cause])} → {_short(names[effect])}, lag {lag}"
        for cause, effect, lag in shown[["cause", "effect", "lag"]].to_numpy().tolist()
    ]
    texts = {str(key): text for key, text in layout.labels.items() if key not in names}
    with nullcontext() if layout.ax else style([*names.values(), *texts.values()]):
        ax = layout.axes((5.5 + 0.07 * max(map(len, rows), default=0), 1.4 + 0.26 * len(rows)))
        ax.axvline(0, color=GREY, lw=0.8)
        for place, link in enumerate(shown.to_dict("records")):
            half = link["difference_high"] - link["difference"]
            z = _NORMAL_POINT * link["difference"] / half if half else 0
            colour, marker = (ORANGE, "D") if link["p_value"] < 0.05 else (BLUE, "o")
            ax.hlines(place, z - _NORMAL_POINT, z + _NORMAL_POINT, color=colour)
            ax.plot(z, place, marker, color=colour, ms=4.5)
        ax.set_yticks(range(len(rows)), rows, parse_math=False)
        ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
        ax.set_xlabel("second less first, in standard errors, with a 90% interval")
        effects = [f"{a:+.3g} to {b:+.3g}" for a, b in shown[["first", "second"]].to_numpy()]
        beside = ax.secondary_yaxis("right")
        beside.set_ticks(range(len(rows)), effects)
        beside.set_ylabel("direct effect, first to second" * (len(rows) > 4))
        if len(shown) < len(table):
            ax.set_title(f"The {len(shown)} clearest of {len(table)} links")
        kinds = {"p < 0.05": (ORANGE, "D"), "others": (BLUE, "o")}
        entries = [(key, Line2D([], [], c=c, marker=m, ms=4.5)) for key, (c, m) in kinds.items()]
        layout.legend(ax, entries)
        return layout.finish(ax.figure, texts, known=names)


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:13]}…{name[-10:]}"
