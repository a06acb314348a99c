"""Handing the driver itself to SLURM."""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bagsim.cluster.slurm import commands, scripts
from bagsim.cluster.slurm.clusterfile import ClusterFile
from bagsim.cluster.slurm.commands import SlurmError
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.cluster.slurm.workers import check_script, make_log_folder, warn_of_ignored_settings
from bagsim.errors import BagsimError, InputError
from bagsim.study.store import Store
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
    warn_of_ignored_settings(cluster)
    for role, script in reversed(job_scripts(cluster, store).items()):
        check_script(cluster, role, script)
    if drivers := commands.with_retries(
        commands.queued, JobFolder.of_store(store).suffix("driver")
    ):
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


log = logging.getLogger("bagsim")

MOST_IDLE_DRIVERS = 5
GRACE_SECONDS = 3
INTERRUPTED = 130


def relay(store: Path, job_id: str) -> int:
    """Run the driver, and return its exit status."""
    folder = JobFolder.of_store(store)
    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    check_progress(folder, Store.open(store).status().done)
    successors = _queue_successor(folder, job_id)
    run = ["run", str(store), "--cluster", str(folder.cluster_file)]
    with subprocess.Popen([sys.executable, "-m", "bagsim", *run]) as driver:
        while driver.poll() is None and not stopping.is_set():
            with suppress(subprocess.TimeoutExpired):
                driver.wait(0.2)
        # Decided before the driver has tidied up, since SIGKILL follows SIGTERM in seconds.
        if _should_carry_on(job_id, driver.returncode):
            for successor in _queue_successor(folder, job_id):
                log.info("Job %s will carry on.", successor)
        else:
            _withdraw(successors)
        status = _finish(driver)
    if status == 0:  # an earlier driver may have died with no tile left for this one to run
        folder.remove_keys()
        with suppress(SlurmError):
            commands.cancel_named(folder.suffix("worker"))
    return status


def check_progress(folder: JobFolder, done: int) -> None:
    """Note how many tiles this driver found done, and stop a chain that gets nowhere."""
    path = folder.driver_history
    history = [str(done)]
    with suppress(FileNotFoundError):
        history[:0] = read_file(path).decode().split()
    if history[-MOST_IDLE_DRIVERS - 1 :] == [str(done)] * (MOST_IDLE_DRIVERS + 1):
        raise BagsimError(
            f"{MOST_IDLE_DRIVERS} driver jobs in a row finished no tile. Read their logs, give "
            "them more walltime or memory in the cluster file's [driver] table, and submit again."
        )
    write_atomically(path, "\n".join([*history, ""]).encode())


def _queue_successor(folder: JobFolder, job_id: str) -> list[str]:
    """Unless there is one: from earlier in this job, or from before the job was requeued."""
    try:
        script = os.fsdecode(read_file(folder.driver_script))
        return [commands.submit_once(script, folder.suffix("driver"), after=job_id)]
    except SlurmError as error:
        log.warning("SLURM refused a job to carry on after this one: %s.", error)
        return []


def _withdraw(successors: list[str]) -> None:
    try:
        commands.with_retries(commands.cancel, successors)
    except SlurmError as error:
        log.warning("Job %s could not be cancelled, and will carry on. %s", *successors, error)


def _should_carry_on(job_id: str, status: int | None) -> bool:
    """`status` is the driver's, or None if the job was told to stop while the driver ran."""
    if status in (None, INTERRUPTED, -signal.SIGTERM):
        with suppress(SlurmError):
            return commands.stopped_by_slurm(job_id)
        return True
    return status is not None and status < 0


def _finish(driver: subprocess.Popen[bytes]) -> int:
    """SLURM usually signals the driver too, and a second signal would disturb its tidying."""
    with suppress(subprocess.TimeoutExpired):
        driver.wait(GRACE_SECONDS)
    driver.terminate()
    status = driver.wait()
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    try:
        sys.exit(relay(Path(sys.argv[1]), os.environ["SLURM_JOB_ID"]))
    except BagsimError as error:
        sys.exit(str(error))
