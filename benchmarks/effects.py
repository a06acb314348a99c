"""How often the effects' intervals hold the truth, how often `compare` is right, and the cost.

Run as `python benchmarks/effects.py [PART ...]`, with parts from coverage, compare, pairs and cost.
docs/effects.md quotes the results.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bagsim

MODELS, FIRST_SEED = 200, 5000
TAU_MAX, HORIZON, LENGTHS = 5, 10, (200,)


def true_responses(model: bagsim.Model) -> np.ndarray:
    """The impulse responses, with dims (cause, effect, step)."""
    variables = len(model.noise)
    direct = np.zeros((HORIZON + 1, variables, variables))
    for cause, effect, lag, coefficient, _ in model.links.tolist():
        direct[lag, cause, effect] = coefficient
    instant, responses = np.linalg.inv(np.eye(variables) - direct[0]), []
    for step in range(HORIZON + 1):
        pushed = sum(responses[step - lag] @ direct[lag] for lag in range(1, step + 1))
        responses.append(pushed @ instant if step else instant)
    return np.stack(responses, axis=-1)


def coverage() -> None:
    print("Total effects between variables that are not zero, within their interval. N = 5")
    for length in LENGTHS:
        for method in ("boss", "bayes", "pcmciplus", "pc", "pcmci", "var"):
            counts = np.zeros((MODELS, 3))
            for row, seed in zip(counts, range(FIRST_SEED, FIRST_SEED + MODELS), strict=True):
                model = bagsim.random_model(variables=5, seed=seed)
                series, true = model.simulate(length, seed), true_responses(model)
                found = bagsim.discover(series, tau_max=TAU_MAX, method=method, effects=HORIZON)
                counted = (np.abs(true) > 1e-12) & ~np.eye(5, dtype=bool)[..., None]
                held = (found.total_effect_low <= true) & (true <= found.total_effect_high)
                row[:] = held.values[counted].sum(), counted.sum(), "unstable" in found.warnings
            held, counted, unstable = counts.T
            share = held.sum() / counted.sum()
            error = np.linalg.norm(held - share * counted) / counted.sum()
            print(
                f"T = {length}, {method}: {share:.1%} ± {error:.1%}; "
                f"warned as unstable {unstable.mean():.0%}",
                flush=True,
            )


def compare() -> None:
    print("compare on two samples of 300 steps: true links with p < 0.05")
    for method, models in (("pcmciplus", 100), ("boss", 100), ("bayes", 40)):
        rows, moved = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + models):
            model = bagsim.random_model(variables=5, seed=seed)
            table = _compared(model, model, seed, method=method, tau_max=TAU_MAX)
            true = bagsim.links(model.graph(TAU_MAX))
            rows.append(true.merge(table, how="left", on=["cause", "effect", "lag"]))
            table = _compared(_chain(0.5), _chain(0.15), seed, method=method, tau_max=2)
            moved.append(table.query("cause == 'X0' and effect == 'X1' and lag == 1").p_value.min())
        p = pd.concat(rows).query("cause != effect").p_value
        own = pd.concat(rows).query("cause == effect").p_value
        print(
            f"{method}, {models} models. No change: {(p < 0.05).mean():.1%} of the links between "
            f"variables, {(p.dropna() < 0.05).mean():.1%} of those listed, "
            f"{(own < 0.05).mean():.1%} of own lags. "
            f"0.5 to 0.15: {np.mean(np.less(moved, 0.05)):.0%}",
            flush=True,
        )


def _chain(coefficient: float) -> bagsim.Model:
    links = [(0, 1, 1, coefficient), (1, 2, 2, 0.4), *((i, i, 1, 0.5) for i in range(3))]
    return bagsim.Model(links, [1.0] * 3, [False] * 3, [0, 1, 2])


def _compared(first: bagsim.Model, second: bagsim.Model, seed: int, **options) -> pd.DataFrame:
    samples = first.simulate(300, 2 * seed), second.simulate(300, 2 * seed + 1)
    return bagsim.compare(*(bagsim.discover(one, effects=0, **options) for one in samples))


def pairs() -> None:
    print("A driver with an own lag of 0.95 acts over four lags, by 0.05 each. T = 400")
    unlinked = ~np.eye(4, dtype=bool)
    unlinked[0, 1] = False
    for method in ("pcmciplus", "boss", "bayes"):
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + 30):
            noise = np.random.default_rng(seed).normal(size=(4, 600))
            slow = lfilter([1], [1, -0.95], noise[0])
            driven = lfilter([0, *[0.05] * 4], [1], slow) + noise[1]
            series = np.c_[slow, driven, lfilter([1], [1, -0.5], noise[2]), noise[3]][200:]
            found = bagsim.discover(series, tau_max=TAU_MAX, method=method)
            share, is_lacking = found.pair_share.values, (found.graph[0, 1] == "").all().item()
            is_named = "'X0' to 'X1'" in found.warnings + found.notes
            rows.append((share[0, 1], share[unlinked].mean(), is_lacking, is_lacking and is_named))
        share, others, lacking, named = np.array(rows).T
        print(
            f"{method}: mean share {share.mean():.2f}, least {share.min():.2f}; unlinked pairs "
            f"{others.mean():.2f}; the graph lacks it in {lacking.sum():.0f} of {len(rows)}, and "
            f"{named.sum():.0f} of those name it",
            flush=True,
        )


def cost() -> None:
    print("CPU time of a call with effects=10, over that without. N = 10")
    for length in (200, 500):
        series = [bagsim.random_model(variables=10, seed=s).simulate(length, s) for s in range(4)]
        for method in ("pcmciplus", "boss", "var"):
            seconds = np.zeros((4, len(series), 2))
            for at in np.ndindex(seconds.shape):
                options = {"method": method, "effects": (None, HORIZON)[at[2]], "workers": 1}
                began = time.process_time()
                bagsim.discover(series[at[1]], tau_max=TAU_MAX, **options)
                seconds[at] = time.process_time() - began
            plain, with_effects = seconds.min(axis=0).mean(axis=0)
            print(f"T = {length}, {method}: {with_effects / plain:.2f} × {1000 * plain:.0f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    parts = {part.__name__: part for part in (coverage, compare, pairs, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
