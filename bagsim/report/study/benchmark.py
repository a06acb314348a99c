"""A benchmark's figures: PR curves, scores against α, bars by setting, and one example."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from bagsim.analysis.aggregation import confidence
from bagsim.analysis.spec import AUTO
from bagsim.metrics.scores import PAPER_ORIENTATION_ALPHA
from bagsim.report.layout import legend_below_figure, set_title
from bagsim.report.network import draw_graph
from bagsim.report.study.labels import (
    LINKS,
    MISSING,
    at_usual_alpha,
    compares_methods,
    name_of,
    pair_links,
    shows_lags,
    swept,
    usual_alphas,
    usual_cell,
)
from bagsim.report.study.plotting import (
    GUIDE,
    Picture,
    Series,
    View,
    bars,
    compared_series,
    legend_below,
    line,
    log_axis,
    mark_missing,
    method_series,
    name_groups_once,
)
from bagsim.report.style import Canvas
from bagsim.study.store.block import Block

MOST_VARIABLES = 10  # in the example figure
_MOST_REPLICAS = 3  # whose own graphs the example shows
_PANEL_ALPHAS = slice(0.001, 0.1)
_ADJACENCY_SCORES = {"recall": "recall", "precision": "precision", "f1": "F1", "fpr": "FPR"}
_OTHER_SCORES = {
    "orientation_recall": "orientation recall",
    "orientation_precision": "orientation precision",
    "conflicts": "conflicts (share of marks)",
    "runtime": "run time (s a model)",
}
_FAINT = {"alpha": 0.2}  # matplotlib's opacity
_KINDS = {"": "Adjacencies", "orientation_": "Orientations"}
_CROSS_KINDS = {"cross_": "Adjacencies between variables", "orientation_": "Orientations"}
_NO_SHARED_RECALL = "the curves\nshare no recall"
_AREAS = {
    "{}pr_auc": "PR-AUC",
    "{}pr_auc_gain": "gain in PR-AUC",
    "paper_{}pr_auc": "paper's PR-AUC",
    "{}matched_precision_gain": "gain in precision\nat equal recall",
}
_PAIR_SCORES = {
    "f1": "F1",
    "f1_gain": "gain in F1",
    "average_precision": "average precision",
    "average_precision_gain": "gain in\naverage precision",
}


def pr_curves(view: View) -> Picture:
    """Draw precision against recall, for each class of links and for orientations."""
    summary = view.summary
    lags, pairs = shows_lags(summary), pair_links(summary)
    rows = 2 * lags + bool(pairs)
    figure, axes = view.figure(rows, 2, (7.2, 0.8 + 2.7 * rows))
    series = compared_series(summary, view.base_name)
    first = "cross" if compares_methods(summary) else "all"  # every method finds the own lags
    for ax, links in zip(axes.flat, (first, "lagged", "contemporaneous") * lags, strict=False):
        if links == "cross":
            _lines(ax, summary, "cross_recall", "cross_precision", series)
        else:
            _lines(ax, summary.sel(links=links), "recall", "precision", series)
        ax.set_title(f"Adjacencies: {LINKS[links]}")
    if lags:
        _orientation_lines(axes[1, 1], summary, series)
        axes[1, 1].set_title("Contemporaneous orientations")
    for ax, links in zip(axes[-1], pairs, strict=False):
        _lines(ax, summary.sel(links=links), "recall", "precision", series)
        ax.set_title(f"{LINKS[links].capitalize()}, at any lag")
    for ax in axes.flat:
        ax.set(xlabel="recall", ylabel="precision")
        if not any(np.isfinite(curve.get_xydata()).all(axis=1).any() for curve in ax.lines):
            mark_missing(ax, "no true links, or none found")
    legend_below(figure, axes[0, 0])
    caption = "Precision against recall, one pooled point for each α, with standard errors."
    if lags and _has_high_alphas(summary):
        caption += (
            f" Orientation curves are faint above α = {PAPER_ORIENTATION_ALPHA}, where the paper's "
            "area ends: conflicts then replace arrows, so a curve can turn back."
        )
    return Picture("pr_curves", caption, figure)


def alpha_panel(view: View) -> Picture | None:
    """Draw each score against α, unless the case has only one."""
    if view.summary.sizes["alpha"] < 2:
        return None
    usual = view.summary.sel(alpha=_PANEL_ALPHAS)
    summary = usual if usual.sizes["alpha"] > 1 else view.summary
    alphas, series = summary.alpha.values, compared_series(summary, view.base_name)
    lags = shows_lags(summary)
    classes = ["lagged", "contemporaneous"] * lags + pair_links(summary)
    rows = len(classes) + lags
    figure, axes = view.figure(rows, 4, (9.6, 0.4 + 2 * rows))
    for row, links in zip(axes, classes, strict=False):
        data = summary.sel(links=links)
        for ax, (name, label) in zip(row, _ADJACENCY_SCORES.items(), strict=True):
            _lines(ax, data, "alpha", name, series)
            ax.set_title(f"{links} {label}")
        row[-1].plot(alphas, alphas, label="FPR = α", **GUIDE)
        log_axis(row[-1], "y", np.append(data.fpr, alphas))
    if lags:
        for ax, (name, label) in zip(axes[-1], _OTHER_SCORES.items(), strict=True):
            _lines(ax, summary, "alpha", name, series)
            ax.set_title(label)
        log_axis(axes[-1, -1], "y", summary.runtime)
    for ax in axes[-1]:
        ax.set_xlabel("α")
    for ax in axes.flat:
        log_axis(ax, "x", alphas)
    legend_below(figure, axes[0, 0], axes[0, -1])
    caption = (
        "Scores against α, with standard errors. FPR is the false positive rate; "
        "where it is 0, it lies below the axis."
    )
    return Picture("alpha_panel", caption, figure)


def pr_auc_bars(view: View) -> Picture:
    """Draw the PR-AUCs and their gains as bars, by setting."""
    summary, rows = view.summary, _bar_rows(view, _AREAS)
    series, data = method_series(summary, view.base_name), summary.sel(links="all")
    kinds = _CROSS_KINDS if compares_methods(summary) else _KINDS
    if swept(summary):
        figure, axes = view.figure(len(rows), 2, (8.4, 0.8 + 1.8 * len(rows)))
    else:
        figure, axes = view.figure(2, len(rows), (9.6, 4.4))
        axes = axes.T
    for row, (name, label) in zip(axes, rows.items(), strict=True):
        for ax, (kind, heading) in zip(row, kinds.items(), strict=True):
            has_curves = data[f"{kind}pr_auc"].notnull().any()
            score = name.format(kind).replace("paper_cross", "cross_paper")
            bars(ax, data, score, series, _NO_SHARED_RECALL if has_curves else MISSING)
            ax.set(ylabel=label, title=heading)
    for ax in axes[1:].flat if swept(summary) else ():
        ax.set_title("")
    name_groups_once(figure, axes)
    legend_below(figure, *axes.flat)
    caption = (
        "The area under each PR curve's envelope, and the paper's area, which covers the recalls "
        "that all curves here share and is missing if there are none. Gains are over the base "
        "method on the same models; the last is in mean precision, over the recalls that the "
        "curves of one setting share. Error bars are standard errors."
    )
    return Picture("pr_auc", caption, figure)


def pair_bars(view: View) -> Picture:
    """Draw the scores that ignore lags as bars, by setting."""
    summary, rows = view.summary, _bar_rows(view, _PAIR_SCORES)
    figure, axes = view.figure(len(rows), 2, (8.4, 0.8 + 1.8 * len(rows)))
    series = method_series(summary, view.base_name)
    for row, (name, label) in zip(axes, rows.items(), strict=True):
        for ax, links in zip(row, pair_links(summary), strict=True):
            bars(ax, at_usual_alpha(summary).sel(links=links), name, series)
            ax.set(ylabel=label, title=LINKS[links].capitalize() * (ax in axes[0]))
    name_groups_once(figure, axes)
    legend_below(figure, *axes.flat)
    caption = (
        f"Links at any lag, at α = {usual_alphas(summary)}: the F1 of the graph, and the mean "
        "average precision of links ranked by their share of replicas, then by strength. Gains are "
        "over the base method on the same data. Error bars are standard errors."
    )
    return Picture("pairs", caption, figure)


def _bar_rows(view: View, labels: dict[str, str]) -> dict[str, str]:
    """Drop the gains from the scores' labels if nothing is bagged."""
    is_bagged = view.summary.replicas.any()
    return {name: label for name, label in labels.items() if is_bagged or "_gain" not in name}


