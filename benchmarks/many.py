"""`each` over a grid against a loop over `discover`, in CPU time on one core.

Usage: python benchmarks/many.py [CELLS]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import bagsim

LENGTH, COLUMNS, CELLS = 200, 100, 2000
OPTIONS = {"tau_max": 2, "replicas": 20, "workers": 1}


def grid(rows: int) -> xr.Dataset:
    """Three variables with memory, of which the first drives the second."""
    values = np.random.default_rng(0).normal(size=(LENGTH, 3, rows, COLUMNS))
    for t in range(1, LENGTH):
        values[t] += 0.5 * values[t - 1]
        values[t, 1] += 0.4 * values[t - 1, 0]
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values[:, k]) for k, name in enumerate("abc")},
        {"time": pd.date_range("2000", periods=LENGTH, freq="MS")},
    )


def main(cells: int) -> None:
    data = grid(max(cells // COLUMNS, 1))
    places = list(np.ndindex(data["a"].shape[1:]))
    values = data.to_dataarray().transpose("lat", "lon", "time", ...).values
    calls = {
        "each": lambda: bagsim.discover(data, each=["lat", "lon"], **OPTIONS),
        "a loop over the Dataset's cells": lambda: [
            bagsim.discover(data.isel(lat=i, lon=j), **OPTIONS) for i, j in places
        ],
        "a loop over bare arrays": lambda: [
            bagsim.discover(values[at], **OPTIONS) for at in places
        ],
    }
    bagsim.discover(data.isel(lat=0, lon=[0]), each="lon", **OPTIONS)
    seconds = {}
    for name, call in calls.items():
        began = time.process_time()
        call()
        seconds[name] = time.process_time() - began
    print(f"| {len(places):,} cells | ms a cell | against each |\n|---|---|---|")
    for name, spent in seconds.items():
        print(f"| {name} | {1000 * spent / len(places):.1f} | {spent / seconds['each']:.1f} |")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main(int(sys.argv[1]) if sys.argv[1:] else CELLS)
