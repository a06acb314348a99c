"""`bagsim run`, `plan` and `list`."""

from functools import partial
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

import typer

from bagsim.cli.options import ExperimentName, Overrides
from bagsim.cli.output import duration, print_rows, print_table, say
from bagsim.cli.progress import progress_display
from bagsim.errors import BagsimError, InputError
from bagsim.study.shipped import description, shipped

if TYPE_CHECKING:
    from bagsim.api.experiments import StartWorkers
    from bagsim.study.experiment import Experiment

EVERYTHING = "all"
FAIR_ALPHA = 0.8  # from about here on, base and bagged PR curves end at like recalls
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
    """Run an experiment into a store, or resume it. `all` runs every shipped experiment."""
    from bagsim.api.experiments import complete, failure_note
    from bagsim.report.study import headline
    from bagsim.study.results import summary_of

    if sum(choice is not None for choice in (workers, cluster, scheduler)) > 1:
        raise InputError("Give only one of --workers, --cluster and --scheduler.")
    notes = []
    for name, loaded in _load(experiment, overrides, scale).items():
        path = _store_path(experiment, name, output)
        start = _starter(path, workers, cluster, scheduler)
        if experiment == EVERYTHING:
            print(name, flush=True)
        with progress_display("tiles") as update:
            store = complete(loaded, path, start, update)
        print_table(headline(summary_of(store)))
        _warn_if_curves_are_short(loaded)
        say(f"The store is {path}. For figures and tables: bagsim report {quote(str(path))}")
        if failed := store.progress().failed_cells:
            notes.append(failure_note(store, failed))
    if notes:
        raise BagsimError("\n".join(notes))


def plan(experiment: ExperimentName, overrides: Overrides = None, scale: Scale = 1.0) -> None:
    """Estimate tiles, core-hours, memory and disk from a short timed sample."""
    from bagsim.study.plan import PLAN_SECONDS, make_plan

    for name, loaded in _load(experiment, overrides, scale).items():
        say(f"Timing a sample of {name}")
        made = make_plan(loaded, PLAN_SECONDS)
        bound = "at least " if any(cost.cut_short for cost in made.costs) else ""
        seconds = made.core_seconds()
        rows = [
            ["experiment", name],
            ["tiles", f"{made.tiles:,}"],
            ["core-hours", f"{bound}{_figure(seconds / 3600)} ({duration(seconds)} on one core)"],
        ]
        for setting in loaded.settings if loaded.sweeps else ():
            label = ", ".join(f"{key} = {value}" for key, value in setting.swept.items())
            rows.append([f"  {label}", _figure(made.core_seconds(setting) / 3600)])
        rows.append(["memory", f"{made.worker_bytes / 1e9:.2f} GB a worker"])
        rows.append(["disk", f"{_figure(made.disk_bytes / 1e6)} MB, tiles in {made.files:,} files"])
        print_rows(rows)


def list_experiments() -> None:
    """List the experiments that ship with the package."""
    print_rows([[name, description(path)] for name, path in shipped().items()])


def _load(source: str, overrides: list[str] | None, scale: float) -> dict[str, "Experiment"]:
    from bagsim.study.files import load_experiment

    sources = list(shipped()) if source == EVERYTHING else [source]
    return {Path(one).stem: load_experiment(one, overrides or (), scale) for one in sources}


def _store_path(source: str, name: str, output: Path | None) -> Path:
    if source == EVERYTHING:
        return (output or Path("runs")) / f"{name}.zarr"
    return output or (Path(source) if Path(source, "zarr.json").is_file() else Path(f"{name}.zarr"))


def _starter(
    store: Path, workers: int | None, cluster: Path | None, scheduler: str | None
) -> "StartWorkers":
    from bagsim.cluster.existing import scheduler_workers
    from bagsim.cluster.local import local_workers

    if cluster is not None:
        from bagsim.cluster.slurm import check_cluster, read_cluster, slurm_workers

        request = read_cluster(cluster)
        check_cluster(request)
        return partial(slurm_workers, request, store.resolve() / "run" / "slurm")
    if scheduler is not None:
        with scheduler_workers(scheduler):  # a wrong address should leave no store behind
            return partial(scheduler_workers, scheduler)
    return partial(local_workers, workers)


def _warn_if_curves_are_short(experiment: "Experiment") -> None:
    highest = experiment.alphas[-1]
    if experiment.kind == "benchmark" and experiment.replicas and highest < FAIR_ALPHA:
        say(
            f"Note: α stops at {highest:g}. That counts against bagging in PR-AUC, since it needs "
            "a higher α for the same recall. The report also compares precision at equal recall."
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"
