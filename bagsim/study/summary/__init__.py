"""Compute a store's summary: every score with its standard error. See docs/results.md."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bagsim.analysis.rules import check_rule
from bagsim.analysis.spec import AUTO
from bagsim.graph import LINK_CLASSES
from bagsim.metrics.catalogue import long_name
from bagsim.metrics.reliability import BIN_CENTRES, CALIBRATION_CLASSES, LEVELS, PRESENCE
from bagsim.metrics.scores import PAIR_CLASSES
from bagsim.study.experiment import Experiment
from bagsim.study.experiment.grid import CASE, GROUP
from bagsim.study.experiment.suite import DataSet
from bagsim.study.summary.pooling import RESAMPLES, BlockReader, small_blocks

__all__ = ["summarise", "with_alpha_labels"]


def summarise(
    experiment: Experiment, blocks: BlockReader, aggregations: Sequence[str] | None = None
) -> xr.Dataset:
    """Score the runs that are done, in one pass over the blocks of each setting.

    `aggregations` replaces the experiment's rules. A score for which no model is done is NaN.
    """
    rules = tuple(dict.fromkeys(aggregations or experiment.aggregations))
    for rule in rules:
        check_rule(rule)
    settings = experiment.kind.summaries(
        experiment, lambda setting: small_blocks(experiment, setting, blocks(setting)), rules
    )
    coords = _coords(experiment, rules)
    summary = _on_grid(settings, experiment).transpose(*coords, ...).assign_coords(coords)
    if not experiment.kind.scores_graphs and len(rules) == 1:
        summary = summary.squeeze("aggregation")
    if data_sets := experiment.data_sets:
        summary["data_sets"] = _group_sizes(data_sets, experiment)
        with_lags = [one for one in data_sets if one.has_lags]
        summary["data_sets_with_lags"] = _group_sizes(with_lags, experiment)
    if any(setting.alphas != experiment.alphas for setting in experiment.settings):
        own = {setting.swept[CASE]: setting.alphas for setting in experiment.settings}
        marks = [[alpha in alphas for alpha in experiment.alphas] for alphas in own.values()]
        summary["has_alpha"] = (CASE, "alpha"), marks
    errors = [str(name) for name in summary.data_vars if str(name).endswith("_se")]
    summary = summary.assign({name: _error_where_known(summary, name) for name in errors})
    for name in summary.data_vars:
        summary.variables[name].attrs["long_name"] = long_name(str(name))
    if experiment.uncut_replicas:
        summary.attrs["uncut_replicas"] = list(experiment.uncut_replicas)
    return _with_base_method(with_alpha_labels(summary)).assign_attrs(
        kind=experiment.kind.name,
        experiment=json.dumps(experiment.tables(), ensure_ascii=False),
        planned_models=experiment.models,
        swept=list(experiment.sweeps),
        resamples=RESAMPLES,
    )


def with_alpha_labels(summary: xr.Dataset) -> xr.Dataset:
    """Return a summary whose α values are numbers even beside "auto". Files hold those as text."""
    if summary["alpha"].dtype.kind == "f" or summary["alpha"].values.tolist() in (AUTO, [AUTO]):
        return summary
    labels = [one if one == AUTO else float(one) for one in summary["alpha"].values.flat]
    values = np.array(labels, object if AUTO in labels else float).reshape(summary["alpha"].shape)
    encoding = {"dtype": "U32"} if AUTO in labels else {}
    return summary.assign_coords(
        alpha=xr.Variable(summary["alpha"].dims, values, encoding=encoding)
    )


def _with_base_method(summary: xr.Dataset) -> xr.Dataset:
    """Add `base_method` as a second coordinate of `method`, which `sel` has as its own keyword.

    It gets no index, since `sel` builds one when needed. A lasting second index would break
    `stack`, and would keep its old order through `reindex`, so that it named the wrong method.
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
    if not experiment.kind.scores_graphs:
        coords |= {
            "replicas": list(experiment.replicas),
            "links": list(CALIBRATION_CLASSES),
            "presence": list(PRESENCE),
            "reference_bin": BIN_CENTRES,
        }
    return coords | {"share": BIN_CENTRES, "threshold": np.arange(LEVELS) / (LEVELS - 1)}


def _group_sizes(data_sets: Iterable[DataSet], experiment: Experiment) -> xr.Variable:
    """Count data sets by group, or all together if the experiment has no groups."""
    sizes, groups = Counter(one.group for one in data_sets), experiment.sweeps.get(GROUP)
    return xr.Variable(GROUP, [sizes[g] for g in groups]) if groups else xr.Variable((), sizes[""])


def _labels(values: Sequence[Any]) -> list[Any]:
    """Return a swept key's values as a coordinate: all numbers, all booleans or all text."""
    kinds = {float if type(value) is int else type(value) for value in values}
    return list(values) if kinds in ({float}, {bool}, {str}) else [str(v) for v in values]


def _on_grid(settings: Sequence[xr.Dataset], experiment: Experiment) -> xr.Dataset:
    """Stack the settings' scores, with one dim for each swept key."""
    grid = [len(values) for values in experiment.sweeps.values()]
    variables = {}
    for name, first in {k: v for one in settings for k, v in one.variables.items()}.items():
        lacking = np.full(first.shape, np.nan)  # such as the probability's, where a case has none
        values = np.stack([setting.variables.get(name, lacking) for setting in settings])
        variables[name] = ((*experiment.sweeps, *first.dims), values.reshape([*grid, *first.shape]))
    return xr.Dataset(variables)


def _error_where_known(summary: xr.Dataset, name: str) -> xr.Variable:
    """Return a standard error, with NaN where it rests on one model, whose resamples all agree.

    Among data sets, only those whose truth has lags count towards a score by lag.
    """
    variables = summary.variables
    error, value = variables[name], variables[name.removesuffix("_se")]
    models = variables["paired_models" if name.endswith("_gain_se") else "models"]
    several = (models if "alpha" in error.dims else models.max("alpha")) > 1
    if "data_sets" in variables and not name.startswith("runtime"):
        by_pair = summary["links"].isin(PAIR_CLASSES).variable if "links" in error.dims else False
        several = several & ((variables["data_sets_with_lags"] > 1) | by_pair)
    return error.where(value.notnull() & several)
