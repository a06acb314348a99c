"""`bagsim submit`."""

from pathlib import Path
from typing import Annotated

import typer

from bagsim.cli.options import ExperimentName, Overrides
from bagsim.cli.run import Scale


def submit(
    experiment: ExperimentName,
    store: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="STORE", help="The store, on a shared file system."),
    ],
    cluster_file: Annotated[
        Path, typer.Option("--cluster", metavar="FILE", help="A cluster file with a slurm table.")
    ],
    overrides: Overrides = None,
    scale: Scale = 1.0,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job scripts, and write nothing.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Only try the site, with one short job.")
    ] = False,
) -> None:
    """Run an experiment as SLURM jobs that carry on after you log out."""
    from bagsim.api import running

    printed = running.submit(
        experiment,
        store,
        cluster=cluster_file,
        scale=scale,
        overrides=overrides,
        dry_run=dry_run,
        check=check,
    )
    if not check:
        typer.echo(printed)
