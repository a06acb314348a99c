"""Time PCMCI, VAR, BOSS and the spline test through `bagsim.discover`, on one core.

Each is set beside PCMCI+ or its own linear form, PCMCI beside tigramite, and BOSS beside
causal-learn's on the table of lagged columns.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from causallearn.search.PermutationBased.BOSS import boss
from threadpoolctl import threadpool_limits

import bagsim

TAU_MAX = 5
SIZES = ((10, 200, 200, 6), (40, 500, 25, 2))  # N, T, B and models
FEW = 2  # replicas of a spline search at N = 40
TESTS = ("parcorr", "spline")
RUNS = [
    *product(("pcmciplus", "pc", "pcmci"), TESTS, [0.01]),
    ("var", "parcorr", 0.01),
    *product(["boss"], TESTS, (0.01, 0.001, 0.0001)),  # its time grows with its false parents
]
ONLY_SMALL = [*product(["pc"], TESTS, [0.01]), ("boss", "spline", 0.01), ("boss", "spline", 0.001)]


def seconds(run: Callable[[], object]) -> float:
    """CPU time: the least of five runs, or of those that begin within half a second."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.5:
        began = time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def samples(variables: int, length: int, models: int) -> list[np.ndarray]:
    drawn = (bagsim.random_model(variables=variables, seed=seed) for seed in range(models))
    return [model.simulate(length, seed) for seed, model in enumerate(drawn)]


def replica_seconds(
    series: np.ndarray, replicas: int, method: str, test: str = "parcorr", alpha: float = 0.01
) -> float:
    if test == "spline" and series.shape[1] > 10:
        replicas = FEW
    options = {"tau_max": TAU_MAX, "alpha": alpha, "replicas": replicas, "workers": 1}
    return seconds(partial(bagsim.discover, series, method=method, test=test, **options)) / replicas


def among_themselves(variables: int, length: int, replicas: int, models: int) -> None:
    runs = [run for run in RUNS if variables <= 10 or run not in ONLY_SMALL]
    times = [
        [replica_seconds(series, replicas, *run) for run in runs]
        for series in samples(variables, length, models)
    ]
    mean = dict(zip(runs, np.mean(times, axis=0), strict=True))
    print(f"\nN = {variables}, T = {length}, B = {replicas}, {models} models\n")
    print("| method | α | ParCorr | × PCMCI+ | spline | × its ParCorr |\n" + "|---" * 6 + "|")
    for method, alpha in dict.fromkeys(run[::2] for run in runs):
        linear, spline = mean[method, "parcorr", alpha], mean.get((method, "spline", alpha))
        row = f"| {method} | {alpha} | {linear * 1e3:.3g} ms | {linear / mean[runs[0]]:.2g} |"
        print(row + (f" {spline * 1e3:,.1f} ms | {spline / linear:.0f} |" if spline else " | |"))


def pcmci_beside_tigramite() -> None:
    ours = theirs = 0.0
    for series in samples(10, 200, 4):
        plain = partial(bagsim.discover, series, tau_max=TAU_MAX, method="pcmci", replicas=0)
        ours += replica_seconds(series, 200, "pcmci")
        theirs += seconds(partial(plain, engine="tigramite"))
    print(f"\nPCMCI at N = 10 is {theirs / ours:,.0f} × as fast as tigramite's {theirs / 4:.1f} s.")


def boss_beside_causal_learn() -> None:
    """It knows nothing of time, so it orders all the columns. Five variables take long enough."""
    ours = theirs = 0.0
    for series in samples(5, 200, 2):
        lags = range(TAU_MAX + 1)
        table = np.hstack([series[2 * TAU_MAX - lag : len(series) - lag] for lag in lags])
        ours += replica_seconds(series, 200, "boss")
        theirs += seconds(partial(boss, table, verbose=False))
    print(f"BOSS at N = 5 is {theirs / ours:,.0f} × as fast as causal-learn's {theirs / 2:.1f} s.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        bagsim.discover(samples(2, 50, 1)[0], tau_max=1, engine="tigramite", replicas=0)  # imports
        for run in RUNS:  # and kernels
            replica_seconds(samples(2, 200, 1)[0], 1, *run)
        for size in SIZES:
            among_themselves(*size)
        pcmci_beside_tigramite()
        boss_beside_causal_learn()
