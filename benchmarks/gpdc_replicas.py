"""Compare GPDC's two ways of fitting a replica: to its distinct windows, or to all its repeats.

Usage: python benchmarks/gpdc_replicas.py [MODELS]
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from bagsim import random_model
from bagsim.analysis.aggregation import majority
from bagsim.analysis.analyse import analyse
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.edges import NONE
from bagsim.graph import link_classes
from bagsim.metrics.scores import pr_auc, ratio
from bagsim.models.model import true_graph

MODELS, VARIABLES, LENGTH, TAU_MAX, REPLICAS = 40, 3, 120, 2, 9
ALPHAS = (1e-5, 1e-4, 1e-3, 0.01, 0.05)
SHOWN = ALPHAS.index(0.01)
TESTS = ("gpdc", "gpdc_repeats")
ROWS = ("base method", *(f"{way}, `{test}`" for way in ("one replica", "bagged") for test in TESTS))
RESAMPLES = 2000

_, LAGGED, _, CONTEMPORANEOUS = link_classes(VARIABLES, TAU_MAX)
CROSS = LAGGED | CONTEMPORANEOUS


def counts(index: int) -> np.ndarray:
    """One model's hits, false links, true links and absent ones, with dims (count, row, alpha)."""
    model = random_model(
        variables=VARIABLES, max_lag=TAU_MAX, nonlinear=0.5, draw="grid", seed=index
    )
    noise, draws = np.random.SeedSequence(index).spawn(2)
    windows = Windows.of(model.simulate(LENGTH, noise), TAU_MAX)
    options = {"tau_max": TAU_MAX, "alpha": tuple(ALPHAS), "replicas": REPLICAS}
    runs = [analyse(Sample(windows, (), draws), Spec(**options, test=test)) for test in TESTS]
    votes = [run.totals.votes for run in runs]
    found = np.array(
        [
            runs[0].base_graphs != NONE,
            *(1 - cast[..., NONE] / REPLICAS for cast in votes),
            *(majority(cast) != NONE for cast in votes),
        ]
    )[..., CROSS]
    true = true_graph(model, TAU_MAX)[CROSS] != NONE
    return np.array(np.broadcast_arrays(found @ true, found @ ~true, true.sum(), (~true).sum()))


def scores(models: np.ndarray) -> np.ndarray:
    """Pooled over the models, with dims (row, score). The last row is the paired difference."""
    hits, false, true, absent = models.sum(axis=0)
    recall, fpr = hits / true, false / absent
    rows = np.array([fpr[:, SHOWN], recall[:, SHOWN], pr_auc(recall, ratio(hits, hits + false))]).T
    return np.vstack([rows, rows[-2] - rows[-1]])


def table(models: np.ndarray) -> str:
    picks = np.random.default_rng(0).integers(len(models), size=(RESAMPLES, len(models)))
    errors = np.std([scores(models[pick]) for pick in picks], axis=0)
    lines = [f"| {len(models)} models | FPR at α = 0.01 | recall at α = 0.01 | PR-AUC |"]
    lines.append("|---|---|---|---|")
    for name, *row in zip((*ROWS, "bagged, the difference"), scores(models), errors, strict=True):
        cells = (f"{value:.3f} ± {error:.3f}" for value, error in zip(*row, strict=True))
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main(wanted: int) -> None:
    models = []
    for index in range(wanted):
        models.append(counts(index))
        if len(models) % 5 == 0 and len(models) < wanted:
            print(table(np.array(models)), end="\n\n", file=sys.stderr)
    print(table(np.array(models)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else MODELS)
