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
