"""`method="auto"` beside fixed choices, on series that break the methods' assumptions.

Usage: python benchmarks/auto.py [SAMPLES]
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter
from sklearn.metrics import average_precision_score, f1_score

import bagsim

VARIABLES, LINKS, LENGTH, BURN_IN = 8, 10, 3000, 100
SHAPE = (LENGTH, VARIABLES)
METHODS = ("pcmciplus", "boss", "auto")
Rng = np.random.Generator
Sample = tuple[np.ndarray, np.ndarray]  # a series, and which variable drives which


def smooth(values: np.ndarray, memory: float) -> np.ndarray:
    return lfilter([1], [1, -memory], values, axis=0)


def linear(
    rng: Rng,
    seen: Callable[[np.ndarray, Rng], np.ndarray] = lambda x, rng: x,
    noise: Callable[[Rng, tuple[int, int]], np.ndarray] = Rng.standard_normal,
    substeps: int = 1,
) -> Sample:
    """A random VAR(1), averaged over `substeps` and then `seen` through a fault."""
    pairs = np.transpose(np.triu_indices(VARIABLES, 1))
    truth = np.zeros((VARIABLES, VARIABLES), bool)
    truth[*rng.permutation(VARIABLES)[rng.choice(pairs, LINKS, replace=False)].T] = True
    slopes = truth * rng.uniform(0.2, 0.6, truth.shape) * rng.choice([-1, 1, 1], truth.shape)
    slopes += np.diag(rng.uniform(0.2, 0.9, VARIABLES))
    x = noise(rng, (LENGTH * substeps + BURN_IN, VARIABLES))
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ slopes
    x = x[BURN_IN:].reshape(LENGTH, substeps, VARIABLES).mean(axis=1)
    return seen(x / x.std(axis=0), rng), truth


def swelling(rng: Rng, shape: tuple[int, int]) -> np.ndarray:
    shared, own = (smooth(rng.normal(size=size), 0.98) for size in ((shape[0], 1), shape))
    return rng.standard_t(4, shape) * np.exp(0.15 * shared + 0.1 * own)


def seasons(x: np.ndarray, rng: Rng) -> np.ndarray:
    steps, (heights, phases, trends) = np.arange(LENGTH)[:, None], rng.random((3, VARIABLES))
    return x + 2 * heights * np.sin(steps / 16 + phases) + (6 * trends - 3) * steps / LENGTH


def rivers(rng: Rng) -> Sample:
    """Storms that all basins share, flowing down a tree of gauges, with 2% measurement error."""
    steps = 4 * LENGTH

    def storms() -> np.ndarray:
        return smooth((rng.random(steps) < 0.01) * rng.exponential(size=steps), 0.8)

    def stored(inflow: np.ndarray, memory: float) -> np.ndarray:
        return (1 - memory) * smooth(inflow, memory)

    shared, flow = storms(), np.full((steps, VARIABLES), 0.05)
    truth = np.zeros((VARIABLES, VARIABLES), bool)
    for i in range(VARIABLES):
        rain = np.roll(shared, rng.integers(4)) * np.exp(0.4 * smooth(rng.normal(size=steps), 0.9))
        flow[:, i] += stored(rain + storms() / 2, rng.uniform(0.85, 0.98)) * rng.lognormal(0, 0.7)
        if i + 1 < VARIABLES:
            truth[i, below := rng.integers(i + 1, min(i + 4, VARIABLES))] = True
            flow[:, below] += np.roll(stored(flow[:, i], rng.uniform(0.2, 0.8)), rng.integers(6))
    return flow.reshape(LENGTH, 4, VARIABLES).mean(axis=1) * rng.lognormal(0, 0.02, SHAPE), truth


FAULTS = {
    "none": linear,
    "heavy tails whose size swells": partial(linear, noise=swelling),
    "seen through exponentials": partial(
        linear, seen=lambda x, rng: np.exp(x * rng.uniform(0.3, 1.2, VARIABLES))
    ),
    "seen as counts": partial(linear, seen=lambda x, rng: rng.poisson(np.exp(1.5 + 0.8 * x))),
    "measurement noise": partial(
        linear, seen=lambda x, rng: rng.normal(x, rng.uniform(0.1, 0.7, VARIABLES))
    ),
    "spikes": partial(
        linear, seen=lambda x, rng: x + (rng.random(SHAPE) < 0.005) * rng.exponential(10, SHAPE)
    ),
    "means of four steps": partial(linear, substeps=4),
    "seasons and trends": partial(linear, seen=seasons),
    "rivers under shared storms": rivers,
}


def scores(sample: Sample, method: str) -> tuple[float, float]:
    """The average precision of the pairs' shares, and the F1 of those above a half."""
    series, truth = sample
    between = ~np.eye(VARIABLES, dtype=bool)
    shares = bagsim.discover(series, tau_max=2, method=method).pair_share.values[between]
    return average_precision_score(truth[between], shares), f1_score(truth[between], shares > 0.5)


def main(count: int) -> None:
    print("| fault | PCMCI+ | BOSS | `auto` |\n|---|---|---|---|")
    for fault, make in FAULTS.items():
        samples = [make(np.random.default_rng([1, seed])) for seed in range(count)]
        means = [np.mean([scores(one, method) for one in samples], axis=0) for method in METHODS]
        print(f"| {fault} | {' | '.join(f'{ap:.2f}, {f1:.2f}' for ap, f1 in means)} |", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(int(sys.argv[1]) if sys.argv[1:] else 20)
