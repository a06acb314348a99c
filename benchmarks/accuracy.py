"""Bagged F1 for cross links, at fixed α, on the paper's models: N = 5, T = 200, a = 0.95."""

import warnings

import numpy as np

import bagsim
from bagsim.graph import link_classes

TAU_MAX, SEEDS = 5, range(20_000, 20_200)
CASES = (  # the share of nonlinear links, method, test and α
    (0.0, "pcmciplus", "parcorr", 0.01),
    (0.0, "boss", "parcorr", 0.001),
    (0.5, "pcmciplus", "parcorr", 0.01),
    (0.5, "pcmciplus", "spline", 0.01),
    (0.5, "boss", "spline", 0.001),
)


def counts(seed: int, nonlinear: float, method: str, test: str, alpha: float) -> np.ndarray:
    """The numerator and the denominator of F1, each for lagged links and for those at lag 0."""
    model = bagsim.random_model(variables=5, nonlinear=nonlinear, seed=seed)
    options = {"tau_max": TAU_MAX, "method": method, "test": test, "alpha": alpha, "workers": 1}
    found = bagsim.discover(model.simulate(200, seed), **options)["graph"].values != ""
    true, cross = model.graph(TAU_MAX) != "", link_classes(5, TAU_MAX)[1::2]
    return np.tensordot([2 * (found & true), 1 * found + true], cross, ([1, 2, 3], [1, 2, 3]))


def main() -> None:
    print("| links | method | test | α | lagged | lag 0 |\n|---|---|---|---|---|---|")
    for nonlinear, *options in CASES:
        right, both = np.stack([counts(seed, nonlinear, *options) for seed in SEEDS], axis=1)
        f1 = right.sum(axis=0) / both.sum(axis=0)
        error = (right - f1 * both).std(axis=0, ddof=1) / both.mean(axis=0) / np.sqrt(len(SEEDS))
        scores = [f"{value:.3f} ± {se:.3f}" for value, se in zip(f1, error, strict=True)]
        cells = ["half nonlinear" if nonlinear else "linear", *map(str, options), *scores]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    main()
