"""The task that a worker runs for each tile, and the errors that it sends back to the driver."""

import errno
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from bagsim.errors import BagsimError, InputError
from bagsim.study.running.compute import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.files import is_transient, no_retries
from bagsim.study.tiling.tiles import Tile
from bagsim.version import __version__

FAULT_PAUSE = 0.5  # seconds; a worker that failed at once would be sent every tile
_RACES = (errno.ENOENT, errno.EEXIST)  # NFS may deny for a while that another node made a folder


class WorkerFault(BagsimError):
    """A worker could not read or write. That may be transient, or a problem of its node alone."""

    worker = ""  # its address


class StoreNotVisible(WorkerFault):
    """A worker finds no store, or another one, at the driver's path."""


class ExperimentWork:
    """An experiment's store, as the driver sees it."""

    def __init__(self, store: Store) -> None:
        self.path, self.tiles, self._store = store.path, store.tiles, store
        self.function: Callable[..., None] = run_tile

    def pending(self) -> list[Tile]:
        return self._store.pending()

    def is_done(self, tile: Tile) -> bool:
        return self._store.is_done(tile)

    def arguments(self, tile: Tile) -> tuple[object, ...]:
        return task_arguments(self._store, tile)

    def saved_runs(self, tile: Tile) -> int:
        draft = self._store.drafts.read(tile)
        return int(draft.runs.sum()) if draft else 0


def task_arguments(store: Store, tile: Tile) -> tuple[object, ...]:
    """Return the arguments of `run_tile`. In every release the version comes first."""
    path, store_id = str(store.path.resolve()), _state(store)
    return __version__, path, store_id, store.experiment.models, tile.box.name, tile.index


def run_tile(version: str, *rest: Any) -> None:
    """Compute and write a tile."""
    with on_worker(version):
        path, store_id, models, box, index = rest
        store = _open(path, store_id, models)
        compute_tile(store, Tile(store.boxes[box], tuple(index)))


@contextmanager
def on_worker(version: str) -> Iterator[None]:
    """Run a task for a driver of this version. Raise a WorkerFault if another try may do better."""
    if version != __version__:
        raise BagsimError(
            f"A worker on {socket.gethostname()} has bagsim {__version__}, and the driver has "
            f"{version}. Install the same version for both."
        )
    try:
        with no_retries():
            yield
    except OSError as error:
        if not (is_transient(error) or error.errno in _RACES):
            raise
        raise _fault(WorkerFault, f"met {str(error).rstrip('.')}.") from None


def _state(store: Store) -> str:
    """Return the store's id and how often it has grown, since a worker may outlive a growth."""
    return f"{store.id}+{store.attributes.get('growths', 0)}"


@lru_cache(maxsize=4)
def _open(path: str, store_id: str, models: int) -> Store:
    with suppress(InputError):
        if _state(store := Store.open(Path(path))) == store_id:
            return store.with_models(models)
    raise store_not_visible(path)


def store_not_visible(path: str) -> WorkerFault:
    remedy = "Put the store on a file system that all workers share."
    return _fault(StoreNotVisible, f"cannot see the store at {path}. {remedy}")


def _fault(kind: type[WorkerFault], what: str) -> WorkerFault:
    """Return an error that names this worker, after a short pause."""
    from distributed import get_worker

    fault = kind(f"A worker on {socket.gethostname()} {what}")
    with suppress(ValueError):  # outside a worker
        fault.worker = get_worker().address
        time.sleep(FAULT_PAUSE)
    return fault
