"""`run` and `open_results`."""

import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from bagsim.errors import BagsimWarning, InputError
from bagsim.study.experiment import Experiment
from bagsim.study.files import Source, load_experiment
from bagsim.study.results import drop_summary, has_summary, summary_of, write_summary
from bagsim.study.store import Store

if TYPE_CHECKING:
    from distributed import Client

    from bagsim.cluster import Workers

StartWorkers = Callable[[], AbstractContextManager["Workers"]]


def run(
    experiment: Source,
    store: str | os.PathLike[str],
    *,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Run an experiment into a store, or resume it there, and return the summary.

    Parameters
    ----------
    experiment
        A TOML file, the name of a shipped experiment, or a dict of the same tables.
    workers
        The processes of a local cluster; by default one for each CPU.
    client
        A Dask client to use instead, whose workers can all write to `store`.
    progress
        Called with the tiles done and their total.
    """
    from bagsim.cluster import Workers
    from bagsim.cluster.local import local_workers

    if client is not None and workers is not None:
        raise InputError("Give workers or client, not both.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(
            f"workers = {workers!r} will not do: it should be a whole number from 1 up."
        )

    def start() -> AbstractContextManager[Workers]:
        return nullcontext(Workers(client)) if client else local_workers(workers)

    finished = complete(load_experiment(experiment), Path(store), start, progress)
    if failed := finished.progress().failed_cells:
        warnings.warn(failure_note(finished, failed), BagsimWarning, stacklevel=2)
    return summary_of(finished)


def complete(
    experiment: Experiment,
    path: Path,
    start: StartWorkers,
    progress: Callable[[int, int], None] | None,
) -> Store:
    """Compute what the store lacks. Workers start only if that is more than the summary."""
    from bagsim.study.driver import drive
    from bagsim.study.setup import held_store

    with held_store(experiment, path) as store:
        # Checksums wait until the end if there is other work, so that a large resume starts soon.
        if pending := store.pending(verify=False) or store.pending():
            drop_summary(store)
            with start() as workers:
                drive(store, pending, workers.client, workers.tend, progress or _silent)
        if not has_summary(store):
            write_summary(store)
    return store


def _silent(done: int, total: int) -> None:
    pass


def failure_note(store: Store, cells: int) -> str:
    return (
        f"{cells:,} cells failed and are left out of the summary, which counts them in `failed`. "
        f"The first was {store.failures()[0]}"
    )


def open_results(store: str | os.PathLike[str]) -> xr.Dataset:
    """The summary of a store. That of an unfinished one rests on the models that are done."""
    return summary_of(Store.open(store))
