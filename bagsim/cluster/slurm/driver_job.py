"""Run the driver itself as a SLURM job, for `bagsim submit`.

`submit_driver` submits the job, whose script runs this module. The job first queues a successor
that starts when it has ended, so the run continues however abruptly the job dies. It cancels the
successor if the run ends by itself, or if someone cancels the job.
"""

import logging
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bagsim.cluster.slurm import commands, limits, workers
from bagsim.cluster.slurm.clusterfile import ClusterFile
from bagsim.cluster.slurm.commands import SlurmError
from bagsim.cluster.slurm.scripts import JobFolder, job_scripts
from bagsim.errors import BagsimError, InputError
from bagsim.retry import Throttle
from bagsim.study.store import Store
from bagsim.study.store.files import read_file, write_atomically
from bagsim.study.store.progress import Status

log = logging.getLogger("bagsim")

# In the store's JobFolder. The last lists how many tiles each driver job found done.
CLUSTER_FILE, SCRIPT, HISTORY = "cluster.toml", "driver.sh", "drivers.txt"
MOST_IDLE_DRIVERS = 5  # in a row that finish no tile
GRACE_SECONDS = 3
REASON_SECONDS = 5  # by default SLURM considers a new batch job within 3
SUCCESSOR_SECONDS = 120  # between two tries to queue a successor that SLURM refuses
INTERRUPTED = 130  # the driver's exit status after Ctrl-C or SIGTERM


def check_submission(cluster: ClusterFile, store: Path) -> None:
    """Raise an InputError unless SLURM would take both kinds of job and the store has no driver."""
    workers.check_jobs(cluster, job_scripts(cluster, store))
    if drivers := commands.with_retries(
        commands.queued, JobFolder.of_store(store).suffix("driver")
    ):
        raise InputError(
            f"{store} is in use by driver job {drivers[0].id}. Wait for it, or stop it with "
            f"`scancel --name={drivers[0].name}`."
        )


def submit_driver(cluster: ClusterFile, store: Path) -> str:
    """Submit the first driver job of an existing store, say how to follow it, and return its id."""
    folder, script = JobFolder.of_store(store), job_scripts(cluster, store)["driver"]
    folder.make_log_folder(cluster.slurm)
    try:
        write_atomically(folder.path / CLUSTER_FILE, read_file(cluster.path))
        write_atomically(folder.path / SCRIPT, os.fsencode(script))
        write_atomically(folder.path / HISTORY, b"")
    except OSError as error:
        raise BagsimError(f"Cannot write to {folder.path}: {error.strerror}.") from None
    folder.record_job(job_id := commands.submit_once(script, folder.suffix("driver")))
    with suppress(SlurmError):  # `status` gives the same advice later
        _cancel_if_stuck(folder, script)
    log.info(
        f"Submitted driver job {job_id}. You can log out.\n"
        f"  Progress: bagsim status {shlex.quote(str(store))}\n"
        f"  Log:      {folder.log_file(cluster.slurm, 'driver', job_id)}\n"
        f"  To stop:  scancel --name={cluster.slurm.job_name}{folder.suffix('driver')}"
    )
    return job_id


def _cancel_if_stuck(folder: JobFolder, script: str) -> None:
    """Wait briefly for SLURM's reason for a new driver job. Cancel it and raise if it is final."""
    for _ in range(REASON_SECONDS):
        jobs = commands.queued(folder.suffix("driver"))
        # A job that has begun has a successor. One not yet considered has one of these reasons.
        if len(jobs) != 1 or jobs[0].why not in ("None", "PartitionConfig"):
            break
        time.sleep(1)
    if len(jobs) == 1 and (cause := limits.never_starts(jobs[0], "driver", script)):
        commands.cancel([jobs[0].id])
        raise InputError(f"{cause} The job is cancelled.")


def status_with_jobs(store: Path, status: Status) -> Status:
    """Add the ids of a store's jobs to its status, and describe a driver job yet to begin."""
    folder, live = JobFolder.of_store(store), []
    if status.state != "complete":
        with suppress(SlurmError):  # such as on a machine without SLURM
            live = commands.queued((folder.suffix("driver"), folder.suffix("worker")))
    live.sort(key=lambda job: int(job.id))
    drivers = [job for job in live if job.name.endswith(folder.suffix("driver"))]
    if status.state == "stopped" and drivers:  # any but the first is its successor
        status = replace(status, state=_waiting_state(drivers[0], folder))
    live_ids = tuple(job.id for job in live)
    ids = tuple(sorted({*folder.recorded_jobs(), *live_ids}, key=int))
    return replace(status, jobs=ids, live_jobs=live_ids)


