"""dask-jobqueue's job scripts, without its Ctrl-C handler and without the user's jobqueue.yaml."""

import signal
from typing import Any

import dask

_handler = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMJob
finally:
    signal.signal(signal.SIGINT, _handler)


def new_job(*scheduler: str, **options: Any) -> SLURMJob:
    with dask.config.set({"jobqueue.slurm": _defaults()}):
        return SLURMJob(*scheduler, **options)


def ignored_settings() -> list[str]:
    """The keys of `jobqueue.slurm` that the user has set in Dask's configuration."""
    defaults, theirs = _defaults(), dask.config.get("jobqueue.slurm")
    return sorted(key for key, value in theirs.items() if value != defaults.get(key))


def _defaults() -> dict[str, Any]:
    return dask.config.merge(*dask.config.defaults)["jobqueue"]["slurm"]
