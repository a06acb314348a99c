"""The task that a worker gets, and how it finds its store and reports a fault."""

import errno
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from bagsim.errors import BagsimError, InputError
from bagsim.study.running.compute import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.files import is_transient, no_retries
from bagsim.study.tiling.tiles import Tile
from bagsim.version import __version__

FAULT_PAUSE = 0.5  # seconds, or a worker that fails at once would draw every tile to itself
_RACES = (errno.ENOENT, errno.EEXIST)


class TileTask(NamedTuple):
    """All that the scheduler carries to a worker. Later releases keep `version` first."""

    version: str
    path: str
    store_id: str
    models: int
    box: str
    position: tuple[int, ...]


class WorkerFault(BagsimError):
    """A worker could not read or write. That may pass, or be its node's trouble alone."""

    worker = ""  # its address


class StoreNotVisible(WorkerFault):
    pass


def task_arguments(store: Store, tile: Tile) -> tuple[object, ...]:
    path, identity = str(store.path.resolve()), store.attributes["id"]
    return tuple(
        TileTask(__version__, path, identity, store.experiment.models, tile.box.name, tile.index)
    )


def run_tile(version: str, *rest: Any) -> None:
    if version != __version__:
        raise BagsimError(
            f"A worker on {socket.gethostname()} has bagsim {__version__}, and the driver has "
            f"{version}. Install the same version for both."
        )
    given = TileTask(version, *rest)
    with _faults_for_the_driver():
        store = _open(given.path, given.store_id, given.models)
        compute_tile(store, Tile(store.boxes[given.box], tuple(given.position)))


@contextmanager
def _faults_for_the_driver() -> Iterator[None]:
    try:
        with no_retries():
            yield
    except (OSError, WorkerFault) as error:
        # NFS may also deny for a while that a folder exists which another node has made.
        if isinstance(error, OSError) and not (is_transient(error) or error.errno in _RACES):
            raise
        said = f"A worker on {socket.gethostname()} met {str(error).rstrip('.')}."
        fault = error if isinstance(error, WorkerFault) else WorkerFault(said)
        from distributed import get_worker

        with suppress(ValueError):  # outside a worker
            fault.worker = get_worker().address
            time.sleep(FAULT_PAUSE)
        raise fault from None


@lru_cache(maxsize=4)
def _open(path: str, identity: str, models: int) -> Store:
    with suppress(InputError):
        store = Store.open(Path(path))
        if store.attributes["id"] == identity:
            return store.with_models(models)
    raise StoreNotVisible(
        f"A worker on {socket.gethostname()} cannot see the store at {path}. Put the store on a "
        "file system that all workers share."
    )
