"""Turn two published suites with known graphs, as they are published, into one index.

DATA holds the folders `feedback` and `lorenz96`; tools/README.md says where they come from.
OUT gets index.csv, with a group for each folder that is there, and the converted files.
The experiments in experiments/published/ look for it in runs/suites.
"""

import argparse
import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bagsim.errors import InputError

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


SUITES = {"feedback": _feedback, "lorenz96": _lorenz96}


def write_index(data: Path, out: Path) -> Path:
    rows = [
        [*(os.path.relpath(file.resolve(), out.resolve()) for file in files), name]
        for name, convert in SUITES.items()
        for files in convert(data / name, out / name)
    ]
    if not rows:
        raise InputError(f"{data} holds no suite. It should have {' or '.join(SUITES)} in it.")
    return _write(out / "index.csv", ["series", "truth", "group"], rows)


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
        print(write_index(arguments.data, arguments.out))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
