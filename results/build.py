"""Write this folder's README, figures and CSV files from the stores of the shipped experiments.

python results/build.py STORES [-o FOLDER]

STORES holds NAME.zarr for any of them, as `bagsim run all -o STORES` leaves it. It is only read.
"""

import argparse
import sys
from pathlib import Path

from builder import benchmark_claims, beyond, calibration_claims
from builder.exhibits import EXHIBITS, write_exhibit
from builder.runs import read_runs
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bagsim.errors import InputError

HERE = Path(__file__).parent


def build(stores: Path, folder: Path) -> Path:
    runs = read_runs(stores, EXHIBITS, HERE / "full-costs.csv")
    figures = {}
    for name, run in runs.items():
        print(f"{name}: {run.scale}", file=sys.stderr)
        figures[name] = write_exhibit(run, folder / name)
    templates = Environment(
        loader=FileSystemLoader(HERE / "builder"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    page = templates.get_template("README.md.jinja").render(
        claims=[*benchmark_claims.claims(runs), *calibration_claims.claims(runs)],
        studies=beyond.studies(runs),
        runs=runs,
        figures=figures,
        core_hours=sum(run.core_hours for run in runs.values()),
    )
    (folder / "README.md").write_text(page, encoding="utf-8")
    return folder / "README.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("stores", type=Path, help="a folder of NAME.zarr")
    parser.add_argument("-o", "--output", type=Path, default=HERE, help="by default, results/")
    arguments = parser.parse_args()
    try:
        print(build(arguments.stores, arguments.output))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
