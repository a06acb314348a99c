"""Figures on what confidence means: against the reference frequency, and against the truth."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bagsim.errors import BagsimWarning
from bagsim.metrics.reliability import CALIBRATION_CLASSES, PRESENCE, calibration_classes
from bagsim.report.study.labels import (
    LINKS,
    axis_label,
    name_of,
    pair_links,
    plus_minus,
    shows_lags,
    swept,
    usual_alpha,
    usual_cell,
)
from bagsim.report.study.plotting import (
    CLASS_STYLES,
    GUIDE,
    Picture,
    View,
    legend_below,
    line,
    log_axis,
    new_figure,
)
from bagsim.report.style import BLUE, ORANGE
from bagsim.study.experiment import Setting
from bagsim.study.store.opening import Readable
from bagsim.study.summary.calibration import link_points
from bagsim.study.summary.pooling import small_blocks

MOST_POINTS = 10_000  # in a scatter plot; further models are left out of it

_CLASSES = ("all", "contemporaneous", "any_lag")
_SHARE_STYLES: tuple[dict[str, Any], ...] = (
    {"label": "share of the winning edge (the paper)", "color": ORANGE, "marker": "o"},
    {"label": "share of the reference's edge", "color": BLUE, "marker": "s"},
)
_SHARE = "share of replicas with the link"
_UNIT = (-0.03, 1.03)
_DIAGONAL: dict[str, Any] = {"color": "black", "lw": 0.7, "ls": "--"}
_BIAS_ROWS = {
    "mean absolute error": ["mae_overall"],
    "bias": ["bias_overall", "same_edge_bias_overall"],
    "bias at 40 to 60%": ["bias_40_60", "same_edge_bias_40_60"],
}


def scatter(view: View) -> Picture:
    """Draw confidence against the reference frequency, for a view of one α, B and rule."""
    cell = view.summary
    title = view.title(alpha=view.where["alpha"], replicas=int(cell.replicas))
    if store := view.study.store:
        return _scatter_of_links(_scatter_points(store, view.settings[0], cell), cell, title)
    warnings.warn(
        "Single links are kept in the store, and this summary does not lead to it, so the scatter "
        "shows their means. For every link, give the store's path or what open_results returns.",
        BagsimWarning,
        stacklevel=5,
    )
    return _scatter_of_means(cell, title)


def _scatter_points(store: Readable, setting: Setting, cell: xr.Dataset) -> pd.DataFrame:
    """Return one row for each link of the first models that are done, at the cell's α, B, rule."""
    alpha, size, rule = (cell[key].item() for key in ("alpha", "replicas", "aggregation"))
    variables, _, lags = setting.graph_shape
    classes = calibration_classes(variables, lags - 1)
    each_link_once = classes[CALIBRATION_CLASSES.index("all")].ravel()
    sizes, alphas = store.experiment.replicas, store.experiment.alphas
    where = {"replicas": sizes.index(size), "alpha": alphas.index(alpha), "aggregation": 0}
    tables: list[pd.DataFrame] = []
    for block in small_blocks(store.experiment, setting, store.blocks(setting)):
        points = (
            link_points(block, setting, [rule]).isel(where).assign_coords(model=list(block.models))
        )
        table = points.to_dataframe(["model", "cause", "effect", "lag"]).reset_index()
        tables.append(table[table.pop("done") & np.tile(each_link_once, len(block.models))])
        if sum(map(len, tables)) >= MOST_POINTS:
            break
    return pd.concat(tables).head(MOST_POINTS)


def _scatter_of_links(points: pd.DataFrame, cell: xr.Dataset, title: str) -> Picture:
    figure, axes = new_figure(2, 3, (8.4, 5.9), title)
    members = {
        "all": points.lag >= 0,
        "contemporaneous": points.lag == 0,
        "any_lag": points.lag > 0,
    }
    low = min(0.3, points[["reference", "confidence"]].min(axis=None) - 0.03)
    for row, presence in zip(axes, reversed(PRESENCE), strict=True):
        for ax, links in zip(row, _CLASSES, strict=True):
            _draw_points(ax, points[members[links] & (points.existing == (presence == "existing"))])
            _write_scores(ax, cell.sel(links=links, presence=presence))
            ax.set(xlim=(low, 1.03), ylim=(low, 1.03))
            ax.set_title(f"{LINKS[links]}, {presence}", size=9)
        row[0].set_ylabel("mean confidence")
    for ax in axes[-1]:
        ax.set_xlabel("reference frequency")
    caption = (
        f"One point a link, for {points.model.nunique()} models. Grey bars are the reference's "
        "standard error and the confidence's standard deviation over samples. A link is existing "
        "if its most frequent edge in the reference is not none."
    )
    return Picture("scatter", caption, figure, points)


