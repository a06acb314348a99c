"""One score against one key, on one pair of axes: a line for each method, with standard errors.

The scores are first made a table with one row for each point. Its other columns are labels.
"""

import textwrap
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from itertools import cycle
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import AUTO
from bagsim.errors import InputError, unknown_name
from bagsim.metrics.catalogue import long_name
from bagsim.report.layout import Layout, wrapped
from bagsim.report.pages import nearest_default_alpha
from bagsim.report.study.labels import LINKS, MISSING, axis_label, name_of, symbol
from bagsim.report.study.plotting import log_axis
from bagsim.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, RED, SKY, style

COLUMN_WIDTH = 3.3  # inches
MOST_LINES = 12

_RUN_DIMS = ("alpha", "replicas", "aggregation", "links")
_Y, _X = "(y)", "(x)"  # columns that no swept key can be named like; "(y)_se" holds the errors
_COLOURS = (BLUE, ORANGE, GREEN, BLACK, RED, PURPLE, SKY)
_MARKERS = "os^DvP<X>hp*"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.2, 2.2)), (0, (8, 1.5)))
_NAMES = {"shd": "SHD", "auroc": "AUROC", "brier": "Brier score", "fpr": "false positive rate"}


def score_figure(
    scores: xr.Dataset | pd.DataFrame,
    name: str,
    x: str | None,
    where: Mapping[str, Any],
    layout: Layout,
) -> Figure:
    """Draw a score of a summary, or the mean of a column of `bagsim.scores`, against `x`.

    `x` is a dim, or another score: then each line runs along α, as a PR curve does.
    """
    table = (_of_summary if isinstance(scores, xr.Dataset) else _of_models)(scores, name, x)
    dims = [column for column in table if not column.startswith((_X, _Y))]
    known = [*dims, name, x, *(label for dim in dims for label in table[dim].unique())]
    where = {"method" if key == "base_method" else key: value for key, value in where.items()}
    table = _selected(table, dims, where)
    along = "alpha" if _X in table else x or _usual_x(table, dims)
    if along not in dims:
        raise unknown_name(f"dim of {name}", along, dims)
    table, split = _narrowed(table, [dim for dim in dims if dim != along], where)
    if table[_Y].isna().all():
        raise InputError(f"{name} is missing everywhere here, so there is nothing to draw.")
    lines = [rows for _, rows in table.groupby(split, sort=False)] if split else [table]
    if len(lines) > MOST_LINES:
        raise InputError(
            f"That makes {len(lines)} lines, and a figure takes {MOST_LINES}. Select labels of "
            f"{' or '.join(split)}, as in {split[-1]}={table[split[-1]].tolist()[0]!r}."
        )

    words = {str(key): text for key, text in layout.labels.items()}
    varied = [dim for dim in dims if dim != along and table[dim].nunique() > 1]
    fixed = [dim for dim in dims if dim != along and dim not in varied]
    with nullcontext() if layout.ax else style([*words.values(), *map(str, known)]):
        ax = layout.axes((COLUMN_WIDTH, 2.55 + 0.17 * -(-len(lines) // 2) * bool(varied)))
        curves = _draw_lines(ax, lines, _X if _X in table else along, words)
        if name in ("runtime", "seconds"):
            log_axis(ax, "y", table[_Y])
        is_mean = isinstance(scores, pd.DataFrame)
        across = _score_label(str(x), is_mean) if _X in table else axis_label(along)
        across = across.removeprefix("alpha ") if along == "alpha" else across
        _write_labels(
            ax,
            words.get(str(x or along), across),
            words.get(name, _score_label(name, is_mean)),
            words.get("title", _described(table, fixed, words)),
        )
        names = [
            _described(rows, varied, words) + f" ({MISSING})" * bool(rows[_Y].isna().all())
            for rows in lines
        ]
        for curve, text in zip(curves, names, strict=True):
            curve.set_label(text)  # for a legend of the user's own
        layout.legend(ax, list(zip(names, curves, strict=True)) if varied else [])
        return layout.finish(ax.figure, {}, known)


def _of_summary(summary: xr.Dataset, name: str, x: str | None) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for column, score in ((_Y, name), (_X, x if x in summary.data_vars else None)):
        if score is not None:
            columns[column] = _with_cross_links(summary, score)
            has_errors = f"{score}_se" in summary
            errors = _with_cross_links(summary, f"{score}_se") if has_errors else np.nan
            columns[f"{column}_se"] = errors
    data = xr.Dataset(columns).drop_vars("base_method", errors="ignore")
    if not data[_Y].dims:
        raise InputError(f"Only one value of {name} is left. Select fewer labels.")
    if "has_alpha" in summary and "alpha" in data.dims:
        data = data.assign(asked=summary["has_alpha"])
    table = data.to_dataframe(data[_Y].dims).reset_index()
    return table[table.pop("asked")] if "asked" in table else table


def _with_cross_links(summary: xr.Dataset, name: str) -> xr.DataArray:
    """Return a score with `cross_…` as one more class of links, unless some were selected."""
    score = summary[name]
    if f"cross_{name}" not in summary or "links" not in score.dims:
        return score
    if not {"all", "lagged", "contemporaneous"} <= set(score["links"].values):
        return score
    cross = summary[f"cross_{name}"].expand_dims(links=["cross"])
    return xr.concat([score, cross], "links", coords="minimal", compat="override", join="exact")


def _of_models(scores: pd.DataFrame, name: str, x: str | None) -> pd.DataFrame:
    if "model" not in scores or "links" not in scores:
        raise InputError("A table to plot needs the columns that bagsim.scores gives it.")
    last = scores.columns.tolist().index("links")
    dims = [column for column in scores.columns[: last + 1] if column != "model"]
    numbers = scores.iloc[:, last + 1 :].select_dtypes("number").columns
    if name not in numbers:
        raise unknown_name("score", name, numbers)
    groups, columns = scores.groupby(dims, sort=False), dict[str, pd.Series]()
    for column, score in ((_Y, name), (_X, x if x in numbers else None)):
        if score is not None:
            columns |= {column: groups[score].mean(), f"{column}_se": groups[score].sem()}
    return pd.DataFrame(columns).reset_index()


def _selected(table: pd.DataFrame, dims: list[str], where: Mapping[str, Any]) -> pd.DataFrame:
    """Keep the rows with these labels, in the order in which they are listed."""
    for key, wanted in where.items():
        if key not in dims:
            raise unknown_name("dim of this score", key, dims)
        labels = list(wanted) if np.ndim(wanted) else [wanted]
        parts = [table[[own in (label, str(label)) for own in table[key]]] for label in labels]
        if not parts or any(part.empty for part in parts):
            known = ", ".join(map(str, table[key].unique()))
            raise InputError(f"There is no {key} = {wanted!r}. Choose from: {known}.")
        table = pd.concat(parts)
    return table


def _usual_x(table: pd.DataFrame, dims: list[str]) -> str:
    """Return the first dim with several numbers, or else the first with several labels."""
    several = [dim for dim in dims if table[dim].nunique() > 1 and dim != "links"] or dims
    numeric = [dim for dim in several if _are_numbers(table[dim])]
    return (numeric or several)[0]


def _are_numbers(labels: Any) -> bool:
    return all(isinstance(one, Real) and not isinstance(one, bool) for one in labels)


def _narrowed(
    table: pd.DataFrame, dims: list[str], where: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Take the usual links, rule, B and α, unless chosen. Return the dims that make lines too."""
    several = [dim for dim in dims if table[dim].nunique() > 1]
    split = [dim for dim in several if dim not in _RUN_DIMS or dim in where]
    free = [dim for dim in several if dim not in split]
    if "links" in free:
        scored = table["links"][table[_Y].notna()].tolist()
        usual = ["cross", "all", "directed", *scored]
        table = table[table["links"] == next((one for one in usual if one in scored), "all")]
    if "aggregation" in free:
        table = table[table["aggregation"] == table["aggregation"].iloc[0]]
    if "replicas" in free and split:
        table = table[table["replicas"] == table["replicas"].max()]
    elif "replicas" in free:
        split = ["replicas"]
    if "alpha" in free and "case" in table:  # each case may have its own
        table = table[table["alpha"] == table.groupby("case")["alpha"].transform(_usual_alpha)]
    elif "alpha" in free:
        table = table[table["alpha"] == _usual_alpha(table["alpha"])]
    return table, split


def _usual_alpha(alphas: pd.Series) -> Any:
    numbers = [alpha for alpha in alphas.unique() if alpha != AUTO]
    return nearest_default_alpha(numbers) if numbers else AUTO


def _described(rows: pd.DataFrame, dims: Sequence[str], words: Mapping[str, str]) -> str:
    """Name the labels that these rows have along `dims`, as in "PC, α = 0.01, B = 25"."""
    parts = []
    for dim in sorted(dims, key=lambda dim: (dim in _RUN_DIMS, dim != "links")):
        label = rows[dim].tolist()[0]
        if (dim, label) == ("aggregation", DEFAULT_RULE) and len(dims) > 1:
            continue
        if (dim, label) == ("replicas", 0):
            parts.append(words.get("base", "base method"))
        elif isinstance(label, str) and dim != "alpha":
            parts.append(_label_of(dim, label, words))
        else:
            parts.append(f"{words.get(dim, symbol(dim))} = {name_of(label)}")
    return ", ".join(parts)


def _label_of(dim: str, label: Any, words: Mapping[str, str]) -> str:
    usual = LINKS[label] if dim == "links" else name_of(label)
    return words.get(str(label), words.get(usual, usual))


def _score_label(name: str, is_mean: bool) -> str:
    text = _NAMES.get(name) or (long_name(name) or name).replace(" of adjacencies", "")
    if is_mean and name != "average_precision":  # the summary's is a mean already
        return f"mean {text}"
    return text.removesuffix(" over the base method").removesuffix(" of links ranked by share")


def _draw_lines(ax: Axes, lines: list[pd.DataFrame], x: str, words: Mapping[str, str]) -> list[Any]:
    """Draw lines that differ in marker and dashes too, so that grey print keeps them apart."""
    labels = list(dict.fromkeys(label for rows in lines for label in rows[x].tolist()))
    is_ordered = x == "alpha" or _are_numbers(labels)
    if is_ordered:
        labels.sort(key=lambda label: np.inf if label == AUTO else label)
    is_scaled = _are_numbers(labels) and not (x == "replicas" and 0 in labels)
    curves = []
    looks = zip(lines, cycle(_COLOURS), _MARKERS, cycle(_DASHES), strict=False)
    for index, (rows, colour, marker, dashes) in enumerate(looks):
        rows = rows if x == _X else rows.sort_values(x, key=lambda own: own.map(labels.index))
        at = (
            rows[x].to_numpy(float) if is_scaled else np.array([*map(labels.index, rows[x])], float)
        )
        if not is_ordered:  # side by side, with no line between unrelated things
            at += 0.6 * ((index + 0.5) / len(lines) - 0.5)
        look: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "ls": dashes if is_ordered else "",
        }
        look |= {"markerfacecolor": "white" if index % 2 else colour, "markeredgewidth": 0.8}
        look |= {"markersize": 4, "lw": 1.1, "elinewidth": 0.6, "capsize": 1.5}
        errors = rows[f"{_Y}_se"].to_numpy(), rows[f"{_X}_se"].to_numpy() if x == _X else None
        curves.append(ax.errorbar(at, rows[_Y].to_numpy(), *errors, **look))
    if not is_scaled:
        names = ["base" if (x, one) == ("replicas", 0) else one for one in labels]
        _name_ticks(ax, [_label_of(x, name, words) for name in names])
    elif x != _X:
        _number_ticks(ax, np.array(labels, float))
    return curves


def _letters(ax: Axes, side: str) -> int:
    """Return about how many letters of a tick label's size fit in the axes' width or height."""
    font_size = ax.xaxis.get_major_ticks(1)[0].label1.get_fontproperties().get_size()
    return int(getattr(ax.bbox, side) * 72 / ax.figure.dpi / (0.62 * font_size))


def _number_ticks(ax: Axes, values: np.ndarray) -> None:
    """Mark the values that were run, as far as their labels fit. A wide range is logarithmic."""
    is_log = values[0] > 0 and values[-1] >= 10 * values[0]
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    places = np.log(values) if is_log else values
    places = (places - places[0]) / (np.ptp(places) or 1) * 0.85 * _letters(ax, "width")
    kept, end = [], -np.inf
    for value, place in zip(values, places, strict=True):
        if place - (half := len(f"{value:g}") / 2 + 0.3) >= end:
            kept.append(value)
            end = place + half
    ax.set_xticks(kept, [f"{value:g}" for value in kept])


def _name_ticks(ax: Axes, names: list[str]) -> None:
    look: dict[str, Any] = {"parse_math": False}
    room = max(1, _letters(ax, "width") // len(names) - 1)
    if max(len(word) for name in names for word in name.split() or [""]) > room:
        room, look = 12, look | {"rotation": 90}
    wrapped = [textwrap.fill(name, room, max_lines=3) for name in names]
    ax.set_xticks(range(len(names)), wrapped, **look)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _write_labels(ax: Axes, across: str, up: str, title: str) -> None:
    """Wrap each text to the axes' size. A title that the user has set stays."""
    width, height = _letters(ax, "width"), _letters(ax, "height")
    texts = [(ax.xaxis.label, across, width), (ax.yaxis.label, up, max(16, int(0.7 * height)))]
    if not ax.get_title():
        ax.title.set_fontsize("small")
        texts.append((ax.title, title, int(1.25 * width)))
    for artist, text, letters in texts:
        artist.set(
            text=wrapped(text, letters), parse_math="$" not in text
        )  # a later one may be math
