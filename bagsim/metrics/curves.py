"""Areas under precision-recall curves. The points lie along the last axis, in any order.

A point with a NaN is left out.
"""

import numpy as np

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