def _scatter_of_means(cell: xr.Dataset, title: str) -> Picture:
    """Draw one point for each tenth of the reference, which needs only the summary."""
    figure, [axes] = new_figure(1, 3, (8.4, 3.3), f"{title}; means by tenth of the reference")
    for ax, links in zip(axes, _CLASSES, strict=True):
        data = cell.sel(links=links)
        line(ax, data, "reference_profile", "confidence_profile", color=BLUE, marker="o", ls="")
        ax.plot([0, 1], [0, 1], **_DIAGONAL)
        ax.set(title=LINKS[links], xlabel="reference frequency", xlim=(0.2, 1.03), ylim=(0.2, 1.03))
    axes[0].set_ylabel("mean confidence")
    caption = "Confidence against the reference: means over links, with standard errors."
    return Picture("scatter", caption, figure)


def _draw_points(ax: Axes, points: pd.DataFrame) -> None:
    x, y = points.reference.to_numpy(), points.confidence.to_numpy()
    dx, dy, gap = points.reference_se.to_numpy(), points.spread.to_numpy(), np.full_like(x, np.nan)
    # All bars are one broken line: thousands of artists would be slow to draw.
    across = np.column_stack([x - dx, x + dx, gap, x, x, gap]).ravel()
    up = np.column_stack([y, y, gap, y - dy, y + dy, gap]).ravel()
    ax.plot(across, up, color="#DDDDDD", lw=0.4, rasterized=True, zorder=0)
    ax.plot(x, y, ".", color=BLUE, markersize=3, markeredgewidth=0, rasterized=True)
    ax.plot([0, 1], [0, 1], **_DIAGONAL)


def _write_scores(ax: Axes, cell: xr.Dataset) -> None:
    error, crossing = (plus_minus(cell, name, ".1f", 100) for name in ("mae", "crossing"))
    text = f"MAE {error} %\ncrossing {crossing} %" if cell.link_count else "no such links"
    box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
    ax.text(0.98, 0.03, text, transform=ax.transAxes, ha="right", size=8, bbox=box)


def error_against_replicas(view: View) -> Picture:
    """Draw the mean absolute error of confidence against B."""
    where = {"alpha": usual_alpha(view.summary)}
    data = view.summary.sel(where).isel(aggregation=0)
    figure, [axes] = view.figure(1, 3, (9.6, 3.3), **where)
    for ax, links in zip(axes, _CLASSES, strict=True):
        line(ax, data.sel(links=links), "replicas", "mae_overall", 100, **CLASS_STYLES[links])
        log_axis(ax, "x", data.replicas)
        ax.set(title=LINKS[links], xlabel="replicas B", ylabel="mean absolute error (%)")
        ax.grid()
    caption = (
        "The mean absolute error of the confidence against B, with standard errors. Every B has "
        "the same models, so differences along a curve are more certain than the bars suggest."
    )
    return Picture("error_against_replicas", caption, figure)


def winner_bias(view: View) -> Picture:
    """Draw the bias of confidence by reference frequency, for both ways to define it."""
    where = usual_cell(view.summary)
    data = view.summary.sel(where).isel(aggregation=0)
    figure, [axes] = view.figure(1, 3, (9.6, 3.6), **where)
    for ax, links in zip(axes, _CLASSES, strict=True):
        profile = data.sel(links=links).dropna("reference_bin", subset=["reference_profile"])
        for name, look in zip(
            ("bias_profile", "same_edge_bias_profile"), _SHARE_STYLES, strict=True
        ):
            line(ax, profile, "reference_profile", name, 100, **look)
        ax.axhline(0, **GUIDE)
        ax.axvspan(0.4, 0.6, color="#F0F0F0", zorder=0)
        ax.set(title=LINKS[links], xlabel="reference frequency", xlim=(0.2, 1.02))
        ax.sharey(axes[0])
    axes[0].set_ylabel("confidence − reference (points)")
    axes[0].autoscale(axis="y")
    legend_below(figure, axes[0])
    winner, same, effect = (
        plus_minus(data.sel(links="all"), f"{name}_40_60", "+.1f", 100)
        for name in ("bias", "same_edge_bias", "winner_effect")
    )
    caption = (
        "The bias when confidence is the share of whichever edge won in each sample, and when it "
        "is the share of the reference's edge. At references of 40 to 60% (shaded), over all "
        f"links, in points: {winner} and {same}; the difference is {effect}."
    )
    return Picture("winner_bias", caption, figure)


