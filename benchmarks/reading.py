"""Time `prepare` on a million rows of ten columns, side by side with plain pandas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from bagsim.readers import prepare

ROWS = 1_000_000
COLUMNS = 10
REPEATS = 3
TARGET = 3.0

# Each case: whether it has a time column, and the dialect that pandas is told and bagsim is not.
CASES: dict[str, tuple[bool, dict[str, str]]] = {
    "numbers only": (False, {}),
    "with ISO times": (True, {}),
    "times, semicolons, decimal commas": (True, {"sep": ";", "decimal": ","}),
}


def write_file(path: Path, has_time: bool, dialect: dict[str, str]) -> None:
    values = np.random.default_rng(0).normal(size=(ROWS, COLUMNS)).round(5)
    frame = pd.DataFrame(values).add_prefix("v")
    if has_time:
        frame.insert(0, "time", pd.date_range("2000-01-01", periods=ROWS, freq="10min"))
    frame.to_csv(path, index=False, **dialect)


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def main() -> None:
    print(f"{ROWS:,} rows of {COLUMNS} columns, best of {REPEATS}; the target is {TARGET:g}\n")
    print("| file | pandas.read_csv | bagsim, with all checks | ratio |\n|---|---|---|---|")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        for name, (has_time, dialect) in CASES.items():
            write_file(path, has_time, dialect)
            sides = partial(pd.read_csv, path, **dialect), partial(prepare, path, tau_max=5)
            plain, ours = np.min(
                [[seconds(side) for side in sides] for _ in range(REPEATS)], axis=0
            )
            print(f"| {name} | {plain:.2f} s | {ours:.2f} s | {ours / plain:.2f} |")


if __name__ == "__main__":
    main()
