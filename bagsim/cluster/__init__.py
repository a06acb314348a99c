"""Dask workers for a run, and the settings of every scheduler and worker that bagsim starts.

There are three sources of workers, each a context manager that yields `Workers`:
`local.local_workers`, `existing.scheduler_workers` and `slurm.workers.slurm_workers`.
"""

import logging
import resource
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import dask
from distributed import Client

log = logging.getLogger("bagsim")

LOOPBACK = "127.0.0.1"
HTTP_ADDRESS = f"{LOOPBACK}:0"
REMINDER_SECONDS = 600  # between two log messages that the run is waiting for workers
FILES_PER_WORKER = 4  # its stream of tasks, its heartbeat, its nanny or pipe, and one to spare
SPARE_FILES = 100

_SHARED_CONFIG = {
    # A scheduler that thousands of workers connect to at once may leave a socket unread for long.
    "distributed.comm.timeouts.tcp": "300s",
    "distributed.comm.timeouts.connect": "120s",
    "distributed.worker.use-file-locking": False,  # of the scratch space, which may be on Lustre
}
WORKER_CONFIG: dict[str, Any] = _SHARED_CONFIG | {
    # Dask always opens an HTTP port, which other users of the machine can reach. Without routes
    # it serves nothing.
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # A worker holds no results that it could spill, so one that paused would never continue.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Workers(NamedTuple):
    """A Dask client, and a function that keeps the workers behind it going.

    The driver calls `maintain` about once a second with the number of unfinished tiles. It raises
    a BagsimError if workers cannot be had.
    """

    client: Client
    maintain: Callable[[int], None] = lambda remaining: None


def worker_environment() -> dict[str, str]:
    """Return the environment variables that give a worker its Dask settings and one BLAS thread."""
    config = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): repr(value)
        for key, value in WORKER_CONFIG.items()
    }
    return dict.fromkeys(_THREADS, "1") | config | {"HDF5_USE_FILE_LOCKING": "FALSE"}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's log, which has a traceback for each lost worker. bagsim reports those."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "tornado", "dask_jobqueue"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def scheduler_settings(dashboard: bool = False) -> Iterator[None]:
    """Configure Dask for a scheduler whose HTTP port serves nothing, or only its dashboard."""
    routes = ["distributed.http.statics"] if dashboard else []
    config = _SHARED_CONFIG | {"distributed.scheduler.http.routes": routes}
    with dask.config.set(config), quiet_dask():
        yield


def fit_file_limit(wanted: int) -> int:
    """Raise this process's limit on open files, and return how many of `wanted` workers fit it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = SPARE_FILES + FILES_PER_WORKER * wanted
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return wanted
    for limit in (hard, needed):  # macOS grants less than its hard limit
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            soft = needed if limit == resource.RLIM_INFINITY else limit
            break
    fitting = max(1, min(wanted, (soft - SPARE_FILES) // FILES_PER_WORKER))
    if fitting < wanted:
        log.warning(
            f"This machine lets a process open {soft} files, which is enough for {fitting} of the "
            f"{wanted} workers. For them all, have `ulimit -Hn` raised to {needed}."
        )
    return fitting
