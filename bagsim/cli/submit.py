"""`bagsim submit`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bagsim.cli.options import ExperimentName, Overrides
from bagsim.cli.output import say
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
) -> None:
    """Run an experiment as SLURM jobs that carry on after you log out."""
    from bagsim.cluster.slurm import read_cluster
    from bagsim.cluster.slurm.submission import check_submission, job_scripts, submit_driver
    from bagsim.study.files import load_experiment
    from bagsim.study.setup import prepare_store

    cluster = read_cluster(cluster_file)
    loaded = load_experiment(experiment, overrides or (), scale)
    if dry_run:
        for role, script in job_scripts(cluster, store).items():
            typer.echo(f"# ---- the {role} job ----\n{script}")
        return
    check_submission(cluster, store)
    prepare_store(loaded, store)
    job = submit_driver(cluster, store)
    typer.echo(job.id)
    say(f"Submitted driver job {job.id}. You can log out.")
    say(f"  Progress: bagsim status {shlex.quote(str(store))}")
    say(f"  Log:      {job.log}")
    say(f"  To stop:  scancel --name={job.name}")
