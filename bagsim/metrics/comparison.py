"""Compare methods by their scores on the same models: means, and paired tests."""

import numpy as np
from scipy.special import stdtr

from bagsim.metrics.scores import ratio


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean along the last axis, its standard error, and the count. NaN is left out."""
    count = (~np.isnan(values)).sum(axis=-1)
    mean = ratio(np.nansum(values, axis=-1), count)
    squares = np.nansum((values - mean[..., None]) ** 2, axis=-1)
    return mean, np.sqrt(ratio(squares, count * np.maximum(count - 1, 0))), count


def paired_p_values(values: np.ndarray) -> np.ndarray:
    """Return the two-sided paired t-test of each two rows of (method, model), as a square array.

    Holm's correction is over all pairs, though a table may show only those with the best row:
    which row that is depends on the same data. A pair with fewer than two models has NaN.
    """
    raw = np.full((len(values), len(values)), np.nan)
    for row in range(len(values)):
        mean, error, count = mean_and_error(values[:row] - values[row])
        t = np.where((mean == 0) & (error == 0), 0, ratio(mean, error))
        raw[row, :row] = 2 * stdtr(count - 1, -np.abs(t))
    tested = ~np.isnan(raw)
    raw[tested] = holm(raw[tested])
    return np.fmin(raw, raw.T)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Return p-values that are corrected for their number, by Holm's step-down method."""
    order, corrected = np.argsort(p_values), np.empty_like(p_values)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)
