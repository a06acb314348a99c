"""Running a base method on replicas and counting their votes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bagsim.analysis.draws import Resampling, replica_seeds
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, new_engine
from bagsim.discovery.engine import Batch, Method
from bagsim.jit import kernel

BATCH_BYTES = 4 << 20


@dataclass(frozen=True)
class Tally:
    """A `Batch` summed over its replicas. An α that failed in any replica has no votes."""

    votes: np.ndarray  # (alpha, cause, effect, lag, edge)
    seconds: np.ndarray
    degenerate: np.ndarray
    failures: dict[int, Exception]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.votes + other.votes,
            self.seconds + other.seconds,
            self.degenerate + other.degenerate,
            self.failures | other.failures,
        )


class Voter:
    """A base method on one sample, for one thread."""

    def __init__(
        self, method: Method, windows: Windows, seed: np.random.SeedSequence, stop: np.ndarray
    ) -> None:
        self._method, self._windows, self._seed = method, windows, seed
        self._engine = new_engine(method, windows, stop)

    def base(self, alphas: Sequence[float]) -> Batch:
        """The graphs of the sample as it is."""
        weights = np.ones((1, len(self._windows)), np.int32)
        return self._engine(weights, alphas, replica_seeds(self._seed, range(-1, 0)))

    def vote(self, resampling: Resampling, replicas: range, alphas: Sequence[float]) -> Tally:
        shape = (len(alphas), *self._windows.graph_shape, choose(self._method).method.edges)
        tally = Tally(
            np.zeros(shape, np.int32), np.zeros(len(alphas)), np.zeros(len(alphas), int), {}
        )
        step = batch_size(self._method, self._windows, len(alphas))
        for first in range(0, len(replicas), step):
            live = [a for a in range(len(alphas)) if a not in tally.failures]
            if not live:
                break
            seeds = replica_seeds(self._seed, replicas[first : first + step])
            weights = resampling.weights(len(self._windows), seeds)
            _add(tally, live, self._engine(weights, [alphas[a] for a in live], seeds))
        tally.votes[list(tally.failures)] = 0
        return tally


def warm_up(method: Method, resampling: Resampling) -> None:
    """Compile or load what the method needs, on this thread, by running it on a tiny sample."""
    windows = Windows.of(np.random.default_rng(0).random((60, 2)), tau_max=1)
    plain = Method(method.name, method.test, method.engine, method.test_options)
    voter = Voter(plain, windows, np.random.SeedSequence(0), np.zeros(1, bool))
    voter.vote(Resampling.checked({"resampling": resampling.resampling}), range(1), [0.01])


def batch_size(method: Method, windows: Windows, alphas: int) -> int:
    """Replicas at a time: enough to hide Python's overhead, few enough to keep memory flat."""
    if not choose(method, windows.graph_shape).engine.releases_gil:
        return 1
    return max(1, BATCH_BYTES // (alphas * math.prod(windows.graph_shape) + 4 * len(windows)))


def _add(tally: Tally, live: list[int], batch: Batch) -> None:
    tally.seconds[live] += batch.seconds
    tally.degenerate[live] += batch.degenerate
    for place, a in enumerate(live):
        if place in batch.failures:
            tally.failures[a] = batch.failures[place]
        else:
            count_votes(tally.votes[a], batch.graphs[:, place])


def count_votes(votes: np.ndarray, graphs: np.ndarray) -> None:
    """Add coded graphs with dims (replica, cause, effect, lag) to their counts."""
    flat = np.ascontiguousarray(graphs, np.uint8).reshape(len(graphs), -1)
    if flat.max() >= votes.shape[-1]:
        raise ValueError(f"edge code {flat.max()} is not one that this method can return")
    _count(votes.reshape(-1, votes.shape[-1]), flat)


@kernel
def _count(votes: np.ndarray, graphs: np.ndarray) -> None:
    for replica in range(len(graphs)):
        for link in range(len(votes)):
            votes[link, graphs[replica, link]] += 1
