"""Time LPCMCI and the other tests through `discover`, beside tigramite and antecedent on one core.

Usage: python benchmarks/methods.py [WORD]     only the rows whose name has the word
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before threads are limited)
from antecedent.discovery import LPCMCI
from threadpoolctl import threadpool_limits

import bagsim
from bagsim.analysis.analyse import analyse
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows

LENGTH, TAU_MAX, ALPHA = 200, 5, 0.01


@dataclass(frozen=True)
class Work:
    name: str
    options: dict[str, Any]  # of `discover`
    parameters: dict[str, float]  # of the models
    replicas: int
    models: int
    compared: int  # of the models. tigramite runs one replica of each
    same_graphs: bool = True
    length: int = LENGTH
    halved: tuple[int, ...] = ()  # the variables that are cut at their median, into two categories

    def series(self, seed: int) -> np.ndarray:
        model = bagsim.random_model(draw="grid", seed=seed, **self.parameters)
        series = model.simulate(self.length, seed)
        for i in self.halved:
            series[:, i] = series[:, i] > np.median(series[:, i])
        return series


HIDDEN = {"method": "lpcmci"}
MIXED = {"test": "regression", "discrete": ("X0", "X1")}
FIVE: dict[str, float] = {"variables": 5}
ALL = tuple(range(5))
WORK = (
    Work("LPCMCI, 4 of 5 variables seen", HIDDEN, {"variables": 5, "observed": 0.7}, 100, 10, 10),
    Work("LPCMCI, 10 of 14 seen", HIDDEN, {"variables": 14, "observed": 0.7}, 100, 5, 2),
    Work("GPDC, N = 5", {"test": "gpdc"}, {"variables": 5, "nonlinear": 0.5}, 20, 3, 3, False),
    Work("LPCMCI, N = 10", HIDDEN, {"variables": 10}, 50, 5, 0),
    Work("LPCMCI, N = 11", HIDDEN, {"variables": 11}, 50, 5, 0),
    Work("LPCMCI, N = 15", HIDDEN, {"variables": 15}, 50, 5, 1),
    Work("LPCMCI with spline, N = 4", HIDDEN | {"test": "spline"}, {"variables": 4}, 100, 5, 0),
    Work("robust_parcorr, N = 5", {"test": "robust_parcorr"}, FIVE, 1000, 5, 5),
    Work("gsquared, N = 5, T = 500", {"test": "gsquared"}, FIVE, 100, 3, 3, True, 500, ALL),
    Work("regression, N = 5, T = 500", MIXED, FIVE, 100, 3, 3, True, 500, (0, 1)),
)


def seconds(run: Callable[[], object]) -> float:
    """The CPU time of the fastest of three runs, or of one where that is long."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 2:
        began = time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def discover(work: Work, series: np.ndarray, replicas: int) -> None:
    bagsim.discover(
        series, tau_max=TAU_MAX, alpha=ALPHA, replicas=replicas, workers=1, **work.options
    )


def time_tigramite(work: Work, series: np.ndarray) -> float:
    """Stops the benchmark if the two should find the same graph on that replica, and do not."""

    def votes(engine: str) -> np.ndarray:
        names = tuple(f"X{i}" for i in range(series.shape[1]))
        sample = Sample(Windows.of(series, TAU_MAX), names, np.random.SeedSequence(0))
        spec = Spec(tau_max=TAU_MAX, alpha=ALPHA, engine=engine, replicas=1, **work.options)
        findings = analyse(sample, spec, base=False)
        findings.raise_failure()
        return findings.totals.votes

    ours, began = votes("native"), time.process_time()
    theirs, ended = votes("tigramite"), time.process_time()
    if work.same_graphs and not np.array_equal(ours, theirs):
        raise SystemExit(f"bagsim and tigramite disagree on {work.name}")
    return ended - began


def time_antecedent(series: np.ndarray) -> float:
    """Its plain run, because it has no replicas."""
    search = LPCMCI(max_lag=TAU_MAX, alpha=ALPHA, max_cond_size=20)
    columns = {f"X{i}": column.copy() for i, column in enumerate(series.T)}
    return seconds(partial(search.run, columns, threads=1))


def beside(theirs: list[float], ours: list[float]) -> str:
    """A peer's mean time, and its ratio to bagsim's on the same models."""
    if not theirs:
        return ""
    return f"{np.mean(theirs) * 1e3:,.0f} ms (**{sum(theirs) / sum(ours[: len(theirs)]):,.0f} ×**)"


def row(work: Work) -> str:
    # Neither is timed while it loads its code, nor bagsim while it simulates GPDC's null.
    discover(work, work.series(0), 1)
    small = work.series(0)[:, :2]
    if work.compared:
        bagsim.discover(small, tau_max=0, replicas=0, engine="tigramite", **work.options)
    tigramite, antecedent, ours = [], [], []
    for seed in range(work.models):
        series = work.series(seed)
        if seed < work.compared:
            tigramite.append(time_tigramite(work, series))
        if work.options == HIDDEN and "observed" in work.parameters:
            antecedent.append(time_antecedent(series))
        ours.append(seconds(partial(discover, work, series, work.replicas)) / work.replicas)
    return (
        f"| {work.name}, B = {work.replicas} | {work.models} ({work.compared}) "
        f"| {np.mean(ours) * 1e3:.3g} ms | {beside(tigramite, ours)} | {beside(antecedent, ours)} |"
    )


def pag_seconds(seed: int) -> float:
    model = bagsim.random_model(variables=5, observed=0.7, draw="grid", seed=seed)
    began = time.process_time()
    model.graph(TAU_MAX)
    return time.process_time() - began


def main(word: str) -> None:
    print(f"T = {LENGTH}, τmax = {TAU_MAX}, α = {ALPHA}. In brackets: the models tigramite ran.\n")
    print("| work, per replica | models | bagsim | tigramite | antecedent |\n|---|---|---|---|---|")
    for work in WORK:
        if word in work.name:
            print(row(work), flush=True)
    pags = [pag_seconds(seed) for seed in range(51)][1:]  # the first pays for imports
    print(f"\nThe true PAG of 50 models: {np.mean(pags):.3f} s each, at most {max(pags):.3f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    warnings.filterwarnings("ignore", module="sklearn")  # its fits stop at their bounds
    with threadpool_limits(1):
        main(sys.argv[1] if sys.argv[1:] else "")
