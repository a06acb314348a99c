"""Keep the numbers of some experiments in results/, and write its pages from all that is kept.

A SOURCE is a store NAME.zarr, or a folder of such stores. Stores are only read. Without a source,
only the pages are written.
"""

import argparse
import sys
from pathlib import Path

from bagsim.errors import InputError, unknown_name
from tools.results.pages import write_pages
from tools.results.records import keep_store
from tools.results.studies import STUDIES
from tools.results.study import Exhibit, Study, all_exhibits, all_questions

RESULTS = Path(__file__).parents[2] / "results"


def build(sources: list[Path], folder: Path, studies: tuple[Study, ...] = STUDIES) -> Path:
    exhibits = all_exhibits(studies)
    for exhibit, path in [found for source in sources for found in _find(source, exhibits)]:
        record = keep_store(exhibit, path, all_questions(studies), folder / exhibit.name)
        print(f"{exhibit.name}: {record.scale}", file=sys.stderr)
    return write_pages(studies, folder)


def _find(source: Path, exhibits: dict[str, Exhibit]) -> list[tuple[Exhibit, Path]]:
    if (source / "zarr.json").is_file():
        if source.stem not in exhibits:
            raise unknown_name("experiment", source.stem, exhibits)
        return [(exhibits[source.stem], source)]
    paths = [(one, source / f"{name}.zarr") for name, one in exhibits.items()]
    if not any(path.exists() for _, path in paths):
        raise InputError(f"{source} holds no NAME.zarr. `bagsim run all -o {source}` makes them.")
    return [(one, path) for one, path in paths if path.exists()]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.results", description=__doc__)
    parser.add_argument("sources", type=Path, nargs="*", metavar="SOURCE")
    parser.add_argument("-o", "--output", type=Path, default=RESULTS, help="by default, results/")
    arguments = parser.parse_args()
    try:
        print(build(arguments.sources, arguments.output))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
