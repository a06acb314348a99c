"""`status` and `open_results`: what a store holds."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bagsim.analysis.rules import check_rule
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.store import Store

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Status:
    """How far a run has come.

    Attributes
    ----------
    state
        "complete", "running" or "stopped"; or words on a submitted job that has yet to begin.
    complete
        Whether every tile is done. Some of their cells may have failed.
    done, left, total
        Tiles.
    failed, failed_cells, first_failure
        The tiles with failed cells, those cells, and why the first of them failed.
    core_seconds
        Spent on the tiles that are done.
    rate
        Tiles a second, while a driver runs.
    """

    state: str
    complete: bool
    done: int
    left: int
    total: int
    failed: int
    failed_cells: int
    first_failure: str | None
    core_seconds: float
    rate: float | None


def status(store: str | os.PathLike[str]) -> Status:
    """How far the run of a store has come. It may be asked at any time, from any process.

    Examples
    --------
    >>> import bagsim
    >>> status = bagsim.status("quickstart.zarr")
    >>> status.complete, status.done == status.total
    (True, True)
    """
    opened = Store.open(store)
    tiles = opened.status()
    state = "running" if tiles.running else "stopped" if tiles.left else "complete"
    if state == "stopped" and (opened.path / "run" / "slurm").is_dir():
        from bagsim.cluster.slurm.driver_job import waiting_driver

        state = waiting_driver(opened.path) or state
    return Status(
        state=state,
        complete=not tiles.left,
        done=tiles.done,
        left=tiles.left,
        total=tiles.total,
        failed=tiles.failed,
        failed_cells=tiles.failed_cells,
        first_failure=opened.failures()[0] if tiles.failed else None,
        core_seconds=tiles.core_seconds,
        rate=tiles.rate,
    )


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
    """One rule or several, checked. None gives none, which stands for the experiment's own."""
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
    from bagsim.study.summary.stored import summary_of

    summary = summary_of(store, rules)
    summary.encoding["source"] = str(store.path.resolve())  # where `plot` finds single links
    if summary["failed"].any():
        warnings.warn(failure_note(store), BagsimWarning, stacklevel=3)
    return summary


def failure_note(store: Store) -> str:
    return (
        f"{store.status().failed_cells:,} cells failed and are left out of the summary, which "
        f"counts them in `failed`. The first was {store.failures()[0]}"
    )
