"""Keep the numbers of some experiments in results/, and write its pages from all that is kept.

A SOURCE is a store NAME.zarr, a folder of such stores, or the name of a script in the table of
studies. Stores are only read. Without a source, only the pages are written.
"""

import argparse
import sys
from pathlib import Path

from bagsim.errors import InputError, unknown_name
from tools.results.pages import write_pages
from tools.results.records import keep_script, keep_store
from tools.results.studies import STUDIES
from tools.results.study import Exhibit, Script, Study, all_exhibits, all_questions

RESULTS = Path(__file__).parents[2] / "results"


def build(sources: list[Path], folder: Path, studies: tuple[Study, ...] = STUDIES) -> Path:
    exhibits = all_exhibits(studies)
    for exhibit, path in [found for source in sources for found in _find(source, exhibits)]:
        if isinstance(exhibit, Script):
            record = keep_script(exhibit, all_questions(studies), folder / exhibit.name)
        else:
            record = keep_store(exhibit, path, all_questions(studies), folder / exhibit.name)
        print(f"{exhibit.name}: {record.scale}", file=sys.stderr)
    return write_pages(studies, folder)


def _find(
    source: Path, exhibits: dict[str, Exhibit | Script]
) -> list[tuple[Exhibit | Script, Path]]:
    if isinstance(script := exhibits.get(str(source)), Script):
        return [(script, source)]
    stored = {name: one for name, one in exhibits.items() if isinstance(one, Exhibit)}
    if (source / "zarr.json").is_file():
        if source.stem not in stored:
            raise unknown_name("experiment", source.stem, stored)
        return [(stored[source.stem], source)]
    paths = [(one, source / f"{name}.zarr") for name, one in stored.items()]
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
