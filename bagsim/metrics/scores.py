"""Score estimated graphs against the true graph: counts of links, and areas under PR curves.

A score is a ratio of counts that were summed over models. The points of a precision-recall (PR)
curve lie along the last axis, in any order, and a point with a NaN is left out.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bagsim.edges import EDGES, NONE
from bagsim.graph import POINTS_FORWARD, link_classes
from bagsim.metrics.catalogue import SCORES


def _matching_marks(edge: str, other: str) -> int:
    return (edge[0] == other[0]) + (edge[-1] == other[-1]) if edge and other else 0


_MATCHING = np.array([[_matching_marks(edge, other) for other in EDGES] for edge in EDGES])
_CONFLICTING = np.array([edge.count("x") for edge in EDGES])


def ratio(numerator: Any, denominator: Any) -> Any:
    """Divide, giving NaN for 0/0 without a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.true_divide(numerator, denominator)


def scores(counts: Mapping[Any, Any]) -> dict[str, Any]:
    """Return each ratio of `SCORES` whose counts are given, for one model or summed over many."""
    ratios = {name: s.ratio for name, s in SCORES.items() if s.ratio and s.ratio[0] in counts}
    return {name: ratio(counts[top], counts[bottom]) for name, (top, bottom) in ratios.items()}


def adjacency_counts(
    graph: np.ndarray, truth: np.ndarray, classes: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Count the true, found and missing links of coded graphs (..., cause, effect, lag).

    Returns counts with dims (..., links), one for each mask of `classes` (by default
    `link_classes`). The truth broadcasts against the graphs, and may have more lags than they do:
    its links there count as missed.
    """
    if classes is None:
        classes = link_classes(truth.shape[-2], truth.shape[-1] - 1)
    found, true = graph != NONE, truth != NONE
    findable = true[..., : graph.shape[-1]]
    hits, found_count, true_count, absent = (
        count_by_class(marked, classes) for marked in (found & findable, found, true, ~findable)
    )
    counts = {
        "hits": hits,
        "found": found_count,
        "true": true_count,
        "mean_of_found_and_true": (found_count + true_count) / 2,
        "false_alarms": found_count - hits,
        "absent": absent,
    }
    return {name: np.broadcast_to(value, hits.shape) for name, value in counts.items()}


def orientation_counts(graph: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Count the end marks of lag-0 links, two for each link; returns dims (...)."""
    cause, effect = np.triu_indices(graph.shape[-2], 1)
    found, true = np.broadcast_arrays(graph[..., cause, effect, 0], truth[..., cause, effect, 0])
    return {
        "matching_marks": _MATCHING[found, true].sum(axis=-1),
        "found_marks": 2 * (found != NONE).sum(axis=-1),
        "true_marks": 2 * (true != NONE).sum(axis=-1),
        "conflicting_marks": _CONFLICTING[found].sum(axis=-1),
    }


def count_by_class(marked: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Count the True entries of (..., cause, effect, lag) in each mask; returns (..., links)."""
    masks = classes[..., : marked.shape[-1]].reshape(len(classes), -1).astype(np.float32)
    flat = marked.reshape(-1, masks.shape[1]).astype(np.float32)  # for BLAS; exact to 2^24
    return (flat @ masks.T).astype(np.int64).reshape(*marked.shape[:-3], len(classes))


# Links without their lags, for true graphs that give none. Own lags are in neither class.
PAIR_CLASSES = ("pairs", "directed")


def pair_classes(variables: int) -> np.ndarray:
    """Return the masks of `PAIR_CLASSES`, with dims (links, cause, effect, kind).

    They select from the result of `merge_lags`. An unordered pair is counted once.
    """
    cause, effect, kind = np.indices((variables, variables, len(PAIR_CLASSES)))
    return np.stack([(kind == 0) & (cause < effect), (kind == 1) & (cause != effect)])


def merge_lags(adjacent: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """Reduce values (..., cause, effect, lag) to (..., cause, effect, kind) by their maximum.

    Kind 0 is the greatest of `adjacent` at any lag and in either direction. Kind 1 is the greatest
    of `forward` at any lag.
    """
    either = adjacent.max(axis=-1)
    return np.stack([np.maximum(either, either.swapaxes(-1, -2)), forward.max(axis=-1)], axis=-1)


def graph_without_lags(graph: np.ndarray) -> np.ndarray:
    """Return whether a coded graph links each pair at any lag, as `merge_lags` lays it out."""
    return merge_lags(graph != NONE, POINTS_FORWARD[graph])


def ranking_sums(scores: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numerators of the average precision and of the AUROC. Links are the last axis.

    The first sums, over the true links, the precision among the links that score at least as high.
    The second counts the pairs in which a true link scores above an absent one; a tie counts half.
    """
    scores, true = _sorted_by(-scores, scores, np.broadcast_to(true, scores.shape))
    hits, kept = np.cumsum(true, axis=-1), np.arange(1, scores.shape[-1] + 1)
    ends = np.ones(scores.shape, bool)  # of each run of equal scores
    ends[..., :-1] = scores[..., :-1] != scores[..., 1:]
    new_hits, new_absent = (
        np.diff(np.maximum.accumulate(count * ends, axis=-1), axis=-1, prepend=0)
        for count in (hits, kept - hits)
    )
    return (new_hits * hits / kept).sum(axis=-1), (new_absent * (hits - new_hits / 2)).sum(axis=-1)


PAPER_ORIENTATION_ALPHA = 0.1  # beyond it the recall of orientations falls again


def pr_auc(recall: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the area, from recall 0, under the best precision at each recall or a higher one."""
    return sorted_pr_auc(*_sorted_by(-recall, recall, precision))


def _sorted_by(key: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(key, axis=-1, kind="stable")
    return [np.take_along_axis(array, order, axis=-1) for array in arrays]


def sorted_pr_auc(recall: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the `pr_auc` of points that are already sorted by falling recall."""
    envelope = np.maximum.accumulate(np.fmax(precision, 0), axis=-1)
    widths = -np.diff(np.fmax(recall, 0), axis=-1, append=0)
    return np.where(np.isnan(recall[..., 0]), np.nan, (widths * envelope).sum(axis=-1))


def recall_range(recall: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest recall of each curve; NaN if it has no point."""
    recall = np.where(np.isnan(precision), np.nan, recall)
    return (
        np.fmin.reduce(recall, axis=-1, initial=np.nan),
        np.fmax.reduce(recall, axis=-1, initial=np.nan),
    )


def paper_pr_auc(
    recall: np.ndarray, precision: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the paper's area: by trapezoids between the recalls `low` and `high`, unscaled.

    It is NaN if that range is empty or the curve does not span it.
    """
    least, greatest = recall_range(recall, precision)
    recall = np.where(np.isnan(precision), np.nan, recall)
    x, y = _sorted_by(recall, recall, precision)
    cut = np.clip(x, np.expand_dims(low, -1), np.expand_dims(high, -1))
    middle = (cut[..., :-1] + cut[..., 1:]) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        height = y[..., :-1] + (middle - x[..., :-1]) * np.diff(y) / np.diff(x)
        area = np.nansum(np.diff(cut) * height, axis=-1)
    return np.where((least <= low) & (low < high) & (high <= greatest), area, np.nan)
