"""The equations of a twin, and simulating a series from them. All values are standardised."""

from typing import NamedTuple

import numpy as np

from bagsim.jit import kernel, step

TIED = 1e-9
_STRETCH = 512  # steps over which growth is measured, after as many to let transients fade


class Equations(NamedTuple):
    """Each variable is a sum over its links, and noise.

    A *coarse* variable, such as a switch or a count, takes no noise. It takes the value that the
    data had in a window with a like sum, and so keeps its own levels.
    """

    order: np.ndarray  # of the variables within a step
    bounds: np.ndarray  # the links into order[k] lie between bounds[k] and bounds[k + 1]
    causes: np.ndarray  # by link, like the next three
    lags: np.ndarray
    slopes: np.ndarray
    curves: np.ndarray  # what the link adds to its slope, at each point of its cause's grid
    grids: np.ndarray  # by variable, like the rest: rising values. Linear twins have none
    is_coarse: np.ndarray
    sums: np.ndarray  # in each of the data's windows, rising
    outcomes: np.ndarray  # in the same windows: the residual, or a coarse variable's value


def simulate(equations: Equations, length: int, rng: np.random.Generator) -> np.ndarray:
    """A series with dims (time, variable)."""
    past = int(equations.lags.max(initial=0))
    series = np.zeros((200 + 10 * past + length, len(equations.order)))
    _run(series, past, rng.random(series.shape), equations)
    return series[-length:]


def growth(equations: Equations) -> float:
    """The factor by which the slopes alone enlarge a disturbance each step: the spectral radius.

    Eigenvalues would take the cube of N τmax. Curves are bounded, so they cannot make it diverge.
    """
    variables, past = len(equations.order), int(equations.lags.max(initial=0))
    stretch, nothing = _STRETCH + 4 * past, np.zeros((variables, 1))
    quiet = equations._replace(
        grids=np.zeros((variables, 0)),
        is_coarse=np.zeros(variables, bool),
        sums=nothing,
        outcomes=nothing,
    )
    series = np.zeros((2 * stretch, variables))
    series[:past] = np.sin(np.arange(1.0, past * variables + 1) ** 2).reshape(past, variables)
    _run(series, past, np.zeros(series.shape), quiet)
    early, late = np.abs(series).reshape(2, 4, -1)[:, -1].max(axis=1)
    if not np.isfinite(late):
        return 2.0  # at least about that
    return float((late / early) ** (1 / stretch)) if late > 1e-200 else 0.0


@kernel
def _run(series: np.ndarray, first: int, chances: np.ndarray, equations: Equations) -> None:
    order, bounds, causes, lags, slopes, curves, grids, is_coarse, sums, outcomes = equations
    for t in range(first, len(series)):
        for place in range(len(order)):
            j, total = order[place], 0.0
            for link in range(bounds[place], bounds[place + 1]):
                value = series[t - lags[link], causes[link]]
                total += slopes[link] * value
                if grids.shape[1]:
                    total += _along(curves[link], grids[causes[link]], value)
            if is_coarse[j]:
                series[t, j] = outcomes[j, _alike(sums[j], total, chances[t, j])]
            else:
                series[t, j] = total + outcomes[j, int(chances[t, j] * outcomes.shape[1])]


@step
def _along(curve: np.ndarray, grid: np.ndarray, value: float) -> float:
    """Straight between the grid's points, and level beyond its ends."""
    above = _count_below(grid, value)
    if above == 0 or above == len(grid):
        return curve[min(above, len(grid) - 1)]
    part = (value - grid[above - 1]) / (grid[above] - grid[above - 1])
    return curve[above - 1] + part * (curve[above] - curve[above - 1])


@step
def _alike(sums: np.ndarray, total: float, chance: float) -> int:
    """One of the windows whose sum is nearest: of all that tie, and of at least √n."""
    at = min(_count_below(sums, total), len(sums) - 1)
    if at and total - sums[at - 1] < sums[at] - total:
        at -= 1
    low, high = _count_below(sums, sums[at] - TIED), _count_below(sums, sums[at] + TIED)
    lacking = max(int(len(sums) ** 0.5) - (high - low), 0) // 2
    low, high = max(low - lacking, 0), min(high + lacking, len(sums))
    return low + int(chance * (high - low))


@step
def _count_below(rising: np.ndarray, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
