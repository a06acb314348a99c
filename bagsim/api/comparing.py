"""`scores`, `leaderboard` and `replay`: a store model by model. See docs/comparing.md."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import pandas as pd
import xarray as xr

from bagsim import isolation
from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.metrics.catalogue import MODEL_SCORES
from bagsim.plugins import is_users, label_of, users_function
from bagsim.schema import checked, distinct
from bagsim.study.by_model.analysis import replay_model
from bagsim.study.by_model.leaderboard import rank_methods
from bagsim.study.by_model.scores import DIMS, Metric, classes_of, score_table
from bagsim.study.by_model.selection import Selection, column_of, find_label
from bagsim.study.store.opening import Readable, StoreSource, open_stores


def scores(
    store: StoreSource, *, metrics: Mapping[str, Metric | str] | None = None, **labels: Any
) -> pd.DataFrame:
    """Every model's own scores, as a table.

    Parameters
    ----------
    store
        That of a benchmark, an archive, or a list of stores that share their models.
    metrics
        Further columns, by name. Each is a function (result, truth) -> number, or its name as
        "package.module:function". Its arguments are a result of `replay` and that result's `truth`.
    **labels
        Keep only these, such as `alpha=0.01`, `links="cross"` or `method=["pc", "boss"]`.

    Returns
    -------
    pandas.DataFrame
        A row for each `model`, swept key, `alpha`, `replicas` and `links`, and for each
        `aggregation` if there are several. The scores are `true_positives`, `false_positives`,
        `false_negatives`, `precision`, `recall`, `f1`, `fpr`, `shd`, `auroc`, `average_precision`,
        `brier` and `seconds`. They are NaN where they would be 0/0, and where the run `failed`.

    Examples
    --------
    >>> import bagsim
    >>> table = bagsim.scores("quickstart.zarr", links="cross", alpha=0.01, replicas=0)
    >>> table["model"].tolist()[:3]
    [0, 1, 2]
    """
    opened = open_stores(store)
    links = _link_classes(opened, labels.pop("links", classes_of(opened.experiment)))
    selection = Selection.of(opened.experiment, labels)
    given = checked("metrics", metrics, Mapping[str, Any] | None) or {}
    taken = {*MODEL_SCORES, *DIMS, *map(column_of, opened.experiment.sweeps), "done", "failed"}
    for name in given.keys() & taken:
        raise InputError(f"The table has a column {name!r} already. Give the metric another name.")
    functions = {name: _metric(function) for name, function in given.items()}
    with closing(isolation):
        table = score_table(opened, selection, links, functions)
    _warn_if_unfinished(opened)
    if table["failed"].any():
        first = (why for setting in selection.settings for why in opened.failures(setting))
        note = (
            f"Some runs failed, and their scores are NaN. The first was {next(first, 'not kept')}"
        )
        warnings.warn(note, BagsimWarning, stacklevel=2)
    return table


def leaderboard(
    store: StoreSource,
    score: str | Metric = "f1",
    *,
    links: str = "cross",
    lower_is_better: bool | None = None,
    **labels: Any,
) -> pd.DataFrame:
    """Rank a store's methods, and test each against the best. `format_table` prints it.

    Parameters
    ----------
    store
        That of a benchmark, an archive, or a list of stores that share their models.
    score
        A score of `scores`, or a function (result, truth) -> number as in its `metrics`.
    links
        The class of links. "cross" is all links between different variables; for a truth without
        lags, "directed" takes its place.
    lower_is_better
        For your own score. bagsim knows it of the others, such as `shd` and `seconds`.
    **labels
        Keep only these, such as `replicas=[0, 100]` or `length=500`. By default each method stands
        at its α nearest 0.01, and a swept key that changes the data at its first value.
        `alpha="tuned"` takes each row's best α on half of the models, and scores the other half.

    Returns
    -------
    pandas.DataFrame
        A row for each method or case and B, best first. It has the `mean` of the `models`' own
        scores, its `se` and the `rank`. `difference`, `difference_se` and `p_value` are against the
        best row, from a paired t-test with Holm's correction for all pairs of rows.

    Examples
    --------
    >>> import bagsim
    >>> board = bagsim.leaderboard("quickstart.zarr", "shd", alpha=0.01)
    >>> board["mean"].is_monotonic_increasing
    True
    """
    opened = open_stores(store)
    checked("lower_is_better", lower_is_better, bool | None)
    [links] = _link_classes(opened, checked("links", links, str))
    metrics = {}
    if is_users(score):
        name = label_of(score).rpartition(":")[2]
        name = f"your {name}" if name in {*MODEL_SCORES, *DIMS, "done", "failed"} else name
        metrics[name] = _metric(score)
    elif (name := str(score)) not in MODEL_SCORES:
        raise unknown_name("score", score, MODEL_SCORES)
    lower = MODEL_SCORES.get(name, False) if lower_is_better is None else lower_is_better
    _warn_if_unfinished(opened)
    with closing(isolation):
        table, messages = rank_methods(opened, name, metrics, links, lower, labels)
    for message in messages:
        warnings.warn(message, BagsimWarning, stacklevel=2)
    return table


def replay(store: StoreSource, model: int, **labels: Any) -> xr.Dataset:
    """One model's analysis, as `discover` would give it, from the votes in the store.

    Parameters
    ----------
    store
        That of a benchmark, an archive, or a list of stores that share their models.
    model
        Its number, from 0, as in `scores`.
    **labels
        One label of each swept key. By default the result has every α, the largest `replicas` and
        the first `aggregation`.

    Returns
    -------
    xarray.Dataset
        A result of `discover`, with the model's `truth` and its `series`. If its runs failed, a
        warning says why, and the Dataset has only those two.

    Examples
    --------
    >>> import bagsim
    >>> result = bagsim.replay("quickstart.zarr", 0, alpha=0.01)
    >>> result["truth"].dims, result["series"].dims
    (('cause', 'effect', 'lag'), ('time', 'variable'))
    """
    opened = open_stores(store)
    with closing(isolation):
        return replay_model(opened, model, Selection.of(opened.experiment, labels))


def _link_classes(store: Readable, given: str | Sequence[str]) -> list[str]:
    known = classes_of(store.experiment)
    return [known[find_label("links", one, known)] for one in distinct("links", given)]


def _metric(function: Any) -> Metric:
    if not (callable(function) or isinstance(function, str)):
        raise InputError(f"A metric is a function (result, truth) -> number, not {function!r}.")
    return users_function("metric", function)


def _warn_if_unfinished(store: Readable) -> None:
    if (progress := store.status()).left:
        warnings.warn(
            f"{store.name} is unfinished, with {progress.done:,} of {progress.total:,} tiles done. "
            "Runs that are not done are left out.",
            BagsimWarning,
            stacklevel=3,
        )
