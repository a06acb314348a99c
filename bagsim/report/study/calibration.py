"""A calibration's figures: confidence against the reference frequency."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bagsim.metrics.calibration import CALIBRATION_CLASSES, PRESENCE, calibration_classes
from bagsim.report.study.labels import LINKS, phrase, plus_minus, usual_alpha
from bagsim.report.study.plotting import (
    CLASS_LOOKS,
    GUIDE,
    Picture,
    bars,
    legend_below,
    line,
    log_axis,
    new_figure,
    rule_series,
)
from bagsim.report.style import BLUE, ORANGE
from bagsim.study.experiment import Setting
from bagsim.study.store import Store
from bagsim.study.summary.calibration import link_points
from bagsim.study.summary.pieces import pieces

MOST_POINTS = 10_000  # in a scatter plot; further models are left out of it

_CLASSES = ("all", "contemporaneous", "any_lag")


def scatter_points(store: Store, setting: Setting, alpha: float, rule: str) -> pd.DataFrame:
    """One row a link, at the largest B, for the first models that are done."""
    variables, _, lags = setting.graph_shape
    classes = calibration_classes(variables, lags - 1)
    each_link_once = classes[CALIBRATION_CLASSES.index("all")].ravel()
    where = {"replicas": -1, "alpha": store.experiment.alphas.index(alpha), "aggregation": 0}
    tables: list[pd.DataFrame] = []
    for block in pieces(store.experiment, setting, store.blocks(setting)):
        points = link_points(block, [rule]).isel(where).assign_coords(model=list(block.models))
        table = points.to_dataframe(["model", "cause", "effect", "lag"]).reset_index()
        tables.append(table[table.pop("done") & np.tile(each_link_once, len(block.models))])
        if sum(map(len, tables)) >= MOST_POINTS:
            break
    return pd.concat(tables).head(MOST_POINTS)


def scatter(points: pd.DataFrame, cell: xr.Dataset, title: str) -> Picture:
    figure, axes = new_figure(2, 3, (8.4, 5.9), title)
    members = {
        "all": points.lag >= 0,
        "contemporaneous": points.lag == 0,
        "any_lag": points.lag > 0,
    }
    low = min(0.3, points[["reference", "confidence"]].min(axis=None) - 0.03)
    for row, presence in zip(axes, reversed(PRESENCE), strict=True):
        for ax, links in zip(row, _CLASSES, strict=True):
            _cloud(ax, points[members[links] & (points.existing == (presence == "existing"))])
            _scores(ax, cell.sel(links=links, presence=presence))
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
    return Picture("scatter", caption, figure)


def _cloud(ax: Axes, points: pd.DataFrame) -> None:
    x, y = points.reference.to_numpy(), points.confidence.to_numpy()
    dx, dy, gap = points.reference_se.to_numpy(), points.spread.to_numpy(), np.full_like(x, np.nan)
    # All bars are one broken line: thousands of artists would be slow to draw.
    across = np.column_stack([x - dx, x + dx, gap, x, x, gap]).ravel()
    up = np.column_stack([y, y, gap, y - dy, y + dy, gap]).ravel()
    ax.plot(across, up, color="#DDDDDD", lw=0.4, rasterized=True, zorder=0)
    ax.plot(x, y, ".", color=BLUE, markersize=3, markeredgewidth=0, rasterized=True)
    ax.plot([0, 1], [0, 1], color="black", lw=0.7, ls="--")


def _scores(ax: Axes, cell: xr.Dataset) -> None:
    error, crossing = (plus_minus(cell, name, ".1f", 100) for name in ("mae", "crossing"))
    text = f"MAE {error} %\ncrossing {crossing} %" if cell.link_count else "no such links"
    box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
    ax.text(0.98, 0.03, text, transform=ax.transAxes, ha="right", size=8, bbox=box)


def error_against_replicas(summary: xr.Dataset, title: str) -> Picture:
    where = {"alpha": usual_alpha(summary)}
    data = summary.sel(where).isel(aggregation=0)
    figure, [axes] = new_figure(1, 3, (9.6, 3.3), f"{title}; {phrase(where)}")
    for ax, links in zip(axes, _CLASSES, strict=True):
        line(ax, data.sel(links=links), "replicas", "mae_overall", 100, **CLASS_LOOKS[links])
        log_axis(ax, "x", data.replicas)
        ax.set(title=LINKS[links], xlabel="replicas B", ylabel="mean absolute error (%)")
        ax.grid()
    caption = (
        "The mean absolute error of the confidence against B, with standard errors. Every B has "
        "the same models, so differences along a curve are more certain than the bars suggest."
    )
    return Picture("error_against_replicas", caption, figure)


def winner_bias(summary: xr.Dataset, title: str) -> Picture:
    where = {"alpha": usual_alpha(summary), "replicas": int(summary.replicas[-1])}
    data = summary.sel(where).isel(aggregation=0)
    figure, [axes] = new_figure(1, 3, (9.6, 3.6), f"{title}; {phrase(where)}")
    sides = {
        "bias_profile": {"label": "the winning edge (the paper)", "color": ORANGE, "marker": "o"},
        "same_edge_bias_profile": {"label": "the reference's edge", "color": BLUE, "marker": "s"},
    }
    for ax, links in zip(axes, _CLASSES, strict=True):
        profile = data.sel(links=links).dropna("reference_bin", subset=["reference_profile"])
        for name, look in sides.items():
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


def bias_bars(summary: xr.Dataset, title: str) -> Picture:
    where = {"alpha": usual_alpha(summary), "replicas": int(summary.replicas[-1])}
    data, series = summary.sel(where | {"links": "all"}), rule_series(summary)
    panels = {
        "mae_overall": "mean absolute error",
        "bias_overall": "bias",
        "bias_40_60": "bias at references of 40 to 60%",
        "same_edge_bias_40_60": "the same, following the reference's edge",
    }
    figure, axes = new_figure(2, 2, (8.4, 5.4), f"{title}; {phrase(where)}")
    for ax, (name, label) in zip(axes.flat, panels.items(), strict=True):
        has_rules = "aggregation" in data[name].dims
        shown = series if has_rules else [series[0]._replace(where={})]
        bars(ax, data, name, shown, 100)
        ax.set(title=label, ylabel="points")
    if len(series) > 1:
        legend_below(figure, axes[0, 0])
    caption = "Error and bias over all links in each setting, with standard errors."
    return Picture("bias", caption, figure)