def bias_by_key(view: View) -> Picture:
    """Draw the error and the bias of confidence against each swept key."""
    where, keys = usual_cell(view.summary), swept(view.summary)
    data = view.summary.sel(where | {"links": "all"}).isel(aggregation=0)
    size = (max(4.8, 0.6 + 2.8 * len(keys)), 7.2)
    figure, axes = view.figure(len(_BIAS_ROWS), len(keys), size, **where)
    for row, (label, names) in zip(axes, _BIAS_ROWS.items(), strict=True):
        for ax, key in zip(row, keys, strict=True):
            for name, look in zip(names, _SHARE_STYLES, strict=False):
                means = _mean_over(data, name, [other for other in keys if other != key])
                means["position"] = key, range(data.sizes[key])
                line(ax, means, "position", name, 100, **look)
            ax.set_xticks(range(data.sizes[key]), map(name_of, data[key].values.tolist()))
            ax.set_xlim(-0.3, data.sizes[key] - 0.7)
            ax.axhline(0, **GUIDE)
            ax.sharey(row[0])
        row[0].set_ylabel(f"{label}\n(points)")
        row[0].autoscale(axis="y")
    for ax, key in zip(axes[-1], keys, strict=True):
        ax.set_xlabel(axis_label(key))
    legend_below(figure, axes[-1, 0])
    caption = "The error and bias of confidence over all links, with standard errors."
    caption += " Each point is a mean over the values of the other keys." * (len(keys) > 1)
    return Picture("bias", caption, figure)


def _mean_over(summary: xr.Dataset, name: str, keys: list[str]) -> xr.Dataset:
    """Average a score over `keys`. Settings can share models, so the error uses the resamples."""
    value, resampled = summary[name], summary[f"{name}_resampled"]
    error = resampled.mean(keys).std("resample", ddof=1) if keys else summary[f"{name}_se"]
    return xr.Dataset({name: value.mean(keys, skipna=False), f"{name}_se": error})


def reliability(view: View) -> Picture:
    """Draw how often a link is true, given the share of replicas that found it."""
    summary, where = view.summary, usual_cell(view.summary)
    figure, [[diagram, ranking, fit]] = view.figure(1, 3, (9.6, 3.7), **where)
    classes = ["all", "lagged", "contemporaneous"] * shows_lags(summary) + pair_links(summary)
    for links in classes:
        data, look = summary.sel(where | {"links": links}), CLASS_STYLES[links]
        filled = data.dropna("share", subset=["mean_share"])
        line(diagram, filled, "mean_share", "true_fraction", label=LINKS[links], **look)
        if "probability_mean_share" in data:
            x, y = "probability_mean_share", "probability_true_fraction"
            dashed: dict[str, Any] = look | {"ls": "--", "markerfacecolor": "white"}
            label = "probability" if links == classes[0] else ""
            line(diagram, data.dropna("share", subset=[x]), x, y, label=label, **dashed)
        curve = {"markersize": 3.5, "lw": 1.2, "markevery": 10} | look
        ranking.plot(data.ranking_recall, data.ranking_precision, **curve)
        fit.plot(data.threshold, data.recalibrated_share, drawstyle="steps-post", **curve)
        if 0 in summary.replicas:
            base = summary.sel(alpha=where["alpha"], links=links, replicas=0).isel(threshold=-1)
            _draw_base_point(
                ranking, base, look, label="base method" if links == classes[0] else ""
            )
    diagram.set(title="Reliability", xlabel=_SHARE, ylabel="fraction of links that are true")
    ranking.set(title="Links ranked by share", xlabel="recall", ylabel="precision")
    fit.set(title="Monotone recalibration", xlabel=_SHARE, ylabel="fitted probability")
    for ax in (diagram, ranking, fit):
        ax.set(xlim=_UNIT, ylim=_UNIT)
        ax.grid()
    for ax in (diagram, fit):
        ax.plot([0, 1], [0, 1], **GUIDE)
    legend_below(figure, diagram, ranking)
    return Picture(
        "reliability", _reliability_caption(summary.sel(where | {"links": classes[0]})), figure
    )


def _draw_base_point(ax: Axes, base: xr.Dataset, look: dict, label: str) -> None:
    hollow: dict[str, Any] = {"markerfacecolor": "white", "markersize": 6, "ls": "", "zorder": 3}
    ax.plot(base.ranking_recall, base.ranking_precision, label=label, **hollow, **look)


def _reliability_caption(cell: xr.Dataset) -> str:
    before, after = (plus_minus(cell, name, ".4f") for name in ("held_out_ece", "recalibrated_ece"))
    return (
        "The share of replicas that hold a link, against the true graph. The recalibration is "
        "fitted on half the models. On the other half, the expected calibration error over "
        f"{LINKS[cell.links.item()]} is {before} before it and {after} after."
    )
