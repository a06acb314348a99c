"""The average precision of the docs' lasso, plain and bagged, on the paper's models."""

import re
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score

import bagsim

MODELS, REPLICAS, TAU_MAX = 200, 25, 5
RANKINGS = {"score": "plain", "mean_score": "bagged, by mean score", "adjacency": "by votes"}


def main():
    page, example = (Path(__file__).parents[1] / "docs" / "plugins.md").read_text(), {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], example)
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    options = {"tau_max": TAU_MAX, "alpha": 0.15, "replicas": REPLICAS, "workers": 1}
    cross = ~np.eye(5, dtype=bool)
    for autocorrelation in (0.6, 0.95):
        rows = []
        for seed in range(MODELS):
            model = bagsim.random_model(variables=5, autocorrelation=autocorrelation, seed=seed)
            true = (np.asarray(model.graph(TAU_MAX)) != "")[cross][:, 1:].ravel()
            found = bagsim.discover(model.simulate(200, seed), method=example["lasso"], **options)
            ranked = (found[name].values[cross][:, 1:].ravel() for name in RANKINGS)
            if true.any():
                rows.append([average_precision_score(true, scores) for scores in ranked])
        values = np.array(rows).T
        for label, own in zip(RANKINGS.values(), values, strict=True):
            gain = own - values[0]
            error = gain.std(ddof=1) / np.sqrt(len(gain))
            print(f"a = {autocorrelation}, {label}: {own.mean():.3f}", end=" ")
            print(f"({gain.mean():+.3f} ± {error:.3f}, {len(gain)} models)")


if __name__ == "__main__":
    main()
