"""Where tiles run: processes on this machine, a scheduler that is already up, or SLURM jobs."""

import logging
import resource
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Workers:
    """A Dask client, and the upkeep of the workers behind it.

    The driver calls `maintain` about once a second with the number of unfinished tiles. It raises a
    BagsimError when there is no hope of getting workers.
    """

    client: "Client"
    maintain: Callable[[int], None] = lambda remaining: None


log = logging.getLogger("bagsim")

LOOPBACK = "127.0.0.1"
HTTP_ADDRESS = f"{LOOPBACK}:0"
REMINDER_SECONDS = 600  # between two notices that the run is waiting for workers
FILES_PER_WORKER = 4  # its stream of tasks, its heartbeat, its nanny or pipe, and one to spare
SPARE_FILES = 100

# A scheduler that greets thousands of workers at once may leave a socket unread for a while.
_TIMEOUTS = {"distributed.comm.timeouts.tcp": "300s", "distributed.comm.timeouts.connect": "120s"}

# Dask always opens an HTTP port, and other users of the machine can reach loopback.
# Without routes the port serves nothing.
WORKER_CONFIG: dict[str, Any] = {
    **_TIMEOUTS,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.worker.use-file-locking": False,  # of its scratch space, which may be on Lustre
    # A worker holds no results that it could spill, so one that paused would never go on.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
}

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def worker_environment() -> dict[str, str]:
    """The variables that give a worker process its Dask settings and one BLAS thread."""
    config = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): repr(value)
        for key, value in WORKER_CONFIG.items()
    }
    return ONE_THREAD | config | {"HDF5_USE_FILE_LOCKING": "FALSE"}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each lost worker. Here that is routine, and bagsim reports it."""
    names = ("distributed", "distributed.client", "tornado", "dask_jobqueue")
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def scheduler_settings(dashboard: bool = False) -> Iterator[None]:
    """The HTTP port has no routes, but for the style sheets of a dashboard that is asked for."""
    routes = ["distributed.http.statics"] if dashboard else []
    config = {
        "distributed.scheduler.http.routes": routes,
        "distributed.worker.use-file-locking": False,
    }
    with dask.config.set(config | _TIMEOUTS), quiet_dask():
        yield


def fit_file_limit(wanted: int) -> int:
    """Raise this process's limit on open files as far as it goes. How many workers then fit."""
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
            "This machine lets a process open %d files, which is enough for %d of the %d workers. "
            "For them all, have `ulimit -Hn` raised to %d.",
            *(soft, fitting, wanted, needed),
        )
    return fitting
