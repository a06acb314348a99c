"""Create an experiment's store, or check that an existing one can be resumed or grown, and lock it.

Nothing at the path is ever overwritten.
"""

import errno
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bagsim.errors import BagsimError, BagsimWarning, InputError
from bagsim.study.experiment import Experiment
from bagsim.study.experiment.growth import matched_settings
from bagsim.study.running.growing import grown
from bagsim.study.running.recheck import difference
from bagsim.study.store import Store
from bagsim.study.store.files import retrying
from bagsim.study.store.lock import locked
from bagsim.study.store.provenance import code_versions, current_revisions
from bagsim.study.summary.stored import drop_summary
from bagsim.study.tiling.plan import check_runnable, plan_tiling, warn_of_many_files

log = logging.getLogger("bagsim")

MOST_TILES = 10**7  # the driver lists them all


@contextmanager
def locked_store(experiment: Experiment, path: Path) -> Iterator[Store]:
    """Yield the experiment's store, created or extended as needed, and locked for the block."""
    store = _existing(experiment, path)
    if store is None:
        _check_tiles(store := Store.new(path, experiment, plan_tiling(experiment).boxes))
    else:
        check_runnable(experiment)
    with disk_errors(path), locked(path):
        if found := _existing(experiment, path):  # another driver may have been quicker
            store = _resumed(found, experiment)
        store.save()
        yield store


def _check_tiles(store: Store) -> None:
    if store.tiles > MOST_TILES:
        raise InputError(
            f"This experiment makes {store.tiles:,} tiles, and one driver takes up to "
            f"{MOST_TILES:,}. Lower models or replicas; `bagsim plan` shows the cost."
        )


def _resumed(store: Store, experiment: Experiment) -> Store:
    """Return an existing store, grown to hold the experiment.

    Raise an InputError if work is left and this code gives other results than the store holds.
    """
    if experiment.data_sets:  # they are the same files, but they may have moved
        store = store.with_tables(**{key: experiment.tables()[key] for key in ("data", "survey")})
    _check_tiles(larger := grown(store, experiment))
    warn_of_many_files(larger.boxes.values())
    has_work = larger.pending(verify=False) or larger.pending()
    if why := _other_revision(store) or difference(store):
        text = f"{store.path} was computed by other code than this. {why}{_upgrades(store)}"
        if has_work:
            raise InputError(
                f"{text} To finish it, restore that code; or choose another path with -o. What "
                "the store holds can still be reported."
            )
        text += " The store is complete, and its results are that code's."
        warnings.warn(text, BagsimWarning, stacklevel=1)
    if larger is store and not has_work:
        return store
    if larger is not store:
        log.info(f"{store.path} grows, and keeps the results that it holds.")
        drop_summary(store)
    return larger.written_by_this_code() if has_work else larger.in_lowest_format()


def _other_revision(store: Store) -> str | None:
    """Describe a test that has been revised since the store's first results, if there is one."""
    stored, ours = store.attributes.get("revisions", {}), current_revisions(store.experiment)
    runs = (box.name for box in store.boxes.values() if box.part != "truth")
    if stored == ours or not (store.drafts.names() or any(map(store.receipts.names, runs))):
        return None
    name = next(name for name in stored | ours if stored.get(name) != ours.get(name))
    return (
        f"The test {name!r} has revision {stored.get(name, 0)} there and {ours.get(name, 0)} here, "
        "and their answers differ."
    )


def _upgrades(store: Store) -> str:
    """Name the packages whose versions differ from those that wrote the store."""
    now, then = code_versions({}), store.versions
    moved = [f"{n} {then[n]} (now {now[n]})" for n in now if then.get(n, now[n]) != now[n]]
    return f" It was written with {', '.join(moved)}." if moved else ""


def prepare_store(experiment: Experiment, path: Path) -> Store:
    """Create or extend the experiment's store, and leave it unlocked."""
    with locked_store(experiment, Path(path)) as store:
        return store


@retrying
def _existing(experiment: Experiment, path: Path) -> Store | None:
    """Return the store at `path`, or None if it is free. Raise if it holds anything else."""
    if is_vacant(path):
        return None
    if not (path / "zarr.json").is_file():
        raise InputError(f"{path} already holds something else. Choose another path with -o.")
    store = Store.open(path)
    matched_settings(store.experiment, experiment, str(path))
    return store


def is_vacant(path: Path) -> bool:
    """Return whether a path is missing, empty, or holds only a dead driver's lock."""
    if not path.is_dir():
        return not path.exists()
    ours = ("run", "run/driver.lock", "run/driver.json")
    return all(
        entry.relative_to(path).as_posix() in ours or entry.match(".*.partial")
        for entry in path.rglob("*")
    )


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    """Turn a full disk and a lack of permission into bagsim's own errors."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise BagsimError(
                f"The disk that holds {path} is full, or your quota of space or files is used up. "
                "Finished tiles are safe: make room and run again to resume."
            ) from None
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR):
            raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
        raise
