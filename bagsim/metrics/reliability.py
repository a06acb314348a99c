"""Score the share of replicas that found a link: against the truth, and against fresh samples.

Against the truth, links are counted by *level*: their share in whole percent, rounded down. These
tallies add up over models, and the reliability scores are functions of them.

Against fresh samples is the paper's calibration: it compares a link's confidence with its
*reference frequency*, which is how often the base method gives its most frequent edge on new
samples of the same model.
"""

from typing import NamedTuple

import numpy as np

from bagsim.edges import NONE
from bagsim.graph import LINK_CLASSES, link_classes
from bagsim.metrics.scores import ratio, sorted_pr_auc

LEVELS = 101
BINS = 10
BIN_CENTRES = np.arange(1, 2 * BINS, 2) / (2 * BINS)


def level_tallies(
    found: np.ndarray, replicas: np.ndarray, true: np.ndarray
) -> dict[str, np.ndarray]:
    """Sum links by level: their number, the true ones, their shares and their squared errors.

    `found` is the number of `replicas` that hold a link, and `true` whether it exists. All three
    broadcast to (..., link), and the sums have dims (..., level).
    """
    found, true = np.broadcast_arrays(found.astype(np.int64), true)
    levels = found * (LEVELS - 1) // replicas
    return {
        "count": _histogram(levels, np.ones(levels.shape), LEVELS),
        "true": _histogram(levels, true, LEVELS),
        "share": _histogram(levels, found, LEVELS) / replicas,
        "squared_error": _histogram(levels, (found - replicas * true) ** 2, LEVELS) / replicas**2,
    }


def _histogram(bins: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Sum `weights` by `bins`, both with dims (..., item); returns (..., bin) with `size` bins."""
    outer = bins.shape[:-1]
    rows = np.arange(np.prod(outer, dtype=int)).reshape(*outer, 1)
    sums = np.bincount((bins + size * rows).ravel(), weights.ravel(), rows.size * size)
    return sums.reshape(*outer, size)


def binned(tally: np.ndarray) -> np.ndarray:
    """Sum a tally (..., level) into the ten bins [0, 0.1), …, [0.9, 1]."""
    return np.add.reduceat(tally, np.arange(0, LEVELS - 1, (LEVELS - 1) // BINS), axis=-1)


def expected_calibration_error(
    count: np.ndarray, true: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Return the mean over links of |mean share − fraction true| in their bin (the last axis)."""
    return ratio(np.abs(share - true).sum(axis=-1), count.sum(axis=-1))


def ranking(
    count: np.ndarray, true: np.ndarray, all_true: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the recall and precision of the links at each level or above, and their PR-AUC.

    `count` and `true` have dims (..., level). `all_true` (...) also counts links beyond tau_max.
    """
    hits, kept = (np.cumsum(tally[..., ::-1], axis=-1)[..., ::-1] for tally in (true, count))
    recall, precision = ratio(hits, all_true[..., None]), ratio(hits, kept)
    return recall, precision, sorted_pr_auc(recall, precision)


def recalibration(count: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Fit a probability of being true to each level (the last axis), by isotonic regression.

    A level that no link has takes the value of the next lower one that some have, or failing that
    of the lowest. Without any link the fit is NaN.
    """
    shape = count.shape
    count, true = count.reshape(-1, shape[-1]), true.reshape(-1, shape[-1])
    seen = count > 0
    if not seen.any():
        return np.full(shape, np.nan)
    from scipy.optimize import isotonic_regression  # slow to import, and a report needs none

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
    """Return the Brier score and the expected calibration error of a probability by level."""
    expected, links = count * probability, count.sum(axis=-1)
    brier = ratio((probability * (expected - 2 * true) + true).sum(axis=-1), links)
    bins = np.minimum(np.fmax(probability, 0) * BINS, BINS - 1).astype(np.int64)
    gaps = _histogram(bins, expected - true, BINS)
    return brier, ratio(np.abs(gaps).sum(axis=-1), links)


CALIBRATION_CLASSES = (*LINK_CLASSES, "any_lag")
PRESENCE = ("absent", "existing")


class Reference(NamedTuple):
    """What the base method finds on fresh samples, with dims (..., cause, effect, lag)."""

    frequency: np.ndarray  # of the most frequent edge
    error: np.ndarray  # that frequency's standard error
    existing: np.ndarray  # whether some edge is more frequent than none
    winners: np.ndarray  # (..., edge): 1 for the most frequent edge, split evenly in a tie


def reference(graphs: np.ndarray, edges: int) -> Reference:
    """Find the most frequent edges of coded graphs (sample, ..., cause, effect, lag)."""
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
    """Return the share of the votes (..., edge) for the reference's edge, even if it lost."""
    return np.einsum("...e,...e->...", votes, winners) / votes.sum(axis=-1)


def crosses_diagonal(
    frequency: np.ndarray, confidence: np.ndarray, error: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Whether a point lies within √(error² + spread²) of the diagonal, at right angles to it."""
    return np.abs(confidence - frequency) / np.sqrt(2) <= np.hypot(error, spread) + 1e-12


def calibration_classes(variables: int, tau_max: int) -> np.ndarray:
    """Return the masks of `link_classes`, and `any_lag`: lagged links and own lags together."""
    _, lagged, auto, _ = classes = link_classes(variables, tau_max)
    return np.stack([*classes, lagged | auto])


def table_weights(variables: int, tau_max: int) -> np.ndarray:
    """Return how often each class counts each link in the paper's Table 1.

    The dims are (links, cause, effect, lag). The class `all` counts lag 0 twice.
    """
    weights = calibration_classes(variables, tau_max).astype(float)
    weights[LINK_CLASSES.index("all")] += weights[LINK_CLASSES.index("contemporaneous")]
    return weights
