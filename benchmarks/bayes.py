"""What a default call of the method bayes costs, by variables and by length.

Usage: python benchmarks/bayes.py [MODELS]
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import bagsim

SIZES = ((5, 200), (20, 200), (5, 500), (5, 5000))  # N and T
discover = partial(bagsim.discover, tau_max=5, workers=1)


def seconds(series: np.ndarray, **options: object) -> float:
    began = time.process_time()
    discover(series, **options)
    return time.process_time() - began


def megabytes(series: np.ndarray) -> float:
    """The peak of what one chain allocates. Its kernels allocate nothing themselves."""
    tracemalloc.start()
    discover(series, method="bayes", replicas=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def costs(variables: int, length: int, seed: int) -> list[float]:
    series = bagsim.random_model(variables=variables, seed=seed).simulate(length)
    twins = seconds(series, method="boss", probability=True) if length == 200 else np.nan
    return [seconds(series, method="bayes"), twins, megabytes(series) if seed == 0 else np.nan]


def main(models: int) -> None:
    costs(3, 200, 0)  # loads the kernels
    print(f"Mean CPU time on {models} models, τmax = 5, B = 100\n")
    print("| N | T | bayes | BOSS with probability | memory |\n|---|---|---|---|---|")
    for size in SIZES:
        found = np.array([costs(*size, seed) for seed in range(models)])
        bayes, twins = (f"{s:.2f} s" * bool(s > 0) for s in found[:, :2].mean(axis=0))
        print(f"| {size[0]} | {size[1]:,} | {bayes} | {twins} | {found[0, 2]:.1f} MB |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 3)
