"""The figure on how often a link is true, given the share of replicas that found it."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bagsim.report.study.labels import (
    LINKS,
    pair_links,
    phrase,
    plus_minus,
    shows_lags,
    usual_alpha,
)
from bagsim.report.study.plotting import (
    CLASS_LOOKS,
    GUIDE,
    Picture,
    legend_below,
    line,
    new_figure,
)

_SHARE = "share of replicas with the link"
_UNIT = (-0.03, 1.03)


def reliability(summary: xr.Dataset, title: str) -> Picture:
    where = {"alpha": usual_alpha(summary), "replicas": int(summary.replicas[-1])}
    figure, [[diagram, ranking, fit]] = new_figure(1, 3, (9.6, 3.7), f"{title}; {phrase(where)}")
    classes = ["all", "lagged", "contemporaneous"] * shows_lags(summary) + pair_links(summary)
    for links in classes:
        data, look = summary.sel(where | {"links": links}), CLASS_LOOKS[links]
        filled = data.dropna("share", subset=["mean_share"])
        line(diagram, filled, "mean_share", "true_fraction", label=LINKS[links], **look)
        curve = {"markersize": 3.5, "lw": 1.2, "markevery": 10} | look
        ranking.plot(data.ranking_recall, data.ranking_precision, **curve)
        fit.plot(data.threshold, data.recalibrated_share, drawstyle="steps-post", **curve)
        if 0 in summary.replicas:
            base = summary.sel(alpha=where["alpha"], links=links, replicas=0).isel(threshold=-1)
            _base_point(ranking, base, look, label="base method" if links == classes[0] else "")
    diagram.set(title="Reliability", xlabel=_SHARE, ylabel="fraction of links that are true")
    ranking.set(title="Links ranked by share", xlabel="recall", ylabel="precision")
    fit.set(title="Monotone recalibration", xlabel=_SHARE, ylabel="fitted probability")
    for ax in (diagram, ranking, fit):
        ax.set(xlim=_UNIT, ylim=_UNIT)
        ax.grid()
    for ax in (diagram, fit):
        ax.plot([0, 1], [0, 1], **GUIDE)
    legend_below(figure, diagram, ranking)
    return Picture("reliability", _caption(summary.sel(where | {"links": classes[0]})), figure)


def _base_point(ax: Axes, base: xr.Dataset, look: dict, label: str) -> None:
    hollow: dict[str, Any] = {"markerfacecolor": "white", "markersize": 6, "ls": "", "zorder": 3}
    ax.plot(base.ranking_recall, base.ranking_precision, label=label, **hollow, **look)


def _caption(cell: xr.Dataset) -> str:
    before, after = (plus_minus(cell, name, ".4f") for name in ("held_out_ece", "recalibrated_ece"))
    return (
        "The share of replicas that hold a link, against the true graph. The recalibration is "
        "fitted on half the models. On the other half, the expected calibration error over "
        f"{LINKS[cell.links.item()]} is {before} before it and {after} after."
    )
