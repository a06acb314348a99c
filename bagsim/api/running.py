"""`run`, `submit`, `plan` and `list_experiments`: from an experiment to its store."""

import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bagsim import isolation
from bagsim.api.stores import read_summary
from bagsim.errors import InputError
from bagsim.options import output_path
from bagsim.report.progress import OnProgress, unasked_progress
from bagsim.study.experiment import Experiment
from bagsim.study.loading import Source, load_experiment
from bagsim.study.shipped import description, shipped
from bagsim.study.store import Store

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from bagsim.cluster import Workers

log = logging.getLogger("bagsim")

StartWorkers = Callable[[], AbstractContextManager["Workers"]]
Overrides = Mapping[str, Any] | Sequence[str] | None

FAIR_ALPHA = 0.8  # from about here on, base and bagged PR curves end at like recalls


@dataclass(frozen=True)
class Plan:
    """What an experiment will take.

    Attributes
    ----------
    core_hours
        In all, on cores like this machine's.
    core_hours_by_setting
        Under labels such as "length = 200". Empty if nothing is swept.
    at_least
        Whether a timed run was cut short, so that the hours are lower bounds.
    tiles, files, disk_bytes
        The units of work, the files that they take, and the size of the store.
    memory_bytes
        Of one worker.
    """

    core_hours: float
    core_hours_by_setting: dict[str, float]
    at_least: bool
    tiles: int
    files: int
    disk_bytes: int
    memory_bytes: int


def run(
    experiment: Source,
    store: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    scale: float | None = None,
    overrides: Overrides = None,
    progress: OnProgress | None = None,
) -> "xr.Dataset":
    """Run an experiment into a store, and return the summary.

    An existing store is resumed, or grows: only the models, settings, α values and replicas that it
    lacks are computed.

    Parameters
    ----------
    experiment
        A TOML file, the name of a shipped experiment, a store, or a dict of the same tables.
    workers
        The processes of a local cluster; by default one for each CPU.
    cluster
        A cluster file, to run on SLURM instead. This process drives the jobs until they are done.
    scheduler, client
        The address of a running Dask scheduler, or a client of one, to use instead. Its workers
        must all be able to write to `store`.
    scale
        Run this share of the models, samples and replicas, such as 0.1.
    overrides
        Keys to change, such as {"model.length": 500}.
    progress
        Called with the tiles done and their total. Without it, a notebook or a terminal shows
        a bar.

    Examples
    --------
    >>> import bagsim
    >>> summary = bagsim.run("quickstart", "quick.zarr", workers=1, overrides={"models": 2})
    >>> summary["models"].max().item()
    2
    """
    loaded, path = load(experiment, overrides, scale), output_path(store)
    start = worker_starter(
        path, workers=workers, cluster=cluster, scheduler=scheduler, client=client
    )
    with nullcontext(progress) if progress else unasked_progress("tiles") as update:
        finished = fill_store(loaded, path, start, update)
    return read_summary(finished)


def submit(
    experiment: Source,
    store: str | os.PathLike[str],
    *,
    cluster: str | os.PathLike[str],
    scale: float | None = None,
    overrides: Overrides = None,
    dry_run: bool = False,
    check: bool = False,
) -> str:
    """Run an experiment as SLURM jobs that carry on after this process has ended.

    Parameters
    ----------
    experiment, scale, overrides
        As for `run`.
    store
        On a file system that the compute nodes share. `status` follows the run there.
    cluster
        A cluster file: see docs/clusters.md.
    dry_run
        Submit and write nothing.
    check
        In place of the run, wait for one short job that tries what the run needs from a compute
        node. Each trial is printed, and a BagsimError follows if any failed.

    Returns
    -------
    str
        The id of the driver's job, or of the check's, or, from a dry run, the text of the job
        scripts.

    Examples
    --------
    >>> import bagsim, pathlib
    >>> site = pathlib.Path("site.toml")
    >>> _ = site.write_text('slurm = {jobs = 4, cores = 8, memory = "8GB", walltime = "01:00:00"}')
    >>> "#SBATCH -t 01:00:00" in bagsim.submit("quickstart", "q.zarr", cluster=site, dry_run=True)
    True
    """
    from bagsim.cluster.slurm import clusterfile, driver_job, scripts
    from bagsim.cluster.slurm.check import check_site
    from bagsim.study.running.prepare import prepare_store

    site, path = clusterfile.read_cluster(cluster), output_path(store)
    loaded = load(experiment, overrides, scale)
    if dry_run and check:
        raise InputError("Give only one of dry_run (--dry-run) and check (--check).")
    if check:
        return check_site(loaded, path, site)
    if dry_run:
        texts = scripts.job_scripts(site, path).items()
        return "\n".join(f"# ---- the {role} job ----\n{script}" for role, script in texts)
    driver_job.check_submission(site, path)
    prepare_store(loaded, path)
    return driver_job.submit_driver(site, path)


