"""A store's summary: every metric, with its standard error. docs/results.md defines them."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bagsim.analysis.rules import check_rule
from bagsim.graph import LINK_CLASSES
from bagsim.metrics.catalogue import long_name
from bagsim.metrics.reliability import BIN_CENTRES, CALIBRATION_CLASSES, LEVELS, PRESENCE
from bagsim.metrics.scores import PAIR_CLASSES
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.grid import GROUP
from bagsim.study.experiment.suite import DataSet
from bagsim.study.store.block import Block
from bagsim.study.summary.benchmark import benchmark_summaries
from bagsim.study.summary.calibration import calibration_summaries
from bagsim.study.summary.pooling import RESAMPLES, pieces

__all__ = ["summarise"]

_KINDS = {"benchmark": benchmark_summaries, "calibration": calibration_summaries}


def summarise(
    experiment: Experiment,
    blocks: Callable[[Setting], Iterable[Block]],
    aggregations: Sequence[str] | None = None,
) -> xr.Dataset:
    """Score whatever is done, in one pass over each setting's blocks.

    `aggregations` replaces the experiment's rules. A number that rests on no model is NaN.
    """
    rules = tuple(dict.fromkeys(aggregations or experiment.aggregations))
    for rule in rules:
        check_rule(rule)
    settings = _KINDS[experiment.kind](
        experiment, lambda setting: pieces(experiment, setting, blocks(setting)), rules
    )
    coords = _coords(experiment, rules)
    summary = _on_grid(settings, experiment).transpose(*coords, ...).assign_coords(coords)
    if experiment.kind == "calibration" and len(rules) == 1:
        summary = summary.squeeze("aggregation")
    summary = _without_false_certainty(summary)
    if experiment.data_sets:
        summary = _with_data_sets(summary, experiment)
    for name in summary.data_vars:
        summary.variables[name].attrs["long_name"] = long_name(str(name))
    return _with_base_method(summary).assign_attrs(
        kind=experiment.kind,
        experiment=json.dumps(experiment.tables(), ensure_ascii=False),
        planned_models=experiment.models,
        swept=list(experiment.sweeps),
        resamples=RESAMPLES,
    )


def _with_base_method(summary: xr.Dataset) -> xr.Dataset:
    """`sel` keeps the keyword `method` for itself, so that dim gets a second coordinate.

    `sel` indexes it when it is used. A standing second index would stop `stack`, and keep its old
    order through `reindex`, so that it named the wrong method.
    """
    if "method" not in summary.dims:
        return summary
    return summary.assign_coords(base_method=("method", summary["method"].values))


def _coords(experiment: Experiment, rules: Sequence[str]) -> dict[str, Any]:
    coords: dict[str, Any] = {key: _labels(values) for key, values in experiment.sweeps.items()}
    coords |= {
        "alpha": list(experiment.alphas),
        "replicas": [0, *experiment.replicas],
        "aggregation": list(rules),
        "links": [*LINK_CLASSES, *PAIR_CLASSES * experiment.settings[0].scores_pairs],
    }
    if experiment.kind == "calibration":
        coords |= {
            "replicas": list(experiment.replicas),
            "links": list(CALIBRATION_CLASSES),
            "presence": list(PRESENCE),
            "reference_bin": BIN_CENTRES,
        }
    return coords | {"share": BIN_CENTRES, "threshold": np.arange(LEVELS) / (LEVELS - 1)}


def _with_data_sets(summary: xr.Dataset, experiment: Experiment) -> xr.Dataset:
    """Groups differ in size, and scores by lag rest on just those truths that have lags."""

    def count(name: str, chosen: Iterable[DataSet]) -> None:
        sizes, groups = Counter(one.group for one in chosen), experiment.sweeps.get(GROUP)
        summary[name] = (GROUP, [sizes[group] for group in groups]) if groups else sizes[""]

    count("data_sets", experiment.data_sets)
    count("data_sets_with_lags", (one for one in experiment.data_sets if one.has_lags))
    several = summary.variables["data_sets_with_lags"] > 1
    lagless = summary["links"].isin(PAIR_CLASSES).variable
    for name in [str(name) for name in summary.data_vars if str(name).endswith("_se")]:
        if "links" in (error := summary.variables[name]).dims:
            summary[name] = error.where(several | lagless)
        elif not name.startswith("runtime"):
            summary[name] = error.where(several)
    return summary


def _labels(values: Sequence[Any]) -> list[Any]:
    """A sweep's values as a coordinate, which holds numbers, booleans or text."""
    kinds = {float if type(value) is int else type(value) for value in values}
    return list(values) if kinds in ({float}, {bool}, {str}) else [str(v) for v in values]


def _on_grid(settings: Sequence[xr.Dataset], experiment: Experiment) -> xr.Dataset:
    grid = [len(values) for values in experiment.sweeps.values()]
    variables = {}
    for name, first in settings[0].variables.items():
        values = np.stack([setting.variables[name].values for setting in settings])
        variables[name] = ((*experiment.sweeps, *first.dims), values.reshape(*grid, *first.shape))
    return xr.Dataset(variables)


def _without_false_certainty(summary: xr.Dataset) -> xr.Dataset:
    """Resampling a single model shows no spread, so its standard errors are unknown, not 0."""
    errors = {}
    for name in (str(name) for name in summary.data_vars if str(name).endswith("_se")):
        models = summary.variables["paired_models" if name.endswith("_gain_se") else "models"]
        error, value = summary.variables[name], summary.variables[name.removesuffix("_se")]
        models = models if "alpha" in error.dims else models.max("alpha")
        errors[name] = error.where(value.notnull() & (models > 1))
    return summary.assign(errors)
