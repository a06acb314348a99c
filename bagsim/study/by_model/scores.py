"""Score each model of a store on its own. docs/comparing.md defines the scores."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.edges import NONE
from bagsim.errors import BagsimError
from bagsim.graph import LINK_CLASSES, link_classes
from bagsim.metrics import scores as counting
from bagsim.metrics.catalogue import MODEL_SCORES
from bagsim.plugins import call_users
from bagsim.study.by_model.analysis import StoredModel
from bagsim.study.by_model.selection import Selection, column_of, in_words
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.store.opening import Readable
from bagsim.study.summary.shares import forward_votes, ranking_scores, with_base

CROSS = "cross"
DIMS = ("model", "alpha", "replicas", "aggregation", "links")
_ENTRIES = 2**20  # links of all runs that are scored at a time, unless one model has more

Metric = Callable[[xr.Dataset, xr.DataArray], float]
Arrays = dict[str, np.ndarray]


def classes_of(experiment: Experiment) -> tuple[str, ...]:
    """Return the labels along `links`: the summary's, and `cross`."""
    return (*LINK_CLASSES, CROSS, *counting.PAIR_CLASSES * experiment.settings[0].scores_pairs)


def score_table(
    store: Readable, selection: Selection, links: Sequence[str], metrics: Mapping[str, Metric]
) -> pd.DataFrame:
    """Return a row for each run that is done or has failed, and each of these link classes."""
    parts = []
    for setting in selection.settings:
        scored = setting_scores(
            store, setting, selection, selection.alphas(setting), links, metrics
        )
        part = scored.to_dataframe(DIMS).reset_index()
        for place, (key, value) in enumerate(setting.swept.items(), 1):
            part.insert(place, column_of(key), pd.Series([value] * len(part)))
        parts.append(part[part.pop("done") | part["failed"]])
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return table if len(selection.labels["aggregation"]) > 1 else table.drop(columns="aggregation")


