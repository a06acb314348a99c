"""How often a link that a given share of the replicas found is true.

Links are tallied by *level*, their share in whole percent, rounded down. Tallies add up over
models, and every score here is a function of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from bagsim.edges import NONE
from bagsim.graph import LINK_CLASSES, link_classes
from bagsim.metrics.scores import falling_pr_auc, ratio

LEVELS = 101
BINS = 10
BIN_CENTRES = np.arange(1, 2 * BINS, 2) / (2 * BINS)


def level_tallies(
    found: np.ndarray, replicas: np.ndarray, true: np.ndarray
) -> dict[str, np.ndarray]:
    """Sums with dims (..., level), from arrays that broadcast to (..., link).

    `found` is the number of `replicas` that hold the link, and `true` whether it exists.
    """
    found, true = np.broadcast_arrays(found.astype(np.int64), true)
    outer = found.shape[:-1]
    rows = int(np.prod(outer))
    cells = found * (LEVELS - 1) // replicas + LEVELS * np.arange(rows).reshape(*outer, 1)

    def tally(weights: np.ndarray | None) -> np.ndarray:
        flat = None if weights is None else weights.ravel()
        return np.bincount(cells.ravel(), flat, rows * LEVELS).reshape(*outer, LEVELS)

    return {
        "count": tally(None),
        "true": tally(true),
        "share": tally(found) / replicas,
        "squared_error": tally((found - replicas * true) ** 2) / replicas**2,
    }


def binned(tally: np.ndarray) -> np.ndarray:
    """Levels to tenths: [0, 0.1), …, [0.9, 1]."""
    return np.add.reduceat(tally, np.arange(0, LEVELS - 1, (LEVELS - 1) // BINS), axis=-1)


def expected_calibration_error(
    count: np.ndarray, true: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """The mean over links of |mean share − fraction true| in their bin (the last axis)."""
    return ratio(np.abs(share - true).sum(axis=-1), count.sum(axis=-1))


def ranking(
    count: np.ndarray, true: np.ndarray, all_true: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Recall and precision of the links at each level or above it, and the area under them."""
    hits, kept = (np.cumsum(tally[..., ::-1], axis=-1)[..., ::-1] for tally in (true, count))
    recall, precision = ratio(hits, all_true[..., None]), ratio(hits, kept)
    return recall, precision, falling_pr_auc(recall, precision)


def recalibration(count: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The isotonic fit of a link's truth on its level: a probability for each level.

    A level that no link has takes the value of the next lower one that some have, or failing
    that of the lowest. Without any link the fit is NaN.
    """
    shape = count.shape
    count, true = count.reshape(-1, shape[-1]), true.reshape(-1, shape[-1])
    seen = count > 0
    if not seen.any():
        return np.full(shape, np.nan)
    # One call fits every row: each is lifted clear of the one before, so that none are pooled.
    lift = 2.0 * np.nonzero(seen)[0]
    fit = isotonic_regression(true[seen] / count[seen] + lift, weights=count[seen]).x - lift
    fitted = np.full(count.shape, np.nan)
    fitted[seen] = fit.clip(0, 1).round(9)  # the lift costs the last digits
    lowest = np.fmin.reduce(fitted, axis=-1, keepdims=True)
    return np.fmax(np.fmax.accumulate(fitted, axis=-1), lowest).reshape(shape)


def recalibrated_errors(
    probability: np.ndarray, count: np.ndarray, true: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Brier score and the expected calibration error of a probability for each level."""
    expected, links = count * probability, count.sum(axis=-1)
    brier = ratio((probability * (expected - 2 * true) + true).sum(axis=-1), links)
    bins = np.minimum(np.fmax(probability, 0) * BINS, BINS - 1).astype(np.int64)
    cells = bins + BINS * np.arange(links.size).reshape(*links.shape, 1)
    gaps = np.bincount(cells.ravel(), (expected - true).ravel(), links.size * BINS)
    return brier, ratio(np.abs(gaps).reshape(*links.shape, BINS).sum(axis=-1), links)


CALIBRATION_CLASSES = (*LINK_CLASSES, "any_lag")
PRESENCE = ("absent", "existing")


class Reference(NamedTuple):
    """What the base method finds on fresh samples, with dims (..., cause, effect, lag)."""

    frequency: np.ndarray  # of the most frequent edge
    error: np.ndarray  # that frequency's standard error
    existing: np.ndarray  # whether some edge is more frequent than none
    winners: np.ndarray  # (..., edge): 1 for the most frequent edge, split evenly in a tie


def reference(graphs: np.ndarray, edges: int) -> Reference:
    """The reference of coded graphs with dims (sample, ..., cause, effect, lag)."""
    counts = np.stack([(graphs == edge).sum(axis=0) for edge in range(edges)], axis=-1)
    most = counts.max(axis=-1)
    frequency, tied = most / len(graphs), counts == most[..., None]
    return Reference(
        frequency,
        np.sqrt(frequency * (1 - frequency) / len(graphs)),
        ~tied[..., NONE],
        tied / tied.sum(axis=-1, keepdims=True),
    )


def same_edge_confidence(votes: np.ndarray, winners: np.ndarray) -> np.ndarray:
    """The share of the replicas that voted for the reference's edge, whichever edge won there."""
    return np.einsum("...e,...e->...", votes, winners) / votes.sum(axis=-1)


def crosses_diagonal(
    frequency: np.ndarray, confidence: np.ndarray, error: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Whether a point lies within √(error² + spread²) of the diagonal, at right angles to it."""
    return np.abs(confidence - frequency) / np.sqrt(2) <= np.hypot(error, spread) + 1e-12


def calibration_classes(variables: int, tau_max: int) -> np.ndarray:
    """`link_classes`, and `any_lag` for lagged links and own lags together."""
    _, lagged, auto, _ = classes = link_classes(variables, tau_max)
    return np.stack([*classes, lagged | auto])


def table_weights(variables: int, tau_max: int) -> np.ndarray:
    """How often each class counts each link in the paper's Table 1: `all` has lag 0 twice."""
    weights = calibration_classes(variables, tau_max).astype(float)
    weights[LINK_CLASSES.index("all")] += weights[LINK_CLASSES.index("contemporaneous")]
    return weights
