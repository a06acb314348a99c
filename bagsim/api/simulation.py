"""A model's sample and its true links, as the two files of `bagsim simulate`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from bagsim.errors import InputError
from bagsim.models import random_model
from bagsim.report.discovery.links import graph_table


def simulation(
    length: int, seed: int, max_lag: int, **parameters: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw a random model, and return a sample of it and its true links, as tables."""
    model = random_model(seed=seed, max_lag=max_lag, **parameters)
    series = pd.DataFrame(model.simulate(length, seed)).add_prefix("X")
    return series, graph_table(model.graph(max_lag))


def new_output_paths(output: Path) -> tuple[Path, Path]:
    """Return the paths for the series and for the links. Raise InputError if either exists."""
    files = output, output.parent / f"{output.stem}-graph.csv"
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} exists already. Choose another file with -o.")
    return files


def write_new(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, never over an existing file."""
    try:
        with path.open("x", newline="") as file:
            table.to_csv(file, index=False, lineterminator="\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