def setting_scores(
    store: Readable,
    setting: Setting,
    selection: Selection,
    alphas: Sequence[Any],
    links: Sequence[str],
    metrics: Mapping[str, Metric],
) -> xr.Dataset:
    """Return each score along `DIMS`, NaN where a run is not `done`, and whether it `failed`."""
    labels = {"model": range(setting.source.models), **selection.labels}
    labels |= {"alpha": alphas, "links": links}
    scorer = _Scorer(store, setting, {dim: list(labels[dim]) for dim in DIMS}, metrics)
    for block in store.blocks(setting) if alphas else ():
        step = max(1, _ENTRIES // (block.base[0].size * (1 + len(setting.replicas))))
        for start in range(0, len(block.models), step):
            scorer.add(block.some(slice(start, start + step)))
    coords = scorer.labels | {"alpha": pd.Index(alphas)}
    return xr.Dataset({name: (DIMS, values) for name, values in scorer.found.items()}, coords)


class _Scorer:
    """Fills in one setting's scores, a few models at a time."""

    def __init__(
        self,
        store: Readable,
        setting: Setting,
        labels: dict[str, list[Any]],
        metrics: Mapping[str, Metric],
    ) -> None:
        self._store, self._setting, self.labels, self._metrics = store, setting, labels, metrics
        self._alphas = [store.experiment.alphas.index(alpha) for alpha in labels["alpha"]]
        self._replicas = [(0, *setting.replicas).index(size) for size in labels["replicas"]]
        shape = [len(labels[dim]) for dim in DIMS]
        self.found = {name: np.full(shape, np.nan) for name in (*MODEL_SCORES, *metrics)}
        self.found |= {name: np.zeros(shape, bool) for name in ("done", "failed")}

    def add(self, block: Block) -> None:
        here = {name: of[block.models.start : block.models.stop] for name, of in self.found.items()}
        for name, base, bagged in (
            ("done", block.base_done, block.done),
            ("failed", block.base_failed, block.failed),
            ("seconds", block.base_seconds, block.seconds),
        ):
            here[name][:] = self._selected(with_base(base, bagged))[..., None, None]
        if here["done"].any():
            for place, scores in self._by_class(block):
                for name, values in scores.items():
                    here[name][..., place] = values
        for name in MODEL_SCORES:
            here[name][~here["done"]] = np.nan
        for place in range(len(block.models)) if self._metrics else ():
            self._add_metrics(block.some(slice(place, place + 1)))

    def _selected(self, runs: np.ndarray) -> np.ndarray:
        """Turn (model, replicas, alpha, …) into (model, selected alpha, selected replicas, …)."""
        return runs[:, self._replicas][:, :, self._alphas].swapaxes(1, 2)

    def _by_class(self, block: Block) -> Iterator[tuple[int, Arrays]]:
        """Yield the position and the scores of each selected class that the truth can score."""
        setting, links, truth = self._setting, self.labels["links"], block.truth
        bagged = (setting.aggregate(rule, block.votes) for rule in self.labels["aggregation"])
        graphs = np.stack([self._selected(with_base(block.base, one)) for one in bagged], axis=3)
        sizes = np.array([1, *setting.replicas])[:, None, None, None, None]
        found = sizes - with_base(block.base == NONE, block.votes[..., NONE])
        shares, ranks = map(self._selected, (found / sizes, ranking_scores(block, found)))
        if block.strength is not None:  # ties are broken by the base run
            ranks[~block.base_done[:, 0, self._alphas]] = np.nan
        if setting.has_lags(block.models[0]):
            masks = link_classes(truth.shape[1], truth.shape[-1] - 1)
            named = dict(zip(LINK_CLASSES, masks, strict=True))
            named[CROSS] = named["lagged"] | named["contemporaneous"]
            for name in named.keys() & links:
                yield links.index(name), _class_scores(graphs, shares, ranks, truth, named[name])
        if wanted := {*counting.PAIR_CLASSES} & {*links}:
            forward = forward_votes(block)
            shares = counting.merge_lags(shares, self._selected(forward / sizes))
            directed = ranking_scores(block, forward, directed=True)
            ranks = counting.merge_lags(ranks, self._selected(directed))
            graphs, truth = map(counting.graph_without_lags, (graphs, truth))
            masks = counting.pair_classes(truth.shape[1])
            for name in wanted:
                mask = masks[counting.PAIR_CLASSES.index(name)]
                yield links.index(name), _class_scores(graphs, shares, ranks, truth, mask)

    def _add_metrics(self, block: Block) -> None:
        """Call the user's metrics on each result of one model. A result needs its base run."""
        number, labels = block.models[0], self.labels
        ready = self.found["done"][number, ..., 0] & block.base_done[0, 0, self._alphas, None, None]
        if not ready.any():
            return
        model = StoredModel(self._store, self._setting, block)
        for at in np.argwhere(ready).tolist():
            run = {dim: labels[dim][place] for dim, place in zip(DIMS[1:4], at, strict=True)}
            result, truth = model.result(*run.values()), model.truth()
            for name, metric in self._metrics.items():
                try:
                    value = call_users("metric", name, metric, result.copy(True), truth.copy())
                    self.found[name][number, *at] = float(value)
                except Exception as error:
                    where = in_words({"model": number, **self._setting.swept, **run})
                    raise BagsimError(
                        f"The metric {name!r} gave no number at {where}. {type(error).__name__}: "
                        f"{error}. It is called as function(result, truth); `replay` gives both."
                    ) from error


def _class_scores(
    graphs: np.ndarray, shares: np.ndarray, ranks: np.ndarray, truth: np.ndarray, mask: np.ndarray
) -> Arrays:
    """Score the links in `mask`. Returns arrays that broadcast to the first four of `DIMS`.

    `graphs` has those dims and then a graph's. `shares` and `ranks` lack `aggregation`. The truth
    has dims (model, cause, effect, lag), and its links beyond the others' lags count as missed.
    """
    truth, lags = truth[:, None, None, None], graphs.shape[-1]
    counts = counting.adjacency_counts(graphs, truth, mask[None])
    counts = {name: values[..., 0] for name, values in counts.items()}
    findable, edges = mask[..., :lags], truth[..., :lags][..., mask[..., :lags]]
    true = edges != NONE
    shares, ranks = (values[..., findable][:, :, :, None] for values in (shares, ranks))
    precisions, wins = counting.ranking_sums(ranks, true)
    unranked = np.where(np.isnan(ranks).any(axis=-1), np.nan, 0)
    beyond = counts["true"] - true.sum(axis=-1)
    return counting.scores(counts) | {
        "true_positives": counts["hits"],
        "false_positives": counts["false_alarms"],
        "false_negatives": counts["true"] - counts["hits"],
        "shd": (graphs[..., findable] != edges).sum(axis=-1) + beyond,
        "auroc": counting.ratio(wins, counts["true"] * counts["absent"]) + unranked,
        "average_precision": counting.ratio(precisions, counts["true"]) + unranked,
        "brier": counting.ratio(((shares - true) ** 2).sum(axis=-1), true.shape[-1]),
    }
