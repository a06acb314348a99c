"""Time LPCMCI and GPDC beside tigramite, on the same replicas and one core, and the true PAG.

Usage: python benchmarks/methods.py [LENGTH]
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before threads are limited)
from threadpoolctl import threadpool_limits

from bagsim import random_model
from bagsim.bagging.draws import Resampling
from bagsim.discovery.batch import Method
from bagsim.discovery.methods import new_engine
from bagsim.discovery.windows import Windows

VARIABLES, LENGTH, TAU_MAX, ALPHA = 5, 200, 5, 0.01

# Each case: the method, the models' parameters, and how many models give one replica each.
CASES = {
    "LPCMCI, ParCorr": (Method("lpcmci"), {"observed": 0.7}, 5),
    "PCMCI+, GPDC": (Method(test="gpdc"), {"nonlinear": 0.5}, 3),
}


def replica_seconds(method: Method, windows: Windows, seed: int) -> float:
    seeds = np.array([seed], np.uint64)
    weights = Resampling().weights(len(windows), seeds)
    began = time.process_time()
    batch = new_engine(method, windows, np.zeros(1, bool))(weights, [ALPHA], seeds)
    for failure in batch.failures.values():
        raise failure
    return time.process_time() - began


def mean_seconds(method: Method, samples: list[Windows]) -> float:
    # Two variables over as many windows loads the code, and GPDC's null.
    first = samples[0]
    replica_seconds(method, Windows(first.series[:, :2], first.times, 2), 0)
    return np.mean([replica_seconds(method, windows, seed) for seed, windows in enumerate(samples)])


def pag_seconds(seed: int) -> float:
    model = random_model(variables=VARIABLES, observed=0.7, draw="grid", seed=seed)
    began = time.process_time()
    model.graph(TAU_MAX)
    return time.process_time() - began


def main(length: int) -> None:
    print(f"One replica at N = {VARIABLES}, T = {length}, τmax = {TAU_MAX}, α = {ALPHA}\n")
    print("| method | models | tigramite | bagsim | ratio |\n|---|---|---|---|---|")
    for name, (method, parameters, count) in CASES.items():
        models = [
            random_model(variables=VARIABLES, draw="grid", seed=seed, **parameters)
            for seed in range(count)
        ]
        samples = [Windows.of(model.simulate(length), TAU_MAX) for model in models]
        theirs = mean_seconds(replace(method, engine="tigramite"), samples)
        ours = mean_seconds(method, samples)
        print(f"| {name} | {count} | {theirs:.1f} s | {ours:.2f} s | {theirs / ours:.1f} |")
    pags = [pag_seconds(seed) for seed in range(51)][1:]  # the first pays for imports
    print(f"\nThe true PAG of 50 models: {np.mean(pags):.3f} s each, at most {max(pags):.3f} s")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn")  # its fits stop at their bounds
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else LENGTH)