def _waiting_state(job: commands.QueuedJob, folder: JobFolder) -> str:
    if job.state != "PENDING":
        return f"starting, as job {job.id}"
    state = f"queued, as job {job.id} (SLURM's reason: {job.reason})"
    with suppress(OSError):
        if cause := limits.never_starts(
            job, "driver", os.fsdecode(read_file(folder.path / SCRIPT))
        ):
            state += f". {cause} Then run `scancel {job.id}`, and submit again."
    return state


def run_driver(store: Path, job_id: str) -> int:
    """Run `bagsim run` inside the driver job `job_id`, and return its exit status."""
    folder, stopping = JobFolder.of_store(store), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    check_progress(folder, Store.open(store).status().done)
    successor = _queue_successor(folder, job_id)
    run = ["run", str(store), "--cluster", str(folder.path / CLUSTER_FILE)]
    environment = os.environ | {workers.SUBMITTED: job_id}
    tries = Throttle(SUCCESSOR_SECONDS, delay=SUCCESSOR_SECONDS)
    with subprocess.Popen([sys.executable, "-m", "bagsim", *run], env=environment) as driver:
        while driver.poll() is None and not stopping.is_set():
            if not successor and tries.ready():
                successor = _queue_successor(folder, job_id)
            with suppress(subprocess.TimeoutExpired):
                driver.wait(0.2)
        # Decide before the driver has cleaned up, since SIGKILL follows SIGTERM in seconds.
        if not _should_continue(job_id, driver.returncode):
            _cancel_successor(successor)
        elif successor := _queue_successor(folder, job_id):
            log.info("Job %s will carry on.", successor)
        # SLURM usually signals the driver too, and a second signal would disturb its cleaning up.
        with suppress(subprocess.TimeoutExpired):
            driver.wait(GRACE_SECONDS)
        driver.terminate()
    if driver.returncode == 0:  # an earlier driver may have died with no tile left for this one
        workers.remove_keys(folder)
        with suppress(SlurmError):
            commands.cancel_named(folder.suffix("worker"))
    return driver.returncode if driver.returncode >= 0 else 128 - driver.returncode


def check_progress(folder: JobFolder, done: int) -> None:
    """Record how many tiles this job found done. Raise if the last few jobs finished none."""
    history = [str(done)]
    with suppress(FileNotFoundError):
        history[:0] = read_file(folder.path / HISTORY).decode().split()
    if history[-MOST_IDLE_DRIVERS - 1 :] == [str(done)] * (MOST_IDLE_DRIVERS + 1):
        raise BagsimError(
            f"{MOST_IDLE_DRIVERS} driver jobs in a row finished no tile. Read their logs, give "
            "them more walltime or memory in the cluster file's [driver] table, and submit again."
        )
    write_atomically(folder.path / HISTORY, "\n".join([*history, ""]).encode())


def _queue_successor(folder: JobFolder, job_id: str) -> str | None:
    """Return the id of the job that follows this one, which is submitted unless it exists."""
    try:
        script = os.fsdecode(read_file(folder.path / SCRIPT))
        folder.record_job(
            successor := commands.submit_once(script, folder.suffix("driver"), job_id)
        )
        return successor
    except SlurmError as error:
        log.warning("SLURM refused a job to carry on after this one: %s.", error)
        return None


def _cancel_successor(successor: str | None) -> None:
    try:
        commands.with_retries(commands.cancel, [successor] if successor else [])
    except SlurmError as error:
        log.warning("Job %s could not be cancelled, and will carry on. %s", successor, error)


def _should_continue(job_id: str, status: int | None) -> bool:
    """Return whether the successor should run: if SLURM ended the job, or the driver was killed.

    `status` is the driver's exit status, or None if the job was told to stop while it ran.
    """
    if status is None or status in (INTERRUPTED, -signal.SIGTERM):
        with suppress(SlurmError):
            return commands.stopped_by_slurm(job_id)
        return True
    return status < 0


def main() -> None:
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    try:
        sys.exit(run_driver(Path(sys.argv[1]), os.environ["SLURM_JOB_ID"]))
    except BagsimError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
