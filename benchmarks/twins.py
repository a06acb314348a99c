"""What `probability`, `alpha="auto"` and the check of tau_max cost, against the plain call.

Usage: python benchmarks/twins.py [MODELS]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.lags import links_beyond

LENGTH, TAU_MAX, MODELS = 200, 5, 3


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - began) / repeats


def costs(variables: int, seed: int) -> list[float]:
    series = bagsim.random_model(variables=variables, seed=seed).simulate(LENGTH)
    plain = partial(bagsim.discover, series, tau_max=TAU_MAX, workers=1)
    plain()
    return [
        seconds(plain, 3),
        seconds(partial(plain, probability=True)),
        seconds(partial(plain, alpha="auto")) if variables <= 10 else np.nan,  # dense at high α
        seconds(partial(links_beyond, Windows.of(series, TAU_MAX)), 3),
    ]


def main(models: int) -> None:
    costs(3, 0)  # loads the kernels
    print(f"CPU time on {models} models, T = {LENGTH}, τmax = {TAU_MAX}, B = 100\n")
    print("| N | plain | probability | auto | the τmax check |\n|---|---|---|---|---|")
    for variables in (5, 10, 20):
        plain, chance, auto, check = np.mean([costs(variables, s) for s in range(models)], axis=0)
        ratios = f"{chance / plain:.0f} × | {auto / plain:.0f} × | {check / (plain - check):.1%}"
        ratios = ratios.replace("nan ×", "")
        print(f"| {variables} | {1000 * plain:.0f} ms | {ratios} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else MODELS)
