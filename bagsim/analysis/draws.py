"""The compiled draws behind `resampling.py`. A replica follows from its seed alone."""

import numpy as np

from bagsim.jit import inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def replica_seeds(sample: np.random.SeedSequence, replicas: range) -> np.ndarray:
    """Return a seed for each replica: the outputs of SplitMix64 at those positions.

    A numpy generator for each replica would cost half as much as a whole run of PCMCI+.
    """
    positions = np.arange(replicas.start + 1, replicas.stop + 1, dtype=np.uint64)
    return _mix(sample.generate_state(1, np.uint64) + _GOLDEN * positions)


def chain_seeds(sample: np.random.SeedSequence, replicas: range, length: int) -> np.ndarray:
    """Return a seed for each draw, when `length` draws in a row come from one Markov chain.

    A seed's quotient by `length` is the chain's own seed, and the remainder its place in the chain.
    """
    chains, places = np.divmod(np.arange(replicas.start, replicas.stop), length)
    first = replicas.start // length
    of_chains = replica_seeds(sample, range(first, -(-replicas.stop // length))) >> np.uint64(16)
    return of_chains[chains - first] * np.uint64(length) + places.astype(np.uint64)


@inlined
def _mix(state: np.ndarray) -> np.ndarray:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def random_below(limit: int, seed: np.ndarray, position: int) -> int:
    """Return a uniform integer in range(limit), from that position of the seed's stream."""
    bits = _mix(seed + _GOLDEN * np.uint64(position + 1)) >> np.uint64(11)
    return int(np.int64(bits) * 2.0**-53 * limit)


@kernel
def bootstrap(weights: np.ndarray, seeds: np.ndarray, setting: None) -> None:
    """Draw windows with replacement. A loop of its own lets the random numbers vectorise."""
    windows = weights.shape[1]
    drawn = np.empty(windows, np.uint32)
    for replica in range(len(seeds)):
        for position in range(windows):
            drawn[position] = random_below(windows, seeds[replica], position)
        for window in drawn:
            weights[replica, window] += 1


@kernel
def moving_blocks(weights: np.ndarray, seeds: np.ndarray, length: int) -> None:
    """Draw runs of `length` windows with replacement, the last one cut to fit."""
    windows = weights.shape[1]
    for replica in range(len(seeds)):
        for drawn in range(0, windows, length):
            first = random_below(windows - length + 1, seeds[replica], drawn)
            for window in range(first, first + min(length, windows - drawn)):
                weights[replica, window] += 1


@kernel
def subsample(weights: np.ndarray, seeds: np.ndarray, size: int) -> None:
    """Draw `size` windows without replacement, by Floyd's algorithm."""
    windows = weights.shape[1]
    for replica in range(len(seeds)):
        for last in range(windows - size, windows):
            window = random_below(last + 1, seeds[replica], last)
            weights[replica, last if weights[replica, window] else window] = 1
