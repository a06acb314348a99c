"""The body of a submitted driver job: `python -m bagsim.cluster.slurm.relay STORE`.

It first queues its own successor, to start when it has ended, so the run goes on however abruptly
this job dies. It withdraws the successor if the run ends by itself or someone cancels the job.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from bagsim.cluster.slurm import commands
from bagsim.cluster.slurm.commands import SlurmError
from bagsim.cluster.slurm.folder import JobFolder
from bagsim.errors import BagsimError
from bagsim.study.store import Store
from bagsim.study.store.files import read_file, write_atomically

log = logging.getLogger("bagsim")

MOST_IDLE_DRIVERS = 5
GRACE_SECONDS = 3
INTERRUPTED = 130


def relay(store: Path, job_id: str) -> int:
    """Run the driver, and return its exit status."""
    folder = JobFolder.of_store(store)
    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    check_headway(folder, Store.open(store).status().done)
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


def check_headway(folder: JobFolder, done: int) -> None:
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
        commands.patiently(commands.cancel, successors)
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
