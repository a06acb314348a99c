"""Time `bagsim.discover` beside tigramite and antecedent, on one core and the same models."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from antecedent.discovery import PCMCIPlus
from scipy.linalg.blas import dsyrk
from threadpoolctl import threadpool_limits

import bagsim
from bagsim.analysis.analyse import analyse
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows

GRID = (1e-5, 5e-5, 1e-4, 5e-4, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
GRID += (0.3, 0.4, 0.5, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
REPEATS = 5


@dataclass(frozen=True)
class Work:
    variables: int
    length: int
    replicas: int
    models: int
    compared: int  # of the models. tigramite runs one replica of each, as all B would take hours
    alphas: tuple[float, ...] = (0.01,)
    tau_max: int = 5
    method: str = "pcmciplus"

    def __str__(self) -> str:
        alphas = f"{len(self.alphas)} α up to" if len(self.alphas) > 1 else "α ="
        return (
            f"{'PC, ' * (self.method == 'pc')}N = {self.variables}, T = {self.length}, "
            f"τmax = {self.tau_max}, {alphas} {self.alphas[-1]}, B = {self.replicas}"
        )

    def series(self, seed: int) -> np.ndarray:
        model = bagsim.random_model(variables=self.variables, seed=seed)
        return model.simulate(self.length, seed=seed)


WORK = (
    Work(10, 200, replicas=200, models=20, compared=20),
    Work(10, 200, replicas=100, models=10, compared=10),
    Work(5, 200, replicas=100, models=10, compared=2, alphas=GRID),
    Work(40, 500, replicas=100, models=10, compared=2),
    Work(5, 200, replicas=100, models=20, compared=20, method="pc"),
    Work(10, 200, replicas=25, models=3, compared=0, alphas=GRID),
    Work(5, 500, replicas=100, models=3, compared=0, alphas=GRID[:15], tau_max=40),
)


def best_seconds(run: Callable[[], object]) -> float:
    """The fastest of a few runs, or of two where they are long."""
    times: list[float] = []
    while len(times) < (REPEATS if sum(times) < 1 else 2):
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


def time_bagsim(work: Work, series: np.ndarray) -> float:
    """A whole call over B: reading, the base graph, draws, votes and strengths count too."""
    options = {"tau_max": work.tau_max, "alpha": work.alphas, "method": work.method}
    run = partial(bagsim.discover, series, replicas=work.replicas, workers=1, **options)
    return best_seconds(run) / work.replicas


def time_tigramite(work: Work, series: np.ndarray) -> float:
    """Stops the benchmark unless bagsim finds the same graphs on the same replica."""
    sample = Sample(Windows.of(series, work.tau_max), (), np.random.SeedSequence(0))
    options = {"tau_max": work.tau_max, "method": work.method, "alpha": tuple(work.alphas)}
    ours, theirs = (
        analyse(sample, Spec(**options, engine=engine, replicas=1), base=False).totals
        for engine in ("native", "tigramite")
    )
    if theirs.failures or not np.array_equal(ours.votes, theirs.votes):
        raise SystemExit(f"bagsim and tigramite disagree on {work}")
    return theirs.seconds.sum()


def time_antecedent(work: Work, series: np.ndarray) -> float:
    """Its plain run, because it has no replicas."""
    if work.method != "pcmciplus" or len(work.alphas) > 1:
        return np.nan
    search = PCMCIPlus(max_lag=work.tau_max, alpha=work.alphas[0], fdr=False, max_cond_size=20)
    columns = {f"X{i}": column.copy() for i, column in enumerate(series.T)}
    return best_seconds(partial(search.run, columns, threads=1))


def time_gram(work: Work, series: np.ndarray) -> float:
    """The Gram matrix alone: BLAS on a replica's distinct windows, laid out for it beforehand."""
    windows = Windows.of(series, work.tau_max)
    held = Spec(tau_max=0).draw(len(windows)).weights(np.zeros(1, np.uint64))[0] > 0
    values = np.asfortranarray(windows.values(held.astype(int)).reshape(held.sum(), -1).T)
    runs = range(work.replicas)
    return best_seconds(lambda: [dsyrk(1.0, values)[0, 0] for _ in runs]) / len(runs)


def beside(theirs: list[float], ours: list[float]) -> str:
    """A peer's mean time, and its ratio to bagsim's on the same models."""
    if not theirs or np.isnan(theirs).any():
        return ""
    return f"{np.mean(theirs) * 1e3:,.1f} ms (**{sum(theirs) / sum(ours[: len(theirs)]):,.0f} ×**)"


def compare_with_gram(work: Work) -> None:
    samples = map(work.series, range(work.models))
    gram, ours = np.mean([(time_gram(work, s), time_bagsim(work, s)) for s in samples], axis=0)
    print(f"\nThe first row takes {ours / gram:.1f} times its Gram matrix's {gram * 1e3:.3f} ms.")


def main() -> None:
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    print("In brackets after the models: how many of them tigramite ran, one replica of each.\n")
    print("| work, per replica | models | bagsim | tigramite | antecedent |")
    print("|---|---|---|---|---|")
    for work in WORK:
        tigramite, antecedent, ours = [], [], []
        for seed in range(work.models):
            series = work.series(seed)
            if seed < work.compared:
                tigramite.append(time_tigramite(work, series))
            antecedent.append(time_antecedent(work, series))
            ours.append(time_bagsim(work, series))
        print(
            f"| {work} | {work.models} ({work.compared}) | {np.mean(ours) * 1e3:.3g} ms "
            f"| {beside(tigramite, ours)} | {beside(antecedent, ours)} |",
            flush=True,
        )
    compare_with_gram(WORK[0])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
