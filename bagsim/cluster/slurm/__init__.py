"""Workers as SLURM jobs. dask-jobqueue writes their scripts."""

from bagsim.cluster.slurm.clusterfile import ClusterFile, read_cluster
from bagsim.cluster.slurm.workers import check_cluster, slurm_workers

__all__ = ["ClusterFile", "check_cluster", "read_cluster", "slurm_workers"]
