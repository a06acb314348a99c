"""Time `prepare` on a million rows, tidy and in long form, side by side with plain pandas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import numpy as np
import pandas as pd

from bagsim.ingest import prepare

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
# Each case in long form: its number of keys, and whether its rows are shuffled.
LONG = {
    "long, 4 keys": (4, False),
    "long, 10 keys, shuffled": (10, True),
    "long, 200 keys": (200, False),
}


def write_file(path: Path, has_time: bool, dialect: dict[str, str]) -> None:
    values = np.random.default_rng(0).normal(size=(ROWS, COLUMNS)).round(5)
    frame = pd.DataFrame(values).add_prefix("v")
    if has_time:
        frame.insert(0, "time", pd.date_range("2000-01-01", periods=ROWS, freq="10min"))
    frame.to_csv(path, index=False, **dialect)


def write_long(path: Path, keys: int, is_shuffled: bool) -> None:
    rng = np.random.default_rng(0)
    times = pd.date_range("2000-01-01", periods=ROWS // keys, freq="h")
    names = [f"series {key}" for key in range(keys)]
    frame = pd.MultiIndex.from_product([times, names], names=["time", "key"]).to_frame()
    frame["value"] = rng.normal(size=ROWS).round(5)
    (frame.sample(frac=1, random_state=rng) if is_shuffled else frame).to_csv(path, index=False)


def read_and_pivot(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).pivot(index="time", columns="key", values="value")


def seconds(work: Callable[[], object]) -> np.ndarray:
    """By the clock, and of CPU time, which other work on the machine disturbs less."""
    start = np.array([perf_counter(), process_time()])
    work()
    return np.array([perf_counter(), process_time()]) - start


def compare(name: str, pandas: Callable[[], object], path: Path) -> None:
    sides = pandas, partial(prepare, path, tau_max=5)
    plain, ours = np.min([[seconds(side) for side in sides] for _ in range(REPEATS)], axis=0)
    clock, cpu = ours / plain
    print(f"| {name} | {plain[0]:.2f} s | {ours[0]:.2f} s | {clock:.1f} | {cpu:.1f} |", flush=True)


def main() -> None:
    print(f"{ROWS:,} rows, best of {REPEATS}; the target is {TARGET:g}\n")
    print("| file | pandas | bagsim | ratio | in CPU time |\n|---|---|---|---|---|")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        for name, (keys, is_shuffled) in LONG.items():
            write_long(path, keys, is_shuffled)
            compare(name, partial(read_and_pivot, path), path)
        for name, (has_time, dialect) in CASES.items():
            write_file(path, has_time, dialect)
            compare(name, partial(pd.read_csv, path, **dialect), path)


if __name__ == "__main__":
    main()
