"""Handing the driver itself to SLURM."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bagsim.cluster.slurm import commands, scripts
from bagsim.cluster.slurm.clusterfile import ClusterFile
from bagsim.cluster.slurm.folder import JobFolder
from bagsim.cluster.slurm.workers import check_script, make_log_folder, note_ignored_settings
from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import read_file, write_atomically


class Submitted(NamedTuple):
    id: str
    name: str
    log: Path


def job_scripts(cluster: ClusterFile, store: Path) -> dict[str, str]:
    return {
        "driver": scripts.driver_script(cluster, store),
        "worker": scripts.worker_script(cluster.slurm, JobFolder.of_store(store)),
    }


def check_submission(cluster: ClusterFile, store: Path) -> None:
    """Raise an InputError unless SLURM would take both kinds of job and the store has no driver."""
    note_ignored_settings(cluster)
    for role, script in reversed(job_scripts(cluster, store).items()):
        check_script(cluster, role, script)
    if drivers := commands.patiently(commands.queued, JobFolder.of_store(store).suffix("driver")):
        raise InputError(
            f"{store} is in use by driver job {drivers[0].id}. Wait for it, or stop it with "
            f"`scancel --name={drivers[0].name}`."
        )


def waiting_driver(store: Path) -> str | None:
    """Words for a submitted driver that has yet to take the store, if SLURM here knows of one."""
    with suppress(commands.SlurmError):
        if jobs := commands.queued(JobFolder.of_store(store).suffix("driver")):
            job = min(jobs, key=lambda job: int(job.id))  # any other is its successor
            if job.state != "PENDING":
                return f"starting, as job {job.id}"
            return f"queued, as job {job.id} (SLURM's reason: {job.reason})"
    return None


def submit_driver(cluster: ClusterFile, store: Path) -> Submitted:
    """Submit the first driver job of an existing store, and keep a copy of the cluster file."""
    folder, script = JobFolder.of_store(store), scripts.driver_script(cluster, store)
    make_log_folder(cluster.slurm, folder)
    try:
        write_atomically(folder.cluster_file, read_file(cluster.path))
        write_atomically(folder.driver_script, os.fsencode(script))
        write_atomically(folder.driver_history, b"")
    except OSError as error:
        raise BagsimError(f"Cannot write to {folder.path}: {error.strerror}.") from None
    job_id = commands.submit_once(script, folder.suffix("driver"))
    log = scripts.log_file(cluster.slurm, folder, "driver", job_id)
    return Submitted(job_id, cluster.slurm.job_name + folder.suffix("driver"), log)
