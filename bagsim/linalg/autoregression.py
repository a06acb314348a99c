"""Regressions of each variable on the past of all, and their residuals, for the checks on a fit.

They share one Gram matrix. A lag that falls in a gap, or before the first step, counts as the mean.
"""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.linalg.gram import CHUNK, SMALLEST_PIVOT, Replica, new_replica
from bagsim.linalg.sweep import (
    STEPS,
    TARGET,
    Sweep,
    can_enter,
    clear,
    column_correlation,
    column_gain,
    has_room,
    is_in,
    load_sweep,
    new_sweep,
    residual,
    set_target,
    toggle,
)

LEAST_REACH = 12  # lags are searched up to twice tau_max, and at least to a year of months
MOST_WINDOWS, MOST_COLUMNS, FEWEST_WINDOWS = 4096, 3000, 20
WORTH_A_COLUMN = 4.0  # t², where there are too many columns to take all
OWN_LAGS = 3  # that `Sparse` reads
MOST_PARENTS = 24  # in a sparse regression


class Sparse(NamedTuple):
    """Each variable's regression on the few nodes that clearly matter. The first dim is its own."""

    residuals: np.ndarray  # (effect, window), given the lagged ones of those nodes
    # (effect, lag): an own lag's partial correlation, given own lag 1 and other variables' lags
    own: np.ndarray
    # (effect, 2): with own lag 2 given too, the ratio of its slope to that of lag 1, and the
    # partial correlation of lag 3
    third: np.ndarray
    # (effect, 2): given own lag 2 and the clear nodes at lag 0 as well, the effect's covariance
    # with its proxy over its own standard deviation, and the proxy's variance
    proxy: np.ndarray


