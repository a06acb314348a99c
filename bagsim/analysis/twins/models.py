"""A twin as a model: its equations, simulating them, and fitting them to the data.

BOSS finds the graph in a replica, and least squares on all windows gives the coefficients. All
values are standardised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.knowledge import Assumptions
from bagsim.discovery.methods import BOSS
from bagsim.discovery.records import IndependenceRecord
from bagsim.edges import BACKWARD, FORWARD, NONE
from bagsim.errors import BudgetError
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


GRAPH_ALPHA = 0.001  # a replica's repeats let weaker links in too, as real systems have them
CURVE_ALPHA = 0.01  # of the test that lets a link bend
STABLE = 0.999  # the spectral radius that an unstable twin is shrunk to
COARSE = 0.1  # a variable is coarse if one value fills this share of the windows
GRID_POINTS = 64


@dataclass(frozen=True)
class Twin:
    equations: Equations
    linked: np.ndarray  # its true adjacencies, with dims (cause, effect, lag)
    growth: float  # before any damping
    pairs: np.ndarray  # whether the cause acts on the effect at any lag: (cause, effect)

    def sample(self, like: Windows, rng: np.random.Generator) -> Windows:
        """A series in the data's units, with the data's windows, and so its gaps and masks."""
        seen = like.series[like.times]
        unit = np.abs(seen).max(axis=0)  # keeps squares finite
        centre, spread = (seen / unit).mean(axis=0), (seen / unit).std(axis=0)
        series = (centre + spread * simulate(self.equations, len(like.series), rng)) * unit
        return Windows(series, like.times, like.tau_max)


class _Regression(NamedTuple):
    """One variable on its parents."""

    slopes: np.ndarray  # by parent, like `curves`
    curves: np.ndarray
    parents: np.ndarray  # (window, parent)
    bent: np.ndarray  # by window: what the curves add
    residuals: np.ndarray


class Fitter:
    """Twins of one sample. They are linear or additive, as the terms of `test` are."""

    def __init__(self, windows: Windows, test: IndependenceRecord, known: Assumptions | None):
        assert test.terms
        self.windows, terms = windows, test.terms(windows)
        self._used = terms.used
        self._columns = terms.windows.standardised[::-1].reshape(-1, windows.variables, terms.width)
        self._values = self._columns[windows.times, :, 0].T
        rising = windows.times[np.argsort(self._values, axis=1)]
        points = np.linspace(0, len(windows) - 1, GRID_POINTS * (terms.width > 1)).astype(int)
        self._grids = self._columns[rising[:, points], np.arange(windows.variables)[:, None]]
        commonest = [np.unique(row, return_counts=True)[1].max() for row in self._values]
        self.is_coarse = np.array(commonest) >= COARSE * len(windows)
        # By its record: an installed plug-in may have taken the name.
        method = Method(BOSS.name, test.name, assumptions=known)
        self._engine = BOSS.engines[0].build(method, test, windows, np.zeros(1, bool))

    def fit(self, weights: np.ndarray, rng: np.random.Generator) -> tuple[Twin, np.ndarray]:
        """The twin with one replica's graph, and its residuals with dims (variable, window)."""
        batch = self._engine(weights[None], [GRAPH_ALPHA], np.zeros(1, np.uint64))
        if batch.failures:
            raise BudgetError("The graph is too dense to fit twins to. Use fewer variables.")
        graph = batch.graphs[0, 0]
        order = causal_order(graph[..., 0], rng)
        rank, is_parent = np.argsort(order), graph != NONE
        is_parent[..., 0] &= rank[:, None] < rank
        places, causes, lags = np.nonzero(is_parent.swapaxes(0, 1)[order])
        bounds = np.searchsorted(places, np.arange(len(order) + 1))
        own = [slice(bounds[place], bounds[place + 1]) for place in rank]
        fits = [self._regress(j, causes[links], lags[links]) for j, links in enumerate(own)]
        residuals = np.array([fit.residuals for fit in fits])
        equations = Equations(
            order,
            bounds,
            np.array(causes),
            np.array(lags),
            slopes=np.concatenate([fits[j].slopes for j in order]),
            curves=np.concatenate([fits[j].curves for j in order]),
            grids=np.array(self._grids[..., 0], order="C"),
            is_coarse=self.is_coarse,
            sums=np.zeros(residuals.shape),
            outcomes=residuals.copy(),
        )
        undamped = damp(equations)
        for j in np.flatnonzero(self.is_coarse):
            sums = fits[j].parents @ equations.slopes[own[j]] + fits[j].bent
            rising = np.argsort(sums, kind="stable")
            equations.sums[j], equations.outcomes[j] = sums[rising], self._values[j, rising]
        return Twin(equations, graph != NONE, undamped, is_parent.any(axis=-1)), residuals

    def _regress(self, j: int, causes: np.ndarray, lags: np.ndarray) -> _Regression:
        columns = self._columns[self.windows.times[:, None] - lags, causes]
        kept = np.arange(columns.shape[2]) < self._used[causes, None]
        if kept[:, 1:].any():
            kept[~_bends(columns, kept, self._values[j]), 1:] = False
        weights = np.zeros(kept.shape)
        weights[kept], residuals = _least_squares(columns[:, kept], self._values[j])
        return _Regression(
            slopes=weights[:, 0],
            curves=np.einsum("pgk,pk->pg", self._grids[causes, :, 1:], weights[:, 1:]),
            parents=columns[..., 0],
            bent=np.einsum("wpk,pk->w", columns[..., 1:], weights[:, 1:]),
            residuals=residuals,
        )


def _least_squares(columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the residuals. The values have a mean of 0."""
    centred = columns - columns.mean(axis=0)
    coefficients = np.linalg.lstsq(centred, values, rcond=1e-7)[0]
    return coefficients, values - centred @ coefficients


def _bends(columns: np.ndarray, kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By parent: whether the fit is clearly worse without its columns beyond the first."""
    full = np.square(_least_squares(columns[:, kept], values)[1]).sum()
    bends = np.zeros(len(kept), bool)
    for parent in np.flatnonzero(kept[:, 1]):
        fewer = kept.copy()
        fewer[parent, 1:] = False
        loss = np.square(_least_squares(columns[:, fewer], values)[1]).sum() - full
        limit = chdtri(kept[parent, 1:].sum(), CURVE_ALPHA)
        bends[parent] = loss * (len(values) - kept.sum() - 1) > limit * full
    return bends


def causal_order(edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random order that keeps the lag-0 arrows and adds no collider (Dor and Tarsi 1992)."""
    left, order = rng.permutation(len(edges)).tolist(), list[int]()
    while left:
        among = edges[np.ix_(left, left)]
        sinks = np.flatnonzero(~(among == FORWARD).any(axis=1)).tolist() or [0]
        last = next((k for k in sinks if _adds_no_collider(among, k)), sinks[0])
        order.insert(0, left.pop(last))
    return np.array(order)


def _adds_no_collider(edges: np.ndarray, k: int) -> bool:
    """Whether each neighbour by an open edge is adjacent to all of k's other neighbours."""
    near = edges[k] != NONE
    return all(
        np.count_nonzero(edges[i, near]) == near.sum() - 1
        for i in np.flatnonzero(near & (edges[k] != BACKWARD))
    )


def damp(equations: Equations) -> float:
    """Shrink the slopes in place until they are stable. Returns the growth that they had."""
    first = now = growth(equations)
    while now > (1 + STABLE) / 2:
        equations.slopes[:] *= (STABLE / now) ** equations.lags  # scales every root alike
        now = growth(equations)
    return first
