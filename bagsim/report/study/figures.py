"""Which figures a store gets. A sweep is drawn whole, and a few of its settings in detail."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from bagsim.report.study import benchmark, calibration
from bagsim.report.study.example import example
from bagsim.report.study.labels import (
    grid,
    name_of,
    phrase,
    span,
    spread_out,
    swept,
    usual_alpha,
    with_rules,
)
from bagsim.report.study.plotting import COMPARED, Picture
from bagsim.report.study.shares import reliability
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store import Store

MOST_SETTINGS = 4  # drawn in detail
MOST_SCATTERS = 6


def pictures(store: Store, summary: xr.Dataset) -> Iterator[Picture]:
    """One at a time, to be taken inside `with style():`. There are none until a model is done."""
    if summary.models.any():
        is_benchmark = store.experiment.kind == "benchmark"
        yield from (_benchmark if is_benchmark else _calibration)(store, summary)


def _benchmark(store: Store, summary: xr.Dataset) -> Iterator[Picture]:
    experiment = store.experiment
    base = _base_name(experiment)
    if experiment.models == 1 and experiment.replicas:
        yield from _examples(store, summary)
    panels = [key for key in swept(summary) if key not in COMPARED]
    if panels:
        yield benchmark.pr_auc_bars(summary, base, _title(experiment, summary, {}))
    for where, part in _parts(summary, panels, MOST_SETTINGS):
        title = _title(experiment, part, where)
        yield _of(where, benchmark.pr_curves(part, base, title))
        if summary.sizes["alpha"] > 1:
            yield _of(where, benchmark.alpha_panel(part, base, title))
    if not panels:
        yield benchmark.pr_auc_bars(summary, base, _title(experiment, summary, {}))
    if experiment.replicas:
        for where, part in _parts(summary, swept(summary), MOST_SETTINGS // 2):
            yield _of(where, reliability(part, _title(experiment, part, where)))


def _calibration(store: Store, summary: xr.Dataset) -> Iterator[Picture]:
    experiment, summary = store.experiment, with_rules(summary)
    if swept(summary):
        yield calibration.bias_by_key(summary, _title(experiment, summary, {}))
    largest = summary.isel(replicas=-1, aggregation=0)
    for where, cell in _parts(largest, [*swept(summary), "alpha"], MOST_SCATTERS):
        alpha, rule = where["alpha"], str(largest.aggregation.item())
        table = calibration.scatter_points(store, _setting(experiment, where), alpha, rule)
        detail = phrase({"alpha": alpha, "replicas": experiment.replicas[-1]})
        picture = calibration.scatter(table, cell, f"{_title(experiment, cell, where)}; {detail}")
        yield _of({key: where[key] for key in where if summary.sizes[key] > 1}, picture)
    for where, part in _parts(summary, swept(summary), MOST_SETTINGS // 2):
        title = _title(experiment, part, where)
        if len(experiment.replicas) > 1:
            yield _of(where, calibration.error_against_replicas(part, title))
        yield _of(where, calibration.winner_bias(part, title))
        yield _of(where, reliability(part, title))


def _examples(store: Store, summary: xr.Dataset) -> Iterator[Picture]:
    alpha, rule = usual_alpha(summary), str(summary.aggregation.values[0])
    for where, part in _parts(summary, swept(summary), MOST_SETTINGS):
        setting = _setting(store.experiment, where)
        title = f"{_title(store.experiment, part, where)}; {phrase({'alpha': alpha})}"
        for picture in example(
            store, setting, alpha, rule, name_of(setting.discovery.method), title
        ):
            yield _of(where, picture)


def _parts(
    summary: xr.Dataset, dims: list[str], most: int
) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """A few of the points of a grid at which something is done, each with its summary."""
    started = [where for where in grid(summary, dims) if summary.models.sel(where).any()]
    for where in spread_out(started, most):
        yield where, summary.sel(where)


def _of(where: Mapping[str, Any], picture: Picture) -> Picture:
    """The picture, named for its setting."""
    name = picture.name + "".join(f"_{key}-{value}" for key, value in where.items())
    caption = f"{phrase(where)}. {picture.caption}" if where else picture.caption
    return picture._replace(name=re.sub(r"[^\w.-]", "-", name), caption=caption)


def _setting(experiment: Experiment, where: Mapping[str, Any]) -> Setting:
    def matches(setting: Setting) -> bool:
        return all(where[key] in (value, str(value)) for key, value in setting.swept.items())

    return next(filter(matches, experiment.settings))


def _base_name(experiment: Experiment) -> str:
    is_swept = "method" in experiment.sweeps
    return "base method" if is_swept else name_of(experiment.settings[0].discovery.method)


def _title(experiment: Experiment, summary: xr.Dataset, where: Mapping[str, Any]) -> str:
    """What a figure's settings have in common, and how many models it rests on."""
    model, discovery = experiment.settings[0].model, experiment.settings[0].discovery
    usual = ("variables", "length", "autocorrelation")
    values: dict[str, Any] = {"method": discovery.method, "test": discovery.test}
    values |= {key: getattr(model, key) for key in usual} | {"tau_max": discovery.tau_max}
    values |= model.model_dump(
        include={"cross_links", "nonlinear", "weibull", "observed"}, exclude_defaults=True
    )
    values = {key: value for key, value in values.items() if key not in experiment.sweeps}
    values |= {key: value for key, value in where.items() if key in experiment.sweeps}
    models = span(summary.models)
    if models != str(experiment.models):
        models += f" of {experiment.models}"
    return f"{phrase(values)}; {models} model{'s' * (experiment.models > 1)}"