class Autoregression:
    """Up to `MOST_WINDOWS` of a sample's windows, with lags up to `reach`."""

    def __init__(self, windows: Windows, reach: int) -> None:
        self.variables, self.reach = windows.variables, reach
        self.times = windows.times[:: -(-len(windows) // MOST_WINDOWS)]
        unknown = np.full((2 * reach, self.variables), np.nan)
        series = np.concatenate([unknown, windows.series])
        self.windows = Windows(series, self.times + len(unknown), reach)
        self._columns = self.variables * (reach + 1)
        self._clear = 2 * np.log(self._columns) + 1  # a t² that few nodes pass by chance
        self._replica, self._sweep = _loaded(self.windows, self._columns, len(self.times))

    @classmethod
    def of(cls, windows: Windows) -> "Autoregression | None":
        """Return one that reaches as far as it can, or None if that is too short."""
        reach = min(max(2 * windows.tau_max, LEAST_REACH), MOST_COLUMNS // windows.variables - 1)
        is_possible = reach >= max(windows.tau_max, OWN_LAGS) and len(windows) >= FEWEST_WINDOWS
        return cls(windows, reach) if is_possible else None

    def __len__(self) -> int:
        return len(self.times)

    @property
    def gram(self) -> np.ndarray:
        """The covariances of the standardised nodes."""
        return self._sweep.gram[: self._columns, : self._columns]

    def beyond(self, tau_max: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Given lags 1 to tau_max, return each variable's best longer lag.

        That is its partial R², its node, and how many columns were given.
        """
        explained, nodes, taken = np.zeros(self.variables), *np.zeros((2, self.variables), int)
        _scan(explained, nodes, taken, self._sweep, tau_max, len(self))
        return explained, nodes, taken

    def residual_pair(self, tau_max: int, effect: int, node: int) -> np.ndarray:
        """Return the residuals of an effect and of a longer lag, given lags 1 to tau_max.

        The effect is given only those that clearly matter. Otherwise an extreme window would leak
        into all the residuals of both, and make them alike.
        """
        pair = np.zeros((2, len(self)))
        _pair(pair, self._sweep, self._replica, self.variables, tau_max, effect, node, self._clear)
        return pair

    def sparse(self, proxies: np.ndarray) -> Sparse:
        """Select each variable's nodes stepwise.

        Row j of `proxies` has the weights of a sum of other variables' nodes, for effect j.
        """
        widths = len(self), self.reach + 1, 2, 2
        found = Sparse(*(np.zeros((self.variables, width)) for width in widths))
        _select(*found, proxies.copy(), self._sweep, self._replica, self._clear)
        return found


def graph_fit(windows: Windows, is_parent: np.ndarray) -> np.ndarray:
    """Regress each effect on its parents, which have dims (alpha, cause, effect, lag).

    Returns the share of variance that is explained and the residuals' lag-1 autocorrelation, with
    dims (2, alpha, effect).
    """
    columns = windows.variables * (windows.tau_max + 1)
    by_effect = is_parent.transpose(0, 2, 3, 1).reshape(-1, columns).copy()
    replica, sweep = _loaded(windows, columns, int(by_effect.sum(axis=1).max()))
    found = np.zeros((2, len(by_effect)))
    _fit(found, by_effect, sweep, replica, windows.variables, np.zeros(len(windows)))
    return found.reshape(2, -1, windows.variables)


def _loaded(windows: Windows, columns: int, rank: int) -> tuple[Replica, Sweep]:
    replica = new_replica(windows.table, windows.rows, columns, np.zeros(1, bool))
    sweep = new_sweep(columns, rank)
    _load(sweep, replica, np.ones(len(windows), np.int32))
    return replica, sweep


@kernel
def _load(sweep: Sweep, replica: Replica, weights: np.ndarray) -> None:
    load_sweep(borrow(sweep), borrow(replica), weights)


@kernel
def _scan(
    explained: np.ndarray,
    nodes: np.ndarray,
    taken: np.ndarray,
    sweep: Sweep,
    tau_max: int,
    windows: int,
) -> None:
    variables, view = len(nodes), borrow(sweep)
    beyond = variables * (tau_max + 1)
    for j in range(variables):
        if j and 2 * variables * tau_max <= windows:  # all have the same columns
            set_target(view, j)
            taken[j] = taken[0]
        else:
            taken[j] = _regress(view, j, variables, beyond, windows)
        nodes[j], explained[j] = _best(view, beyond, len(view.turns))


@kernel
def _pair(
    out: np.ndarray,
    sweep: Sweep,
    replica: Replica,
    variables: int,
    tau_max: int,
    effect: int,
    node: int,
    least: float,
) -> None:
    view, sample, beyond = borrow(sweep), borrow(replica), variables * (tau_max + 1)
    _regress(view, effect, variables, beyond, out.shape[1])
    set_target(view, node)
    _residuals(out[1], view, sample)
    clear(view, effect)
    _add_clear(view, variables, beyond, out.shape[1], least)
    _residuals(out[0], view, sample)


@kernel
def _select(
    residuals: np.ndarray,
    own: np.ndarray,
    third: np.ndarray,
    proxy: np.ndarray,
    proxies: np.ndarray,
    sweep: Sweep,
    replica: Replica,
    least: float,
) -> None:
    (variables, windows), view, sample = residuals.shape, borrow(sweep), borrow(replica)
    for j in range(variables):
        clear(view, j)
        if can_enter(view, variables + j):
            toggle(view, variables + j)
        _add_clear(view, variables, len(view.turns), windows, least)
        _residuals(residuals[j], view, sample)
        for lag in range(2, own.shape[1]):
            if is_in(view, lag * variables + j) and has_room(view):
                toggle(view, lag * variables + j)
        for lag in range(1, own.shape[1]):
            own[j, lag] = column_correlation(view, lag * variables + j, SMALLEST_PIVOT)
        if can_enter(view, 2 * variables + j) and has_room(view):
            toggle(view, 2 * variables + j)
            third[j, 0] = _slope(view, 2 * variables + j) / _slope(view, variables + j)
            third[j, 1] = column_correlation(view, 3 * variables + j, SMALLEST_PIVOT)
        _add_clear(view, 0, len(view.turns), windows, least)
        proxy[j, 0], proxy[j, 1] = _partial_sum(view, proxies[j])


@kernel
def _fit(
    out: np.ndarray,
    is_parent: np.ndarray,
    sweep: Sweep,
    replica: Replica,
    variables: int,
    noise: np.ndarray,
) -> None:
    view, sample = borrow(sweep), borrow(replica)
    for k in range(len(is_parent)):
        clear(view, k % variables)
        variance = residual(view)
        for node in range(is_parent.shape[1]):
            if is_parent[k, node] and can_enter(view, node):
                toggle(view, node)
        out[0, k] = min(1 - residual(view) / variance, 1.0)
        _residuals(noise, view, sample)
        products, pairs = 0.0, 0
        for w in range(1, len(noise)):
            if sample.rows[w - 1] == sample.rows[w] + np.uint64(variables):  # one step apart
                products += noise[w - 1] * noise[w]
                pairs += 1
        is_left = residual(view) > SMALLEST_PIVOT
        out[1, k] = products / pairs / residual(view) if is_left else np.nan


@step
def _regress(sweep: Sweep, target: int, first: int, end: int, windows: int) -> int:
    """On those columns, or on the best of them if they are too many. Returns how many it took."""
    clear(sweep, target)
    taken, takes_all = 0, 2 * (end - first) <= windows
    for column in range(first, min(end, first + windows // 2)):
        if not takes_all:
            column, share = _best(sweep, first, end)
            if share * (windows - taken) < WORTH_A_COLUMN:
                break
        if can_enter(sweep, column):
            toggle(sweep, column)
            taken += 1
    return taken


@step
def _add_clear(sweep: Sweep, first: int, end: int, windows: int, least: float) -> None:
    """Add the best of those columns one by one, as long as its t² is at least `least`."""
    for _ in range(min(MOST_PARENTS, windows // 8)):
        column, share = _best(sweep, first, end)
        if share * windows < least or not has_room(sweep):
            break
        toggle(sweep, column)


@step
def _best(sweep: Sweep, first: int, end: int) -> tuple[int, float]:
    """The column that would explain most of the residual, and the share that it would."""
    best, most = first, 0.0
    if residual(sweep) <= SMALLEST_PIVOT:
        return best, most
    for column in range(first, end):
        if can_enter(sweep, column) and column != sweep.counts[TARGET]:
            gain = column_gain(sweep, column)
            if gain > most:
                best, most = column, gain
    return best, min(most / residual(sweep), 1.0)


@step
def _partial_sum(sweep: Sweep, weights: np.ndarray) -> tuple[float, float]:
    """As `Sparse.proxy`. The weights of columns that are in are set to 0."""
    covariance = variance = 0.0
    for a in range(len(weights)):
        weights[a] *= not is_in(sweep, a)
    for a in range(len(weights)):
        covariance += weights[a] * sweep.target[0, a]
        for b in range(len(weights) if weights[a] else 0):
            variance += weights[a] * weights[b] * sweep.gram[a, b]
    for at in range(sweep.counts[STEPS]):
        shared = 0.0
        for a in range(len(weights)):
            shared += weights[a] * sweep.updates[at, a]
        variance -= sweep.scales[at] * shared * shared
    if residual(sweep) <= SMALLEST_PIVOT:
        return 0.0, 0.0
    return covariance / np.sqrt(residual(sweep)), max(variance, 0.0)


@step
def _slope(sweep: Sweep, column: int) -> float:
    """Of a column that is in. Going in and out again negates its row."""
    return -sweep.target[0, column] if sweep.turns[column] & 2 else sweep.target[0, column]


@step
def _residuals(out: np.ndarray, sweep: Sweep, replica: Replica) -> None:
    """Write the target's residual in each window."""
    table, rows, means = replica.table, replica.rows, replica.panel[CHUNK]
    for w in range(len(out)):
        out[w] = 0.0
    for column in range(len(sweep.turns)):
        if is_in(sweep, column) or column == sweep.counts[TARGET]:
            slope = -_slope(sweep, column) if is_in(sweep, column) else 1.0
            for w in range(len(out)):
                out[w] += slope * (table[rows[w], np.uint64(column)] - means[column])
