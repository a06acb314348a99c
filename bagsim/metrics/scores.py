"""Estimated graphs against the truth: the counts whose pooled ratios are the scores."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bagsim.edges import EDGES, NONE
from bagsim.graph import link_classes
from bagsim.metrics.catalogue import SCORES


def _matching_marks(edge: str, other: str) -> int:
    return (edge[0] == other[0]) + (edge[-1] == other[-1]) if edge and other else 0


_MATCHING = np.array([[_matching_marks(edge, other) for other in EDGES] for edge in EDGES])
_CONFLICTING = np.array([edge.count("x") for edge in EDGES])


def ratio(numerator: Any, denominator: Any) -> Any:
    """A quotient in which 0/0 is NaN, without a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.true_divide(numerator, denominator)


def scores(counts: Mapping[Any, Any]) -> dict[str, Any]:
    """The scores of `adjacency_counts` and `orientation_counts`, or of their sums over models."""
    ratios = {name: s.ratio for name, s in SCORES.items() if s.ratio and s.ratio[0] in counts}
    return {name: ratio(counts[top], counts[bottom]) for name, (top, bottom) in ratios.items()}


def adjacency_counts(
    graph: np.ndarray, truth: np.ndarray, count: Callable[[np.ndarray], np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Counts with dims (..., links), of coded graphs and a truth that broadcasts against them.

    The truth may have more lags than the graph. Its links there count as missed.
    `count` takes the place of `by_class`.
    """
    count = count or by_class
    found, true = graph != NONE, truth != NONE
    findable = true[..., : graph.shape[-1]]
    hits, found_count, true_count = count(found & findable), count(found), count(true)
    counts = {
        "hits": hits,
        "found": found_count,
        "true": true_count,
        "mean_of_found_and_true": (found_count + true_count) / 2,
        "false_alarms": found_count - hits,
        "absent": count(~findable),
    }
    return {name: np.broadcast_to(value, hits.shape) for name, value in counts.items()}


def orientation_counts(graph: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Counts of the end marks of contemporaneous links, two a link, with dims (...)."""
    cause, effect = np.triu_indices(graph.shape[-2], 1)
    found, true = np.broadcast_arrays(graph[..., cause, effect, 0], truth[..., cause, effect, 0])
    return {
        "matching_marks": _MATCHING[found, true].sum(axis=-1),
        "found_marks": 2 * (found != NONE).sum(axis=-1),
        "true_marks": 2 * (true != NONE).sum(axis=-1),
        "conflicting_marks": _CONFLICTING[found].sum(axis=-1),
    }


def by_class(marked: np.ndarray) -> np.ndarray:
    """How many links of each class a boolean (..., cause, effect, lag) array marks."""
    *outer, variables, _, lags = marked.shape
    classes = link_classes(variables, lags - 1).reshape(-1, variables**2 * lags)
    flat = marked.reshape(-1, classes.shape[1]).astype(np.float32)  # for BLAS; exact to 2^24
    return (flat @ classes.T.astype(np.float32)).astype(np.int64).reshape(*outer, len(classes))


PAIR_CLASSES = ("pairs", "directed")

# Whether an edge at [i, j] leaves it open that i causes j: it has no arrowhead at i.
POINTS_FORWARD = np.array([edge != "" and not edge.startswith("<") for edge in EDGES])


def pair_classes(variables: int) -> np.ndarray:
    """Masks with dims (links, cause, effect, class). A pair is counted once."""
    cause, effect, place = np.indices((variables, variables, len(PAIR_CLASSES)))
    return np.stack([(place == 0) & (cause < effect), (place == 1) & (cause != effect)])


def collapse(adjacent: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """The greatest value at any lag, and for a pair either way, of (..., cause, effect, lag)."""
    either = adjacent.max(axis=-1)
    return np.stack([np.maximum(either, either.swapaxes(-1, -2)), forward.max(axis=-1)], axis=-1)


def collapse_graph(graph: np.ndarray) -> np.ndarray:
    return collapse(graph != NONE, POINTS_FORWARD[graph])


def by_pair_class(marked: np.ndarray) -> np.ndarray:
    """How many links of each class a collapsed boolean array marks."""
    counts = [marked[..., mask].sum(axis=-1) for mask in pair_classes(marked.shape[-2])]
    return np.stack(counts, axis=-1)


def precision_sum(keys: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The sum over true links of the precision among the links whose key is at least theirs.

    Links lie along the last axis. Divided by the number of true links, it is the average precision.
    """
    keys, true = np.broadcast_arrays(keys, true)
    order = np.argsort(-keys, axis=-1)
    keys, true = np.take_along_axis(keys, order, -1), np.take_along_axis(true, order, -1)
    places = np.where(np.diff(keys, append=-np.inf) != 0, np.arange(keys.shape[-1]), keys.shape[-1])
    last_equal = np.minimum.accumulate(places[..., ::-1], axis=-1)[..., ::-1]
    hits = np.take_along_axis(true.cumsum(axis=-1), last_equal, -1)
    return (true * hits / (last_equal + 1)).sum(axis=-1)


PAPER_ORIENTATION_ALPHA = 0.1  # beyond it the recall of orientations falls again


def pr_auc(recall: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The area from recall 0 under the envelope: the best precision at that recall or higher."""
    order = np.argsort(-recall, axis=-1)
    return falling_pr_auc(
        np.take_along_axis(recall, order, axis=-1), np.take_along_axis(precision, order, axis=-1)
    )


def falling_pr_auc(recall: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """`pr_auc` of points that are sorted by falling recall."""
    envelope = np.maximum.accumulate(np.fmax(precision, 0), axis=-1)
    widths = -np.diff(np.fmax(recall, 0), axis=-1, append=0)
    return np.where(np.isnan(recall[..., 0]), np.nan, (widths * envelope).sum(axis=-1))


def recall_range(recall: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest recall of a curve; NaN for a curve without a point."""
    recall = np.where(np.isnan(precision), np.nan, recall)
    return (
        np.fmin.reduce(recall, axis=-1, initial=np.nan),
        np.fmax.reduce(recall, axis=-1, initial=np.nan),
    )


def paper_pr_auc(
    recall: np.ndarray, precision: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The trapezoid area between the recalls `low` and `high`, not normalised.

    It is NaN if that range is empty or the curve does not span it.
    """
    least, greatest = recall_range(recall, precision)
    recall = np.where(np.isnan(precision), np.nan, recall)
    order = np.argsort(recall, axis=-1, kind="stable")
    x, y = np.take_along_axis(recall, order, -1), np.take_along_axis(precision, order, -1)
    cut = np.clip(x, np.expand_dims(low, -1), np.expand_dims(high, -1))
    middle = (cut[..., :-1] + cut[..., 1:]) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        height = y[..., :-1] + (middle - x[..., :-1]) * np.diff(y) / np.diff(x)
        area = np.nansum(np.diff(cut) * height, axis=-1)
    return np.where((least <= low) & (low < high) & (high <= greatest), area, np.nan)
