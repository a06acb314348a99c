"""How often the strength's interval holds the truth, and what confidence means under each draw.

Run as `python benchmarks/intervals.py`. docs/discover.md quotes both tables.
"""

import warnings

import numpy as np
from scipy.signal import lfilter

import bagsim

SAMPLES = 1000
LINK = 0, 1, 1  # X0 → X1 at lag 1
DRAWS = {
    "bootstrap": {},
    "blocks": {"resampling": "blocks"},
    "blocks of half the windows": {"resampling": "blocks", "block_length": 149},
    "subsample 0.5": {"resampling": "subsample", "subsample": 0.5},
    "subsample 0.632": {"resampling": "subsample"},
    "subsample 0.85": {"resampling": "subsample", "subsample": 0.85},
    "subsample 0.99": {"resampling": "subsample", "subsample": 0.99},
}


def sample(seed: int, length: int, own: float, slope: float) -> np.ndarray:
    """X0 has an own lag and drives X1 at lag 1. X0 and X1's noise have variance 1."""
    noise = np.random.default_rng(seed).normal(size=(length + 300, 2))
    cause = lfilter([np.sqrt(1 - own**2)], [1, -own], noise[:, 0])
    return np.column_stack([cause[1:], slope * cause[:-1] + noise[1:, 1]])[-length:]


def coverage(length: int, own: float) -> np.ndarray:
    """Of the own lag and of the cross link. Both are required, so that no sample drops out."""
    truth, places = np.array([own, 0.5 / np.hypot(1, 0.5)]), (0, [0, 1], 1)
    options = {"tau_max": 1, "replicas": 20, "require": ["X0->X0@1", "X0->X1@1"], "workers": 1}
    held = []
    for seed in range(SAMPLES):
        result = bagsim.discover(sample(seed, length, own, 0.5), **options)
        low, high = (result[end].values[places] for end in ("strength_low", "strength_high"))
        held.append((low <= truth) & (truth <= high))
    return np.mean(held, axis=0)


def weak_link(draw: dict) -> np.ndarray:
    """The share of samples that find it, its mean adjacency, and how often confidence is high."""
    found = []
    for seed in range(SAMPLES):
        result = bagsim.discover(sample(seed, 300, 0, 0.117), tau_max=1, workers=1, **draw)
        base, share = (result[key].values[LINK] for key in ("base_graph", "adjacency"))
        found.append((base != "", share, result["confidence"].values[LINK] >= 0.95))
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bagsim.BagsimWarning)
    print("T     own lag  covers it  covers the cross link")
    for length in (100, 500):
        for own in (0.3, 0.8, 0.9, 0.95):
            print("{:<6}{:<9}{:<11.0%}{:.0%}".format(length, own, *coverage(length, own)))
    print("\ndraw                        samples that find it  mean adjacency  confidence ≥ 0.95")
    for name, draw in DRAWS.items():
        print("{:<28}{:<22.0%}{:<16.2f}{:.0%}".format(name, *weak_link(draw)))
