"""Variables as the columns of an additive regression: each itself, or its splines."""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.linalg.additive import WIDEST


class Terms(NamedTuple):
    """Each variable as `width` columns, of which the first is the variable itself.

    Node n so has the columns from n * width on. Those that a variable does not use are zero.
    """

    windows: Windows  # whose variables are the columns
    used: np.ndarray  # by variable, from 1 to `width`

    @property
    def width(self) -> int:
        return self.windows.variables // len(self.used)


def linear_terms(windows: Windows) -> Terms:
    return Terms(windows, np.ones(windows.variables, int))


# Each variable as natural cubic splines, once for a sample and all its replicas.


OUTER_KNOTS = (0.05, 0.95)  # quantiles. Beyond them the splines go on straight
NEGLIGIBLE = 1e-6  # of a column's length, once the earlier columns are taken out


def spline_terms(windows: Windows) -> Terms:
    width, (length, variables) = column_count(len(windows)), windows.series.shape
    reached = np.zeros(length, bool)
    reached[windows.times[:, None] - np.arange(2 * windows.tau_max + 1)] = True
    columns, used = np.zeros((length, variables, width)), np.ones(variables, int)
    for i, values in enumerate(windows.standardised[::-1][reached].T):
        basis = spline_columns(values, width)
        columns[reached, i, : len(basis)], used[i] = basis.T, len(basis)
    return Terms(Windows(columns.reshape(length, -1), windows.times, windows.tau_max), used)


def spline_columns(values: np.ndarray, width: int) -> np.ndarray:
    """Up to `width` orthogonal rows, of which the first is the values, centred.

    Knots that coincide count once, so a variable with few distinct values gets fewer.
    """
    places = np.rint(np.linspace(*OUTER_KNOTS, width + 1) * (len(values) - 1)).astype(int)
    knots = np.unique(np.sort(values)[places])
    # Truncated cubes, combined so that their squares and cubes cancel beyond the last knot.
    cubes = np.maximum(values - knots[:, None], 0) ** 3
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    rows = [values - values.mean()]
    for curve in slopes[:-1] - slopes[-1:]:
        rest = curve = curve - curve.mean()
        for row in rows:
            rest = rest - row * (row @ rest / (row @ row))
        if rest @ rest > NEGLIGIBLE**2 * (curve @ curve):
            rows.append(rest)
    return np.array(rows)


def column_count(windows: int) -> int:
    """K: 3 for 100 windows, 4 for 200, 5 for 500 and 8 for 6,000."""
    return min(max(round(1.35 * windows**0.2), 3), WIDEST)
