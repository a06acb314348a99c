"""Turn published suites with known graphs, as they are published, into one index.

DATA holds the folders `feedback`, `lorenz96` and `flood`; tools/README.md names their sources.
OUT gets the converted files and index.csv, with a group for each of the first two. The flood is
slow for some methods, so only a second index, with-flood.csv, has it too.
The experiments in experiments/published/ look for it in runs/suites.
"""

import argparse
import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bagsim.errors import InputError

SUBGRAPHS = 30  # of five gauges each

Files = tuple[Path, Path]  # a series, and its truth


def _feedback(folder: Path, out: Path) -> Iterator[Files]:
    """The series are read as they are. A truth is Tetrad's text, with lines like `1. X1 --> X2`."""
    for graph in sorted(folder.glob("*.ground.truth.graph.txt")):
        network = graph.name.partition(".")[0]
        edges = re.findall(r"^\d+\. (\S+) (\S+) (\S+)", graph.read_text("utf-8"), re.M)
        truth = _write(out / f"{network}-graph.csv", ["cause", "edge", "effect"], edges)
        for series in sorted(folder.glob(f"sim-*.{network}.continuous.txt")):
            yield series, truth


def _lorenz96(folder: Path, out: Path) -> Iterator[Files]:
    """`X_np` has the dims (variable, time), and `Gref` has (effect, cause)."""
    for file in sorted(folder.glob("*.npz")):
        with np.load(file) as arrays:
            values, graph = arrays["X_np"].T, arrays["Gref"].T
        names = [f"X{i + 1}" for i in range(len(graph))]
        links = [(names[cause], names[effect]) for cause, effect in np.argwhere(graph)]
        yield (
            _write(out / f"{file.stem}.csv", names, values.tolist()),
            _write(out / f"{file.stem}-graph.csv", ["cause", "effect"], links),
        )


def _flood(folder: Path, out: Path) -> Iterator[Files]:
    yield from ((file, folder / "graph.csv") for file in folder.glob("rivers_ts_flood.csv"))


def _five_gauges(folder: Path, out: Path) -> Iterator[Files]:
    """Random connected parts of the flood's network, as its authors score methods on."""
    for series, truth in _flood(folder.with_name("flood"), out):
        table, links = pd.read_csv(series, index_col=0), pd.read_csv(truth, dtype=str)
        rng, parts = np.random.default_rng(0), list[set[str]]()
        while len(parts) < SUBGRAPHS:
            part = set(links.iloc[rng.integers(len(links))])
            while len(part) < 5 and len(next_ := links[links.isin(part).sum(axis=1) == 1]):
                part |= set(next_.iloc[rng.integers(len(next_))])
            parts += [part] * (len(part) == 5 and part not in parts)
        for number, part in enumerate(parts):
            within, gauges = links[links.isin(part).all(axis=1)], table[sorted(part)].reset_index()
            yield (
                _write(out / f"{number}.csv", list(gauges), gauges.to_numpy()),
                _write(out / f"{number}-graph.csv", list(within), within.to_numpy()),
            )


SUITES = {"feedback": _feedback, "lorenz96": _lorenz96}
FLOOD = {"flood": _flood, "five-gauges": _five_gauges}


def write_index(data: Path, out: Path, with_flood: bool = False) -> Path:
    rows = [
        [*(os.path.relpath(file.resolve(), out.resolve()) for file in files), name]
        for name, convert in (SUITES | FLOOD if with_flood else SUITES).items()
        for files in convert(data / name, out / name)
    ]
    if not rows:
        raise InputError(f"{data} holds no suite. It should have {' or '.join(SUITES)} in it.")
    name = "with-flood.csv" if with_flood else "index.csv"
    return _write(out / name, ["series", "truth", "group"], rows)


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    return path


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.suites", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("out", type=Path, metavar="OUT")
    arguments = parser.parse_args()
    try:
        for with_flood in (False, True):
            print(write_index(arguments.data, arguments.out, with_flood))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
