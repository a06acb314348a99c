"""dask-jobqueue's classes, without the Ctrl-C handler that importing them installs."""

import signal

_handler = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
finally:
    signal.signal(signal.SIGINT, _handler)

__all__ = ["SLURMCluster", "SLURMJob"]
