"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ExperimentName = Annotated[
    str,
    typer.Argument(
        metavar="EXPERIMENT", help="A TOML file, a name from `bagsim list`, or a store."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as model.length=500."),
]
StorePath = Annotated[Path, typer.Argument(metavar="STORE", help="The store of an experiment.")]
