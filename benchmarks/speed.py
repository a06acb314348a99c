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
from bagsim.bagging.draws import Resampling
from bagsim.bagging.votes import Voter
from bagsim.discovery.batch import Method
from bagsim.discovery.windows import Windows

GRID = (1e-5, 5e-5, 1e-4, 5e-4, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
GRID += (0.3, 0.4, 0.5, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
REPEATS = 5


@dataclass(frozen=True)
class Work:
    variables: int
    length: int
    replicas: int
    models: int
    tigramite_replicas: int  # of each model; tigramite would take hours for all B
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
    Work(10, 200, replicas=200, models=10, tigramite_replicas=2),
    Work(10, 200, replicas=100, models=10, tigramite_replicas=1),
    Work(5, 200, replicas=100, models=2, tigramite_replicas=1, alphas=GRID),
    Work(40, 500, replicas=100, models=5, tigramite_replicas=0),
    Work(5, 200, replicas=100, models=10, tigramite_replicas=2, method="pc"),
    Work(10, 200, replicas=25, models=3, tigramite_replicas=0, alphas=GRID),
    Work(5, 500, replicas=100, models=3, tigramite_replicas=0, alphas=GRID[:15], tau_max=40),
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
    """Stops the benchmark unless bagsim finds the same graphs on the same replicas."""
    if not work.tigramite_replicas:
        return np.nan
    windows = Windows.of(series, work.tau_max)
    voters = (
        Voter(Method(work.method, engine=e), windows, np.random.SeedSequence(0), np.zeros(1, bool))
        for e in ("native", "tigramite")
    )
    replicas = range(work.tigramite_replicas)
    ours, theirs = (voter.vote(Resampling(), replicas, work.alphas) for voter in voters)
    if theirs.failures or not np.array_equal(ours.votes, theirs.votes):
        raise SystemExit(f"bagsim and tigramite disagree on {work}")
    return theirs.seconds.sum() / len(replicas)


def time_antecedent(work: Work, series: np.ndarray) -> float:
    """Its plain run, because it has no replicas."""
    if work.method != "pcmciplus" or len(work.alphas) > 1:
        return np.nan
    search = PCMCIPlus(max_lag=work.tau_max, alpha=work.alphas[0], fdr=False, max_cond_size=20)
    columns = {f"X{i}": column.copy() for i, column in enumerate(series.T)}
    return best_seconds(partial(search.run, columns, threads=1))


def time_gram(work: Work, series: np.ndarray) -> float:
    """BLAS on the distinct windows of one replica, laid out for it beforehand."""
    windows = Windows.of(series, work.tau_max)
    held = Resampling().weights(len(windows), np.zeros(1, np.uint64))[0] > 0
    values = np.asfortranarray(windows.values(held.astype(int)).reshape(held.sum(), -1).T)
    return best_seconds(partial(dsyrk, 1.0, values))


def beside(theirs: float, ours: float) -> str:
    return "" if np.isnan(theirs) else f"{theirs * 1e3:,.1f} ms (**{theirs / ours:,.0f} ×**)"


def main() -> None:
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    print("| work, per replica | models | bagsim | tigramite | antecedent | Gram matrix alone |")
    print("|---|---|---|---|---|---|")
    for work in WORK:
        timers = (time_tigramite, time_antecedent, time_gram, time_bagsim)
        samples = map(work.series, range(work.models))
        times = [[timer(work, series) for timer in timers] for series in samples]
        tigramite, antecedent, gram, ours = np.mean(times, axis=0)
        print(
            f"| {work} | {work.models} | {ours * 1e3:.3g} ms | {beside(tigramite, ours)} "
            f"| {beside(antecedent, ours)} | {gram * 1e3:.2g} ms |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
