"""One short job that tries, from a compute node, what a long run needs.

It is a worker job that first runs `probe`. Its log carries the findings back, so they arrive even
if the network fails.
"""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from distributed import Client, SpecCluster, wait

from bagsim.cluster.settings import REMINDER_SECONDS
from bagsim.cluster.slurm import commands, scripts, workers
from bagsim.cluster.slurm.check import trials
from bagsim.cluster.slurm.check.trials import ENDED, MARK, Finding, Orders
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.folder import JobFolder
from bagsim.errors import BagsimError, InputError
from bagsim.study.experiment import Experiment
from bagsim.study.tiling.plan import check_runnable

log = logging.getLogger("bagsim")

MINUTES = 15
ANSWER_SECONDS = 60  # of a connected worker


class Checked(NamedTuple):
    job_id: str
    findings: list[Finding]

    def lines(self) -> list[str]:
        words = {True: "passed", False: "FAILED", None: "not tried"}
        width = max(len(finding.name) for finding in self.findings)
        return [
            f"{words[passed]:9}  {name:{width}}  {detail}".rstrip()
            for name, passed, detail in self.findings
        ]

    def raise_failures(self) -> None:
        if failed := [finding.name for finding in self.findings if finding.passed is False]:
            raise BagsimError(f"The check failed: {', '.join(failed)}.")


def check_site(experiment: Experiment, store: Path, cluster: ClusterFile) -> Checked:
    """Run the job and wait for it. The store is neither made nor changed."""
    check_runnable(experiment)
    workers.note_ignored_settings(cluster)
    with _scratch_folder(store) as scratch, ExitStack() as stack:
        folder = JobFolder(scratch)
        slurm = cluster.slurm.model_copy(update={"walltime": _short(cluster.slurm.walltime)})
        worker_script = scripts.worker_script(cluster.slurm, folder)
        workers.check_script(cluster, "worker", worker_script)
        workers.check_script(cluster, "driver", scripts.driver_script(cluster, store))
        workers.make_log_folder(slurm, folder)
        expected = trials.prepare_tile(experiment, scratch / "store")

        stack.enter_context(workers.cancelling(folder.suffix("check")))
        scheduler, found = None, {}
        try:
            scheduler = stack.enter_context(workers.listening(slurm, folder))
        except BagsimError as error:
            found[trials.NETWORK] = trials.no_way_back(f"On this machine: {error}")
        address = scheduler.scheduler_address if scheduler else ""
        listen = workers.scheduler_options(slurm)
        Orders(trials.versions(), worker_script, address, listen).write(scratch)
        script = _job_script(slurm, folder, address)
        job_id = commands.submit_once(script, folder.suffix("check"))
        log.info("Submitted check job %s. Waiting for it.", job_id)
        path = scripts.log_file(slurm, folder, "check", job_id)
        path.touch()  # or NFS might remember its absence

        _await(job_id, folder, path, scheduler, slurm.poll_seconds)
        found = _reported(path) | found
        _conclude(found, job_id, path, scheduler)
        if (tile := found.get(trials.TILE)) and tile.passed:
            found[trials.TILE] = trials.compare_tile(scratch / "store", expected, tile)
    return Checked(job_id, [found.get(name, Finding(name, None, "")) for name in trials.NAMES])


@contextmanager
def _scratch_folder(store: Path) -> Iterator[Path]:
    """In the store, or in the nearest folder above it that exists."""
    store = store.resolve()
    home = next(path for path in (store / "run", store, *store.parents) if path.is_dir())
    try:
        scratch = TemporaryDirectory(prefix=".bagsim-check-", dir=home, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write to {home}: {error.strerror}.") from None
    with scratch as path:
        yield Path(path)


def _short(walltime: str) -> str:
    """A short job starts sooner. sbatch reads `5` and `5:00` as minutes."""
    *hours, minutes = walltime.split(":")[:-1] or [walltime]
    long = "-" in walltime or any(map(int, hours)) or int(minutes) >= MINUTES
    return str(MINUTES) if long else walltime


def _job_script(slurm: WorkerJobs, folder: JobFolder, scheduler: str) -> str:
    # First, but for any lines that sbatch reads as directives.
    prologue = list(slurm.job_script_prologue)
    comments = len(list(takewhile(lambda line: line.startswith("#"), prologue)))
    prologue.insert(comments, f"trap 'echo {ENDED}' EXIT; echo The check begins on $(hostname).")
    probe = ["-m", f"{__name__}.probe", str(folder.path)]
    slurm = slurm.model_copy(update={"job_script_prologue": prologue})
    return scripts.worker_script(slurm, folder, scheduler or "tls://NONE", "check", probe)


def _await(
    job_id: str, folder: JobFolder, path: Path, scheduler: SpecCluster | None, poll_seconds: float
) -> None:
    """Until the job's worker has connected, or the job has ended."""
    poll_at = remind_at = time.monotonic() + poll_seconds
    while not (scheduler and scheduler.scheduler.workers) and ENDED not in _lines(path):
        time.sleep(0.5)
        if time.monotonic() < poll_at:
            continue
        jobs = commands.patiently(commands.queued, folder.suffix("check"))
        poll_at = time.monotonic() + poll_seconds
        if not jobs:
            return
        if jobs[0].waits and time.monotonic() >= remind_at:
            remind_at = time.monotonic() + REMINDER_SECONDS
            log.warning("Waiting for SLURM to start job %s (its reason: %s).", job_id, jobs[0].why)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _reported(path: Path) -> dict[str, Finding]:
    said = [line.partition(MARK)[2] for line in _lines(path) if MARK in line]
    return {finding.name: finding for finding in (Finding(*json.loads(text)) for text in said)}


def _conclude(
    found: dict[str, Finding], job_id: str, path: Path, scheduler: SpecCluster | None
) -> None:
    """Add what the job could not say of itself."""
    lines = _lines(path)
    own = [line for line in lines if MARK not in line and line != ENDED][-workers.LOG_LINES :]
    ending = "\n    ".join([f"The log of job {job_id} ends:", *own])
    missing = [name for name in trials.NAMES if name not in found]
    if not lines:
        found[trials.FOLDER] = trials.unshared(
            f"Job {job_id} wrote no log to {path.parent}, or was cancelled before it started."
        )
    elif trials.PYTHON in missing and trials.FOLDER in missing:
        found[trials.PYTHON] = trials.wrong_python("The job did not get to run bagsim.", ending)
    elif missing and all(finding.passed for finding in found.values()):
        remedy = "Raise slurm.memory or slurm.walltime if it ran out of either."
        found[missing[0]] = Finding(missing[0], False, f"The job ended here. {remedy} {ending}")
    elif not missing and all(f.passed for f in found.values()) and not _answers(scheduler):
        found[trials.NETWORK] = Finding(
            trials.NETWORK,
            False,
            "The driver can be reached, but Dask's worker did not work. Check slurm.interface, "
            f"slurm.worker_extra_args and slurm.local_directory. {ending}",
        )


def _answers(scheduler: SpecCluster | None) -> bool:
    if not (scheduler and scheduler.scheduler.workers):
        return False
    with Client(scheduler) as client, suppress(TimeoutError):
        return not wait(client.submit(abs, -1), timeout=ANSWER_SECONDS).not_done
    return False
