"""Rank a store's methods by the mean of their models' own scores, with paired tests."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.analysis.spec import AUTO, DEFAULT_ALPHA
from bagsim.errors import InputError
from bagsim.metrics.comparison import mean_and_error, paired_p_values
from bagsim.plugins import label_of
from bagsim.study.by_model.scores import CROSS, Metric, setting_scores
from bagsim.study.by_model.selection import Selection, column_of, in_words
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.grid import CASE
from bagsim.study.store.opening import Readable

TUNED = "tuned"  # as `alpha`: each row's best on the even models, scored on the odd ones

Row = tuple[dict[str, Any], np.ndarray]  # its labels, and its score on each model


def rank_methods(
    store: Readable,
    score: str,
    metrics: Mapping[str, Metric],
    links: str,
    lower_is_better: bool,
    labels: Mapping[str, Any],
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of `bagsim.leaderboard`, and warnings. `metrics` has the user's `score`."""
    tuned = isinstance(labels.get("alpha"), str) and labels["alpha"] == TUNED
    named = {key: value for key, value in labels.items() if not (tuned and key == "alpha")}
    selection, data, warnings = _on_one_kind_of_data(Selection.of(store.experiment, named))
    if links == CROSS and not all(map(_has_any_lags, selection.settings)):
        links = "directed"  # the links between variables, without their lags
    sign = -1 if lower_is_better else 1

    rows, failed = list[Row](), False
    for setting in selection.settings:
        alphas = selection.alphas(setting)
        if not (tuned or "alpha" in selection.given):
            alphas = [min(alphas, key=_distance_from_default)]
        if not alphas:
            warnings.append(f"{in_words(setting.swept)} has no such alpha, and is left out.")
            continue
        scored = setting_scores(store, setting, selection, alphas, [links], metrics)
        own = _name(setting, data)
        rows += ((own | run, values) for run, values in _runs(scored[score], sign if tuned else 0))
        failed |= bool(scored["failed"].any())
    if not any(np.isfinite(values).any() for _, values in rows):
        raise InputError(
            f"No selected model has a value of {score} for links = {links!r}: their runs have "
            "failed or are not done, the score is 0/0, or the class needs lags that they lack."
        )

    table, rules = _ranked(rows, sign), selection.labels["aggregation"]
    facts = [f"{'Lower' if lower_is_better else 'Higher'} is better", in_words(data)]
    if len(rules) == 1:
        table = table.drop(columns="aggregation")
        facts += [f"aggregation = {rules[0]}"] * bool(table["replicas"].any())
    facts += ["α chosen on the even models, scores from the odd ones"] * tuned
    scope = "" if metrics or score == "seconds" else f", links = {links}"
    caption = f"Mean {score} of the models{scope}. {'; '.join(filter(None, facts))}."
    table.attrs = {"score": score, "links": links, "caption": caption}
    return table, [*warnings, *_unlike_rows(rows, score, failed), *_unranked(selection, score)]


def _on_one_kind_of_data(selection: Selection) -> tuple[Selection, dict[str, Any], list[str]]:
    """Keep one label of each swept key that changes the data: the named one, or else the first.

    Returns the narrower selection, those labels, and a warning for each that was not named.
    """
    data, warnings = {}, []
    for key in _keys_of_the_data(selection.experiment):
        data[key], *others = selection.labels[key]
        if others and key in selection.given:
            raise InputError(f"Methods are ranked on the same data, so name one label of {key}.")
        if others:
            warnings.append(
                f"The methods are ranked at {key} = {data[key]}. Name that or another label, as in "
                f"{column_of(key)}={others[0]!r} (--where on the command line)."
            )
    labels = selection.labels | {key: (value,) for key, value in data.items()}
    return replace(selection, labels=labels), data, warnings


def _has_any_lags(setting: Setting) -> bool:
    return any(map(setting.has_lags, range(setting.source.models)))


def _keys_of_the_data(experiment: Experiment) -> Iterator[str]:
    """Yield the swept keys that change the source of the samples. Cases are always rows."""
    shape = [len(values) for values in experiment.sweeps.values()]
    grid = np.array([setting.source for setting in experiment.settings], object).reshape(shape)
    for axis, key in enumerate(experiment.sweeps):
        if key != CASE and (grid != grid.take([0], axis)).any():
            yield key


def _distance_from_default(alpha: Any) -> float:
    return 0 if alpha == AUTO else abs(np.log(alpha / DEFAULT_ALPHA))


def _name(setting: Setting, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns that tell a setting's rows from the others'."""
    own = {column_of(key): value for key, value in setting.swept.items() if key not in data}
    return own if {CASE, "method"} & {*own} else {"method": label_of(setting.spec.method)} | own


def _runs(scores: xr.DataArray, tuning: int) -> Iterator[Row]:
    """Yield a row for each α, B and rule; with a sign for `tuning`, only at the best α.

    The base method has no rule, so it stands once.
    """
    alphas, sizes, rules = (scores[d].values.tolist() for d in ("alpha", "replicas", "aggregation"))
    for (b, size), (r, rule) in product(enumerate(sizes), enumerate(rules)):
        values, places = scores.values[:, :, b, r, 0].T, list(range(len(alphas)))
        if tuning:
            means = tuning * mean_and_error(values[:, ::2])[0]
            values, places = values[:, 1::2], [int(np.nan_to_num(means, nan=-np.inf).argmax())]
        for a in places if size or not r else ():
            run = {"alpha": alphas[a], "replicas": size, "aggregation": rule if size else ""}
            yield run, values[a]


def _ranked(rows: list[Row], sign: int) -> pd.DataFrame:
    values = np.array([values for _, values in rows])
    if np.isinf(values).any():
        raise InputError("The score is infinite for some model, so it has no mean.")
    mean, error, models = mean_and_error(values)
    best = np.nanargmax(sign * mean)
    difference, difference_error, _ = mean_and_error(values - values[best])
    table = pd.DataFrame([labels for labels, _ in rows]).assign(
        models=models,
        mean=mean,
        se=error,
        rank=pd.Series(-sign * mean).rank(method="min", na_option="bottom").astype(int),
        difference=difference,
        difference_se=difference_error,
        p_value=paired_p_values(values)[best],
    )
    return table.sort_values("rank", kind="stable", ignore_index=True)


def _unlike_rows(rows: list[Row], score: str, failed: bool) -> Iterator[str]:
    """Yield a warning if runs failed, or the rows do not all rest on the same models."""
    known = np.array([~np.isnan(values) for _, values in rows])
    if failed or (known != known[0]).any():
        why = "runs failed" if failed else f"runs are not done, or their {score} is 0/0"
        yield (
            f"Some models are left out of some rows, because {why}. That can favour a row: "
            "`models` counts what each mean rests on, and a difference uses the models of both."
        )


def _unranked(selection: Selection, score: str) -> Iterator[str]:
    """Yield a warning if the score needs a ranking of links, and a row has just one graph."""
    has_base = 0 in selection.labels["replicas"]
    ranks = all(s.scores_pairs or s.spec.declaration.gives_scores for s in selection.settings)
    if score in ("auroc", "average_precision") and has_base and not ranks:
        yield (
            "A base method that gives a graph ranks links only as found or not, which lowers its "
            f"{score} at replicas = 0. Compare such rows by f1 or shd."
        )
