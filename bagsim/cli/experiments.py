"""Commands for experiments: `run`, `plan`, `list`, `submit`, `status`, `report`, `archive`."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

import typer

from bagsim.analysis.rules import RULES
from bagsim.cli.output import print_rows, print_table, say
from bagsim.errors import BagsimError
from bagsim.options import output_path
from bagsim.report.progress import duration
from bagsim.study.shipped import description, shipped

if TYPE_CHECKING:
    from bagsim.study.experiment import Experiment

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
Stores = Annotated[
    list[Path],
    typer.Argument(metavar="STORE...", help="Stores or archives that share their models."),
]

EVERYTHING = "all"
Scale = Annotated[
    float,
    typer.Option(help="Run this share of the models, samples and replicas, such as 0.1."),
]


def run(
    experiment: ExperimentName,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", help="The store; by default NAME.zarr. For `all`, a folder."
        ),
    ] = None,
    overrides: Overrides = None,
    scale: Scale = 1.0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local workers; by default one a CPU.")
    ] = None,
    cluster: Annotated[Path | None, typer.Option(help="A cluster file, to run on SLURM.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a running Dask scheduler.")
    ] = None,
) -> None:
    """Run an experiment into a store, or resume or grow it. `all` runs each shipped one."""
    from bagsim.api.running import fill_store, worker_starter
    from bagsim.api.stores import failure_note
    from bagsim.report.progress import progress_display
    from bagsim.report.study.tables import headline
    from bagsim.study.summary.stored import summary_of

    notes = []
    for name, loaded in _load(experiment, overrides, scale).items():
        path = _store_path(experiment, name, output)
        start = worker_starter(path, workers=workers, cluster=cluster, scheduler=scheduler)
        if experiment == EVERYTHING:
            print(name, flush=True)
        with progress_display("tiles") as update:
            store = fill_store(loaded, path, start, update)
        print_table(headline(summary_of(store)))
        say(f"The store is {path}. For figures and tables: bagsim report {quote(str(path))}")
        if store.status().failed_cells:
            notes.append(failure_note(store))
    if notes:
        raise BagsimError("\n".join(notes))


def plan(experiment: ExperimentName, overrides: Overrides = None, scale: Scale = 1.0) -> None:
    """Estimate tiles, core-hours, memory and disk from a short timed sample."""
    from bagsim.api.running import estimate

    for name, loaded in _load(experiment, overrides, scale).items():
        say(f"Timing a sample of {name}")
        made = estimate(loaded)
        hours = "at least " * made.at_least + _figure(made.core_hours)
        print_rows(
            [
                ["experiment", name],
                ["tiles", f"{made.tiles:,}"],
                ["core-hours", f"{hours} ({duration(3600 * made.core_hours)} on one core)"],
                *([f"  {key}", _figure(own)] for key, own in made.core_hours_by_setting.items()),
                ["memory", f"{made.memory_bytes / 1e9:.2f} GB a worker"],
                ["disk", f"{_figure(made.disk_bytes / 1e6)} MB, tiles in {made.files:,} files"],
            ]
        )


def list_experiments() -> None:
    """List the experiments that ship with the package."""
    print_rows([[name, description(path)] for name, path in shipped().items()])


def _load(source: str, overrides: list[str] | None, scale: float) -> dict[str, "Experiment"]:
    from bagsim.api.running import load

    sources = list(shipped()) if source == EVERYTHING else [source]
    return {Path(one).stem: load(one, overrides, scale) for one in sources}


def _store_path(source: str, name: str, output: Path | None) -> Path:
    if source == EVERYTHING:
        return output_path(output or "runs") / f"{name}.zarr"
    is_store = Path(source, "zarr.json").is_file()
    return output_path(output or (source if is_store else f"{name}.zarr"))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"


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


def status(store: StorePath) -> None:
    """Show how far a run has come."""
    from bagsim.api import stores
    from bagsim.study.store.opening import CELLS_FILE

    now = stores.status(store)
    again = "the same `discover`" if (store / CELLS_FILE).is_file() else "`bagsim run`"
    rows = [
        ["state", now.state + f"; {again} resumes it" * (now.state == "stopped")],
        ["tiles done", f"{now.done:,} of {now.total:,}"],
        [
            "tiles failed",
            f"{now.failed:,}" + f" (in part: {now.failed_cells:,} cells)" * bool(now.failed),
        ],
        ["tiles left", f"{now.left:,}"],
        ["core time", duration(now.core_seconds)],
    ]
    if now.rate:
        rows.append(["rate", f"{60 * now.rate:,.1f} tiles a minute"])
        rows.append(["time left", f"about {duration(now.left / now.rate)}"])
    for label, ids in (("SLURM jobs", now.jobs), ("  in the queue", now.live_jobs)):
        if ids:
            rows.append([label, ",".join(ids)])  # as `sacct -j` and `squeue -j` take them
    print_rows(rows)
    if now.first_failure:
        print(f"\nThe first failure was {now.first_failure}")


def report(
    store: Stores,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The folder; by default NAME-report.")
    ] = None,
    aggregation: Annotated[
        list[str] | None,
        typer.Option(metavar="RULE", help=f"Score the votes by any of {', '.join(RULES)}."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another report there.")
    ] = False,
    tables_only: Annotated[
        bool, typer.Option("--tables-only", help="Draw no figures, which take most of the time.")
    ] = False,
) -> None:
    """Write a store's figures, its tables (CSV, LaTeX, Markdown) and one self-contained page."""
    from bagsim.api.showing import report_store

    rules = [rule.strip() for given in aggregation or () for rule in given.split(",")]
    print(report_store(store, output, rules or None, overwrite, tables_only))


def archive(
    store: StorePath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The file; by default NAME.zip.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier archive there.")
    ] = False,
) -> None:
    """Pack a finished store into one file, without host names or paths."""
    from bagsim.api import stores

    print(stores.archive(store, output, overwrite=overwrite))