def plan(experiment: Source, *, scale: float | None = None, overrides: Overrides = None) -> Plan:
    """Estimate what an experiment will take, from a few seconds of timing. Nothing is written.

    Parameters
    ----------
    experiment, scale, overrides
        As for `run`.

    Examples
    --------
    >>> import bagsim
    >>> bagsim.plan("quickstart", scale=0.1).core_hours < 1
    True
    """
    return estimate(load(experiment, overrides, scale))


def list_experiments() -> dict[str, str]:
    """The names of the experiments that ship with the package, and what each is for.

    Examples
    --------
    >>> import bagsim
    >>> "quickstart" in bagsim.list_experiments()
    True
    """
    return {name: description(path) for name, path in shipped().items()}


def load(experiment: Source, overrides: Overrides, scale: float | None) -> Experiment:
    """Read an experiment, with overrides as a dict or as the words of `--set`."""
    if isinstance(overrides, Mapping):
        overrides = list(_assignments(overrides))
    if isinstance(scale, bool) or not isinstance(scale, int | float | np.number | None):
        raise InputError(f"scale = {scale!r} will not do: it should be a share, such as 0.1.")
    words = [overrides] if isinstance(overrides, str) else overrides or ()
    loaded = load_experiment(experiment, words, 1 if scale is None else scale)
    if note := loaded.scale_note():
        log.warning(f"Note: {note}")
    return loaded


def _assignments(values: Mapping[str, Any], table: str = "") -> Iterator[str]:
    """Yield KEY=VALUE words as `--set` takes them. TOML spells these values as JSON does."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{table}{key}.")
        else:
            yield f"{table}{key}={json.dumps(value, ensure_ascii=False, default=_plain)}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"overrides takes numbers, text and lists of them, not {value!r}. A function is named as "
        "'package.module:function'."
    )


def estimate(experiment: Experiment) -> Plan:
    """Time a sample of a loaded experiment, and return what the whole will take."""
    from bagsim.study.tiling.plan import PLAN_SECONDS, plan_tiling

    made = plan_tiling(experiment, PLAN_SECONDS)
    isolation.close()
    labels = (
        (", ".join(f"{key} = {value}" for key, value in setting.swept.items()), setting)
        for setting in experiment.settings
    )
    return Plan(
        core_hours=made.core_seconds() / 3600,
        core_hours_by_setting={key: made.core_seconds(one) / 3600 for key, one in labels if key},
        at_least=any(cost.cut_short for cost in made.costs),
        tiles=made.tiles,
        files=made.files,
        disk_bytes=round(made.disk_bytes),
        memory_bytes=round(made.worker_bytes),
    )


def worker_starter(
    store: Path,
    *,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
) -> StartWorkers:
    """Check where a run is to compute, and return a function that starts the workers there.

    It is called before the store is made, so that a wrong choice leaves nothing behind.
    """
    from bagsim.cluster import Workers, existing, local
    from bagsim.cluster.slurm.clusterfile import read_cluster
    from bagsim.cluster.slurm.workers import check_cluster, slurm_workers

    choices = {"workers": workers, "cluster": cluster, "scheduler": scheduler, "client": client}
    if len(given := [name for name, value in choices.items() if value is not None]) > 1:
        raise InputError(f"Give only one of {', '.join(given[:-1])} and {given[-1]}.")
    if client is not None:
        return lambda: nullcontext(Workers(client))
    if cluster is not None:
        check_cluster(request := read_cluster(cluster))
        return partial(slurm_workers, request, store.resolve() / "run" / "slurm")
    if scheduler is not None:
        with existing.scheduler_workers(scheduler):
            return partial(existing.scheduler_workers, scheduler)
    local.check_count(workers)
    return partial(local.local_workers, workers)


def fill_store(
    experiment: Experiment, path: Path, start: StartWorkers, progress: OnProgress
) -> Store:
    """Compute the tiles and the summary that a store lacks. Workers start only for tiles."""
    from bagsim.study.running.driver import drive
    from bagsim.study.running.prepare import locked_store
    from bagsim.study.running.tasks import ExperimentWork
    from bagsim.study.summary.stored import drop_summary, has_summary, write_summary

    with locked_store(experiment, path) as store:
        isolation.close()  # from here on only workers run the user's code
        # Checksums wait until the end if there is other work, so that a large resume starts soon.
        if pending := store.pending(verify=False) or store.pending():
            drop_summary(store)
            with start() as workers:
                drive(ExperimentWork(store), pending, workers.client, workers.maintain, progress)
        if not has_summary(store):
            write_summary(store)
    _note_low_alphas(experiment)
    return store


def _note_low_alphas(experiment: Experiment) -> None:
    lasts = [one.spec.alphas[-1] for one in experiment.settings if not one.spec.chooses_alpha]
    if not (experiment.kind.scores_graphs and lasts):
        return
    if experiment.replicas and (highest := min(lasts)) < FAIR_ALPHA:
        log.info(
            f"Note: α stops at {highest:g}. That counts against bagging in PR-AUC, since it needs "
            "a higher α for the same recall. The report also compares precision at equal recall."
        )
