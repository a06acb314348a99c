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
    """The series, and the true links."""
    model = random_model(seed=seed, max_lag=max_lag, **parameters)
    series = pd.DataFrame(model.simulate(length, seed)).add_prefix("X")
    return series, graph_table(model.graph(max_lag))


def free_files(output: Path) -> tuple[Path, Path]:
    """Where the series and the links go."""
    files = output, output.parent / f"{output.stem}-graph.csv"
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} exists already. Choose another file with -o.")
    return files


def write_new(table: pd.DataFrame, path: Path) -> None:
    try:
        with path.open("x", newline="") as file:
            table.to_csv(file, index=False, lineterminator="\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
