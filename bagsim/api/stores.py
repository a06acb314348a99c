"""`status`, `open_results` and `archive`: what a store holds."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bagsim.analysis.rules import check_rule
from bagsim.errors import BagsimWarning, InputError
from bagsim.options import output_path
from bagsim.study.store.archive import is_archive, write_archive
from bagsim.study.store.opening import (
    CELLS_FILE,
    Readable,
    StoreSource,
    open_store,
    open_stores,
    paths_of,
)
from bagsim.study.store.progress import Status

if TYPE_CHECKING:
    import xarray as xr


def status(store: str | os.PathLike[str]) -> Status:
    """How far the run of a store has come. It may be asked at any time, from any process.

    Examples
    --------
    >>> import bagsim
    >>> status = bagsim.status("quickstart.zarr")
    >>> status.complete, status.done == status.total
    (True, True)
    """
    if isinstance(store, str | os.PathLike) and Path(store, CELLS_FILE).is_file():
        from bagsim.many.store import CellStore

        now = CellStore.open(Path(store)).status()
    else:
        now = open_store(store).status()
    if Path(store, "run", "slurm").is_dir():
        from bagsim.cluster.slurm.driver_job import status_with_jobs

        return status_with_jobs(Path(store), now)
    return now


def open_results(
    store: StoreSource, *, aggregation: str | Sequence[str] | None = None
) -> "xr.Dataset":
    """The summary of a store: every score, with its standard error. See docs/results.md.

    It warns if scores rest on fewer models than planned, because the run is unfinished or cells
    have failed.

    Parameters
    ----------
    store
        A store, an archive, or a list of them that share their models.
    aggregation
        Score the same votes under this rule, or these rules, in place of the experiment's. The
        store is not changed.

    Examples
    --------
    >>> import bagsim
    >>> summary = bagsim.open_results("quickstart.zarr", aggregation=["majority", "shd"])
    >>> summary["f1"].sel(alpha=0.01, links="lagged", aggregation="shd").dims
    ('replicas',)
    """
    return read_summary(open_stores(store), checked_rules(aggregation))


def archive(
    store: str | os.PathLike[str],
    file: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Pack a finished store into one file, and return its path. See docs/store.md.

    It holds the results, the experiment, the versions and a hash of each plug-in's source, and no
    host names or paths. It can stand wherever a store is read.

    Parameters
    ----------
    file
        By default NAME.zip, beside the store.
    overwrite
        Replace an earlier archive there.

    Examples
    --------
    >>> import bagsim
    >>> print(bagsim.archive("quickstart.zarr"))
    quickstart.zip
    >>> bagsim.status("quickstart.zip").complete
    True
    """
    opened = open_store(store)
    named = opened.path if opened.path.stem.strip(".") else opened.path.resolve()
    path = output_path(file or named.with_suffix(".zip"))
    if os.path.lexists(path) and not (overwrite and is_archive(path)):
        remedy = "add --overwrite (overwrite=True)" if is_archive(path) else "remove it"
        raise InputError(f"{path} exists already. Choose another file, or {remedy}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_archive(opened, path)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    return path


def checked_rules(aggregation: str | Sequence[str] | None) -> list[str]:
    """Check one rule or several, and return them as a list. None gives an empty one."""
    if aggregation is None:
        return []
    is_one = isinstance(aggregation, str) or not isinstance(aggregation, Iterable)
    rules = [str(rule) for rule in ([aggregation] if is_one else aggregation)]
    if not rules:
        raise InputError("aggregation is an empty list. Name a rule, or leave it out.")
    for rule in rules:
        check_rule(rule)
    return list(dict.fromkeys(rules))


def read_summary(store: Readable, rules: Sequence[str] = ()) -> "xr.Dataset":
    """Return a store's summary under these rules or its own, and warn if cells have failed."""
    from bagsim.study.summary.stored import summary_of

    summary = summary_of(store, rules)
    paths = paths_of(store)  # where `plot` finds single links
    summary.encoding["source"] = paths if len(paths) > 1 else paths[0]
    if summary["failed"].any():
        warnings.warn(failure_note(store), BagsimWarning, stacklevel=3)
    return summary


def failure_note(store: Readable) -> str:
    """Say how many cells of a store have failed, and why the first did."""
    return (
        f"{store.status().failed_cells:,} cells failed and are left out of the summary, which "
        f"counts them in `failed`. The first was {store.failures()[0]}"
    )
