"""`status` and `open_results`: what a store holds."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bagsim.analysis.rules import check_rule
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.store import Store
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
    now = Store.open(store).status()
    if Path(store, "run", "slurm").is_dir():
        from bagsim.cluster.slurm.driver_job import status_with_jobs

        return status_with_jobs(Path(store), now)
    return now


def open_results(
    store: str | os.PathLike[str], *, aggregation: str | Sequence[str] | None = None
) -> "xr.Dataset":
    """The summary of a store: every score, with its standard error. See docs/results.md.

    It warns if scores rest on fewer models than planned, because the run is unfinished or cells
    have failed.

    Parameters
    ----------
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
    return read_summary(Store.open(store), checked_rules(aggregation))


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


def read_summary(store: Store, rules: Sequence[str] = ()) -> "xr.Dataset":
    """Return a store's summary under these rules or its own, and warn if cells have failed."""
    from bagsim.study.summary.stored import summary_of

    summary = summary_of(store, rules)
    summary.encoding["source"] = str(store.path.resolve())  # where `plot` finds single links
    if summary["failed"].any():
        warnings.warn(failure_note(store), BagsimWarning, stacklevel=3)
    return summary


def failure_note(store: Store) -> str:
    """Say how many cells of a store have failed, and why the first did."""
    return (
        f"{store.status().failed_cells:,} cells failed and are left out of the summary, which "
        f"counts them in `failed`. The first was {store.failures()[0]}"
    )