def _orientation_lines(ax: Axes, summary: xr.Dataset, series: Sequence[Series]) -> None:
    names = "orientation_recall", "orientation_precision"
    if _has_high_alphas(summary):
        _lines(ax, summary, *names, [Series(where, look | _FAINT) for where, look in series])
        summary = summary.sel(alpha=slice(PAPER_ORIENTATION_ALPHA))
        if summary.orientation_precision.isnull().all():
            return
    _lines(ax, summary, *names, series)


def _lines(ax: Axes, summary: xr.Dataset, x: str, y: str, series: Sequence[Series]) -> None:
    data = summary[[name for name in (x, f"{x}_se", y, f"{y}_se") if name in summary]]
    for one in series:
        line(ax, one.select(data), x, y, **one.look)
    if data[y].isnull().all():
        mark_missing(ax)
    ax.grid(True)


def _has_high_alphas(summary: xr.Dataset) -> bool:
    return AUTO not in summary.alpha.values.tolist() and bool(
        summary.alpha.max() > PAPER_ORIENTATION_ALPHA
    )


def example(view: View) -> Picture | None:
    """Draw the paper's Figure 1 for the first model: its series, some replicas and its graphs.

    Returns None if that model is not done, has too many variables, or has a truth without lags.
    """
    experiment, store, setting = view.study.experiment, view.study.store, view.settings[0]
    assert store
    if not store.trusted and (setting.source.users or experiment.data_sets):
        return None  # its series would need the code or the files that an archive names
    alpha, size = usual_cell(view.summary).values()
    at, base = experiment.alphas.index(alpha), name_of(setting.spec.method)
    block = next(iter(store.blocks(setting)), None)
    if block is None or not (block.done[0, 0, :, at].all() and block.base_done[0, 0, at]):
        return None
    if block.truth.shape[1] > MOST_VARIABLES or not setting.has_lags(0):
        return None
    truth, votes = block.truth[0], block.votes[0, 0, experiment.replicas.index(size), at]
    names = [f"X{index}" for index in range(len(truth))]
    replicas = _single_replicas(block, experiment.replicas, at)
    known = setting.method.assumptions
    marks: dict[str, Any] = {"truth": truth, "assumed": known.required if known else None}
    heights = [0.4 * len(names) + 0.6, *[2.7] * bool(replicas), 3.1]
    figure = Canvas(figsize=(9, sum(heights) + 0.4))
    set_title(figure, view.title(alpha=alpha))
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)
    top, *middle, bottom = rows.flat
    _draw_series(top, setting.sample(0).windows.series, names)
    for row in middle:
        axes = row.subplots(1, len(replicas), squeeze=False)[0]
        for ax, (number, graph) in zip(axes, replicas.items(), strict=True):
            draw_graph(ax, graph, names, **marks)
            ax.set_title(f"Replica {number}")

    left, centre, right = bottom.subplots(1, 3)
    bagged = setting.aggregate(str(view.summary.aggregation.values[0]), votes)
    handles = draw_graph(left, bagged, names, confidence=confidence(votes, bagged), **marks)
    draw_graph(centre, truth, names, truth=truth)
    handles += draw_graph(right, block.base[0, 0, at], names, **marks)
    left.set_title(f"Bagged {base}, B = {size}")
    centre.set_title("Truth")
    right.set_title(base)
    entries = {str(handle.get_label()): handle for handle in handles}
    legend_below_figure(figure, list(entries.items()))
    caption = (
        "From one model's series to its bagged graph. True links are green and solid, false ones "
        "red and dashed. Numbers are lags, and the bagged graph's widths show confidence."
    )
    return Picture("example", caption, figure)


def _single_replicas(block: Block, sizes: Sequence[int], at: int) -> dict[int, np.ndarray]:
    """Return single replicas' graphs by number: the votes' difference where two B differ by one."""
    votes = np.diff(block.votes[0, 0, :, at].astype(np.int64), axis=0, prepend=0)
    steps = zip(pairwise([0, *sizes]), votes, strict=True)
    graphs = [(size, vote.argmax(axis=-1)) for (last, size), vote in steps if size == last + 1]
    return dict(graphs[:_MOST_REPLICAS])


def _draw_series(figure: SubFigure, series: np.ndarray, names: Sequence[str]) -> None:
    axes = figure.subplots(len(names), sharex=True, squeeze=False, gridspec_kw={"hspace": 0})[:, 0]
    for ax, values, name in zip(axes, series.T, names, strict=True):
        ax.plot(values, color="#333333", lw=0.8)
        ax.set(yticks=[], xlim=(0, len(series) - 1))
        ax.set_ylabel(name, rotation=0, ha="right", va="center")
    axes[-1].set_xlabel("time")
