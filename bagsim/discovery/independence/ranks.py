"""RobustParCorr: partial correlation, after each node's values in a replica are made Gaussian.

A value's *normal score* is the Gaussian quantile of the share of the replica's windows in which
the node is at most that large. So ties and repeated windows all take their highest rank, as in
tigramite. The scores are written over the table that ParCorr's engines read, before each replica,
so this test needs no search of its own to be compiled.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from bagsim.data.windows import SLACK, Windows
from bagsim.discovery.engine import Batch, Engine
from bagsim.discovery.independence import parcorr
from bagsim.edges import NONE
from bagsim.jit import kernel
from bagsim.jit.control import nanoseconds

HIGHEST_SHARE = 1 - 1e-5  # stands for 1, whose quantile is infinite. It is tigramite's value


class ScoredWindows(Windows):
    """Windows whose `table` has a row for each, since a value's score differs from lag to lag."""

    @cached_property
    def table(self) -> np.ndarray:
        """A view, like that of any windows, so that the same machine code reads both."""
        return np.zeros((len(self) + 1, self.nodes + SLACK + 1))[:, :-1]

    @cached_property
    def rows(self) -> np.ndarray:
        return np.arange(len(self))

    @property
    def standardised(self) -> np.ndarray:
        """Only a stand-in: scores form no series, and `compiled_test` reads none."""
        return np.zeros(self.series.shape)


def on_normal_scores(
    build: Callable[[Windows], Engine], windows: Windows, lags: int, as_tigramite: bool = True
) -> Engine:
    """Return an engine that runs `build`'s on each replica's scores of the first `lags` lags.

    tigramite gives the largest value a score of 4.3, which is a wild value in a short replica. So
    only the methods that it has too are scored `as_tigramite`.
    """
    scored = ScoredWindows(windows.series, windows.times, windows.tau_max)
    engine, (order, is_lower) = build(scored), _falling_order(windows, lags)

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        weights = np.ascontiguousarray(weights, np.int32)
        batch = Batch.empty(len(weights), len(alphas), windows.graph_shape)
        live, live_alphas = np.arange(len(alphas)), alphas
        for r, size in enumerate(weights.sum(axis=1).tolist()):
            scores = _scores(size, as_tigramite)
            seconds = _write_scores(scored.table, order, is_lower, weights[r], scores)
            one = engine(weights[r : r + 1], live_alphas, seeds[r : r + 1])
            batch.graphs[r, live] = one.graphs[0]
            batch.seconds[live] += one.seconds + seconds
            batch.degenerate[live] += one.degenerate
            if one.failures:
                batch.failures.update({int(live[a]): why for a, why in one.failures.items()})
                live = np.delete(live, list(one.failures))
                if not (live_alphas := [alphas[int(a)] for a in live]):
                    break
        batch.graphs[:, list(batch.failures)] = NONE
        return batch

    return run


def compiled_test(windows: Windows, pool: int, stop: np.ndarray) -> parcorr.ParCorr:
    """ParCorr, kept from taking the longest lags from the series itself."""
    test = parcorr.compiled_test(windows, pool, stop)
    return test._replace(long_lags=test.long_lags._replace(worth=0))


def _falling_order(windows: Windows, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """By node: the windows from its largest value down, and whether each is below the last."""
    shape = lags * windows.variables, len(windows)
    order, is_lower = np.zeros(shape, np.uint32), np.zeros(shape, bool)
    for lag in range(lags):
        nodes = slice(lag * windows.variables, (lag + 1) * windows.variables)
        values = windows.series[windows.times - lag].T
        order[nodes] = np.argsort(values)[:, ::-1]
        falling = np.take_along_axis(values, order[nodes], axis=1)
        is_lower[nodes, 1:] = falling[:, 1:] < falling[:, :-1]
    return order, is_lower


@lru_cache(maxsize=16)
def _scores(size: int, as_tigramite: bool) -> np.ndarray:
    """The normal score of each rank from 0, which no window of the replica has, to `size`."""
    if not as_tigramite:
        return np.concatenate([[0.0], ndtri(np.arange(1, size + 1) / (size + 1))])
    return np.concatenate([[0.0], ndtri(np.arange(1, size) / size), [ndtri(HIGHEST_SHARE)]])


@kernel
def _write_scores(
    table: np.ndarray,
    order: np.ndarray,
    is_lower: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
) -> float:
    """Return the seconds that it took. Windows that the replica lacks share the last row."""
    began, spare = nanoseconds(), np.uint32(len(weights))
    for node in range(len(order)):
        rank = left = len(scores) - 1
        for place in range(len(weights)):
            w = order[node, place]
            rank = left if is_lower[node, place] else rank
            table[w if weights[w] else spare, node] = scores[np.uint64(rank)]
            left -= weights[w]
    return (nanoseconds() - began) * 1e-9
