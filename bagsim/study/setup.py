"""Matching an experiment with the path that is to hold it. Nothing there is ever overwritten."""

import errno
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bagsim.errors import BagsimError, InputError
from bagsim.study.experiment import Experiment
from bagsim.study.lock import driving
from bagsim.study.plan import check_runnable, make_plan
from bagsim.study.results import drop_summary
from bagsim.study.store import Store

MOST_TILES = 10**7  # the driver lists them all


@contextmanager
def held_store(experiment: Experiment, path: Path) -> Iterator[Store]:
    """The experiment's store, created or extended as needed, and locked for the block."""
    store = _existing(experiment, path)
    if store is None:
        store = Store.new(path, experiment, {b.name: b.cut for b in make_plan(experiment).boxes})
    else:
        check_runnable(experiment)
    _check_size(store.with_models(experiment.models))
    with _disk_errors(path), driving(path):
        store = _existing(experiment, path) or store  # another driver may have been quicker
        if store.experiment.models < experiment.models:
            drop_summary(store)
            store = store.with_models(experiment.models)
        store.save()
        yield store


def prepare_store(experiment: Experiment, path: Path) -> Store:
    with held_store(experiment, Path(path)) as store:
        return store


def _existing(experiment: Experiment, path: Path) -> Store | None:
    if _is_vacant(path):
        return None
    if not (path / "zarr.json").is_file():
        raise InputError(f"{path} already holds something else. Choose another path with -o.")
    store = Store.open(path)
    stored, wanted = store.experiment.dotted(), experiment.dotted()
    if experiment.models >= store.experiment.models:
        stored["models"] = wanted["models"]
    changes = [
        f"{key} is {json.dumps(stored.get(key))} there and {json.dumps(wanted.get(key))} here"
        for key in stored | wanted
        if stored.get(key) != wanted.get(key)
    ]
    if changes:
        raise InputError(
            f"{path} holds another experiment: {'; '.join(changes)}. A store can only gain "
            "models. Choose another path with -o."
        )
    return store


def _check_size(store: Store) -> None:
    if store.tiles > MOST_TILES:
        raise InputError(
            f"This experiment makes {store.tiles:,} tiles, and one driver takes up to "
            f"{MOST_TILES:,}. Lower models or replicas; `bagsim plan` shows the cost."
        )


def _is_vacant(path: Path) -> bool:
    """Missing, empty, or left by a driver that died before its first write."""
    if not path.is_dir():
        return not path.exists()
    ours = ("run", "run/driver.lock", "run/driver.json")
    return all(
        entry.relative_to(path).as_posix() in ours or entry.match(".*.partial")
        for entry in path.rglob("*")
    )


@contextmanager
def _disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise BagsimError(
                f"The disk that holds {path} is full. Finished tiles are safe: free some space "
                "and run again to resume."
            ) from None
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR):
            raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
        raise
