"""Measure `scores` on a store of Figure 2's size, and how often equal methods seem to differ."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import bagsim
from bagsim.study.loading import load_experiment
from bagsim.study.running.compute import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.progress import Receipt
from bagsim.study.tiling.tiles import Cut, cut_alike

RUNS, MODELS = 400, 20
SCORE = """
import sys, time, bagsim
rows = len(bagsim.scores(sys.argv[1]))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(rows, time.process_time(), int(peak.split()[1]) * 1024)
"""


def noisy_correlations(windows: np.ndarray, alpha: float, seed: int, stream: int) -> np.ndarray:
    """Link the pairs with a lag-1 correlation above 0.3 in a random half of the windows."""
    half = np.random.default_rng([seed, stream]).permutation(windows)[::2]
    count = windows.shape[2]
    graph = np.full((count, count, 2), "", "U3")
    graph[np.abs(np.corrcoef(half[:, 1].T, half[:, 0].T)[:count, count:]) > 0.3, 1] = "-->"
    return graph


def new_store(source: object, folder: str, cut: Cut) -> Store:
    experiment = load_experiment(source)
    store = Store.new(Path(folder), experiment, cut_alike(experiment, cut))
    store.save()
    return store


def score_figure_2(folder: str) -> list[float]:
    """Return the rows, CPU seconds and peak bytes. The truths are real, and the votes random."""
    store, rng = new_store("figure2", folder, Cut(5, 1, 1, 21, 100)), np.random.default_rng(0)
    for tile in store.pending():
        if tile.box.part == "truth":
            compute_tile(store, tile)
            continue
        values = store.draft(tile).values
        for place, segment in enumerate(tile.ranges[2] if "votes" in values else ()):
            votes, size = values["votes"][:, :, place], len(tile.box.segments[segment])
            votes[..., 0] = rng.integers(0, size + 1, votes.shape[:-1])
            votes[..., 1] = size - votes[..., 0]
        store.write(tile, values, Receipt(models=len(tile.models)))
    return [*map(float, subprocess.check_output([sys.executable, "-c", SCORE, folder]).split())]


def p_values_of_equal_methods(runs: int) -> list[float]:
    """Each run has models of its own, on which one method runs with two random streams."""
    found = []
    for seed in range(runs):
        discovery = {"method": "comparing:noisy_correlations", "tau_max": 1, "alpha": 0.01}
        tables = {
            "seed": seed,
            "models": MODELS,
            "model": {"variables": 4, "length": 60, "max_lag": 1, "autocorrelation": 0.5},
            "discovery": discovery | {"method_options": {"stream": [1, 2]}},
            "bagging": {"replicas": 0},
        }
        with TemporaryDirectory() as folder:
            store = new_store(tables, folder, Cut(MODELS))
            for tile in store.pending():
                compute_tile(store, tile)
            found.append(bagsim.leaderboard(folder)["p_value"].iloc[1])
    return found


def main(runs: int = RUNS) -> None:
    print("| what | measured | aim |\n|---|---|---|")
    with TemporaryDirectory() as folder:
        rows, seconds, peak = score_figure_2(folder)
    print(f"| peak memory of `scores`, for {rows:,.0f} rows | {peak / 1e6:,.0f} MB | 1,000 MB |")
    print(f"| its CPU time | {seconds:.0f} s | |", flush=True)
    share = np.mean(np.array(p_values_of_equal_methods(runs)) < 0.05)
    print(f"| of {runs} runs, those in which equal methods have p < 0.05 | {share:.1%} | 5% |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
