"""How the time and memory of `discover` grow with N, for the whole graph and for one target.

Each row runs in a process of its own, on one core. Usage: python benchmarks/wide.py
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bagsim
from bagsim.data.windows import Windows

LENGTH, OPTIONS = 1000, {"tau_max": 2, "replicas": 100, "alpha": 1e-4, "workers": 1}
VARIABLES = (10, 30, 100, 300, 1000, 2000)
WIDEST_WHOLE = 1000


def series(variables: int) -> np.ndarray:
    """Each variable has memory, and one cause at lag 1."""
    rng = np.random.default_rng(0)
    values, causes = rng.normal(size=(LENGTH, variables)), rng.permutation(variables)
    for t in range(1, LENGTH):
        values[t] += 0.5 * values[t - 1] + 0.3 * values[t - 1, causes]
    return values


def measure(variables: int, **options: Any) -> str:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        bagsim.discover(series(5), **OPTIONS, **options)
        values, began = series(variables), time.process_time()
        bagsim.discover(values, **OPTIONS, **options)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{seconds:.3g} s | {peak / 1e6:.1f} GB"


def gram_seconds(variables: int, tau_max: int) -> float:
    """The time that BLAS takes for the Gram matrix of all of a window's nodes."""
    windows, times = Windows.of(series(variables), tau_max), []
    nodes = windows.table[windows.rows, : windows.nodes]
    with threadpool_limits(1):
        for _ in range(5):
            began = time.process_time()
            nodes.T @ nodes
            times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    print("| N | the whole graph | memory | one target | memory |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for count in VARIABLES:
            whole = pool.submit(measure, count).result() if count <= WIDEST_WHOLE else "|"
            one = pool.submit(measure, count, targets="X0").result()
            print(f"| {count:,} | {whole} | {one} |", flush=True)
    print(f"\nThe Gram matrix at N = 300 and τmax = 3: {gram_seconds(300, 3) * 1e3:.0f} ms")
