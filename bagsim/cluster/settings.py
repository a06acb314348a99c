"""How every scheduler and worker that bagsim starts is set up."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask

LOOPBACK = "127.0.0.1"
HTTP_ADDRESS = f"{LOOPBACK}:0"
REMINDER_SECONDS = 600  # between two notices that the run is waiting for workers

# Dask always opens an HTTP port, and other users of the machine can reach loopback.
# Without routes the port serves nothing.
WORKER_CONFIG: dict[str, Any] = {
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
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
        "DASK_" + key.upper().replace(".", "__"): repr(value)
        for key, value in WORKER_CONFIG.items()
    }
    return ONE_THREAD | config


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
    with dask.config.set({"distributed.scheduler.http.routes": routes}), quiet_dask():
        yield
