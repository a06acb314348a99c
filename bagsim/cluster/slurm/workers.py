"""A scheduler whose worker jobs are looked after, and cancelled when the driver leaves."""

import logging
import os
import signal
import tempfile
import uuid
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import Client, Scheduler, SpecCluster

from bagsim.cluster import Workers, fit_file_limit, scheduler_settings
from bagsim.cluster.local import Processes
from bagsim.cluster.slurm import commands, scripts
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.commands import NoAnswer, QueuedJob, SlurmError
from bagsim.cluster.slurm.pool import JobPool
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import retrying

log = logging.getLogger("bagsim")

LOG_LINES = 20
LONGEST_BEAT = 60.0  # seconds; Dask gives a worker up after 300 of silence
LEAVING_SECONDS = 300.0  # for which a driver that leaves waits to cancel its jobs


def check_cluster(cluster: ClusterFile) -> None:
    """Raise an InputError unless SLURM would take the worker jobs and they could call back."""
    warn_of_ignored_settings(cluster)
    check_script(cluster, "worker", scripts.worker_script(cluster.slurm, JobFolder(Path("slurm"))))
    interface = scheduler_options(cluster.slurm).get("interface")
    if interface and interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"{cluster.path}: This machine has no network interface {interface!r}. It has "
            f"{', '.join(known)}. If only the compute nodes have that one, name this machine's "
            "in slurm.scheduler_options.interface."
        )


def warn_of_ignored_settings(cluster: ClusterFile) -> None:
    if keys := scripts.ignored_settings():
        log.warning(
            "Dask's configuration sets %s under jobqueue.slurm. That is ignored: %s alone decides.",
            *(", ".join(keys), cluster.path),
        )
    for name in commands.ignored_clusters():
        log.warning(
            "%s is ignored, since bagsim would lose track of its jobs. To use another cluster, "
            "set SLURM_CLUSTERS to its name alone.",
            name,
        )


def check_script(cluster: ClusterFile, role: str, script: str) -> None:
    commands.require_slurm()
    try:
        commands.with_retries(commands.try_submit, script)
    except NoAnswer:
        raise
    except SlurmError as error:
        if not (commands.is_job_limit(error) and _own_cores()):
            raise InputError(f"SLURM refuses the {role} job of {cluster.path}: {error}.") from None


@contextmanager
def slurm_workers(cluster: ClusterFile, folder: Path) -> Iterator[Workers]:
    """Workers in SLURM jobs, which `maintain` submits, replaces and releases.

    `folder` must be on a file system that the compute nodes share, and in use by no other driver:
    any worker jobs that belong to it are cancelled on the way in and on the way out.
    """
    slurm, home = cluster.slurm, JobFolder(folder.resolve(), run=f"-{uuid.uuid4().hex[:8]}")
    make_log_folder(slurm, home)
    if left := commands.with_retries(commands.cancel_named, home.suffix("worker")):
        log.info("Cancelled %d worker jobs that an earlier run left behind.", left)
    processes = slurm.processes or slurm.cores
    most = max(1, fit_file_limit(slurm.jobs * processes) // processes)
    with (
        cancelling(home.suffix("worker")),
        start_scheduler(slurm, home) as scheduler,
        ExitStack() as stack,
    ):
        client = stack.enter_context(Client(scheduler))
        jobs = SubmittedJobs(scheduler, slurm, home)
        stack.callback(jobs.compute_here, False)
        stack.callback(_cancel_at_once, home.suffix("worker"))  # before they miss the scheduler
        yield Workers(client, JobPool(jobs, most, slurm.cores, slurm.poll_seconds).maintain)


@contextmanager
def start_scheduler(slurm: WorkerJobs, folder: JobFolder) -> Iterator[SpecCluster]:
    """A scheduler without workers, and the keys to it in the folder."""
    with scheduler_settings(slurm.scheduler_options.dashboard), folder.throwaway_keys() as security:
        options = scheduler_options(slurm) | {"protocol": "tls://", "security": security}
        try:
            cluster = SpecCluster(
                scheduler={"cls": _QuietScheduler, "options": options}, security=security
            )
        except RuntimeError as error:
            raise BagsimError(
                f"The scheduler did not start ({error.__cause__ or error}). "
                "Check interface and scheduler_options in the cluster file."
            ) from None
        with cluster:
            yield cluster


class _QuietScheduler(Scheduler):
    """Spares the driver the traffic that grows with the number of workers."""

    def heartbeat_worker(self, **report: Any) -> dict[str, Any]:
        """Dask asks for up to 200 a second, which cost the driver more than its tiles do."""
        answer = super().heartbeat_worker(**report)
        if usual := answer.get("heartbeat-interval"):
            answer["heartbeat-interval"] = max(usual, min(len(self.workers) / 5, LONGEST_BEAT))
        return answer

    def worker_send(self, worker: str, msg: dict[str, Any]) -> None:
        """Dask tells every worker of each one that leaves: two million messages for 2,000.

        No tile needs another's result, so a worker holds nothing about its peers to clear away.
        """
        if msg.get("op") != "remove-worker":
            super().worker_send(worker, msg)


def scheduler_options(slurm: WorkerJobs) -> dict[str, Any]:
    options = slurm.scheduler_options.model_dump(exclude_none=True)
    return options if "host" in options else {"interface": slurm.interface} | options


def make_log_folder(slurm: WorkerJobs, folder: JobFolder) -> None:
    """SLURM fails a job, without a word, if the folder for its log is missing."""
    logs = folder.logs(slurm.log_directory)
    try:
        retrying(logs.mkdir)(parents=True, exist_ok=True)
    except OSError as error:
        raise BagsimError(
            f"Cannot make the folder {logs} for job logs: {error.strerror}."
        ) from None


def log_ending(job_id: str, path: Path) -> str:
    try:
        lines = path.read_text(errors="replace").splitlines()[-LOG_LINES:]
    except OSError:
        return (
            f"Job {job_id} left no log at {path}. Either it was cancelled before it started, "
            "or the compute nodes cannot see that path: keep the store on a shared file system."
        )
    return "\n    ".join([f"The log of job {job_id}, {path}, ends:", *(lines or ["(empty)"])])


@contextmanager
def cancelling(suffix: str) -> Iterator[None]:
    """Cancel the jobs of this name however the block ends, even by a closed terminal."""
    with ExitStack() as stack:
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not so under nohup
            stack.enter_context(_handling(signal.SIGHUP, _hang_up))
        try:
            yield
        finally:
            _cancel_patiently(suffix)


def _cancel_at_once(suffix: str) -> None:
    """A second Ctrl-C does not cut it short."""
    with (
        _handling(signal.SIGINT, signal.SIG_IGN),
        _handling(signal.SIGTERM, signal.SIG_IGN),
        suppress(SlurmError),
    ):
        commands.cancel_named(suffix)


def _cancel_patiently(suffix: str) -> None:
    try:
        commands.with_retries(commands.cancel_named, suffix, seconds=LEAVING_SECONDS)
    except (SlurmError, KeyboardInterrupt) as error:
        log.warning("Jobs named *%s may be left. They end soon after they start. %s", suffix, error)


def _hang_up(number: int, frame: object) -> None:
    """A closed terminal is a Ctrl-C, but only once: the kernel and the shell both report it."""
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


def _own_cores() -> int:
    """Those of the job in which this process runs. A shell from salloc is not in its job."""
    if "SLURMD_NODENAME" not in os.environ:
        return 0
    return int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "1"))


class SubmittedJobs:
    """The pool's `Jobs`. The scheduler's state is touched only in its own event loop."""

    def __init__(self, cluster: SpecCluster, slurm: WorkerJobs, folder: JobFolder) -> None:
        self._cluster, self._slurm, self._folder = cluster, slurm, folder
        self._script = scripts.worker_script(slurm, folder, cluster.scheduler_address)
        self._own: Processes | None = None
        self._cleanup = ExitStack()

    def submit(self) -> str:
        return commands.submit(self._script)

    def cancel(self, ids: Collection[str]) -> None:
        commands.cancel(ids)
        if ids:
            self._cluster.sync(self._dismiss, set(ids))

    def queued(self) -> dict[str, QueuedJob]:
        return {job.id: job for job in commands.queued(self._folder.suffix("worker"))}

    def tasks(self) -> dict[str, int]:
        return self._cluster.sync(self._tasks)

    def log_tail(self, job_id: str) -> str:
        return log_ending(job_id, scripts.log_file(self._slurm, self._folder, "worker", job_id))

    def compute_here(self, needed: bool) -> bool:
        if not needed:
            self._cleanup.close()
            self._own = None
        elif self._own:
            self._own.check()
        elif cores := _own_cores():
            scratch = tempfile.TemporaryDirectory(prefix="bagsim-", ignore_cleanup_errors=True)
            self._own = Processes(self._cluster, self._cleanup.enter_context(scratch))
            self._cleanup.callback(self._own.stop)
            self._own.start(cores)
        return self._own is not None

    async def _tasks(self) -> Counter[str]:
        tasks: Counter[str] = Counter()
        for worker in self._cluster.scheduler.workers.values():
            if job_id := _job_of(worker.name):
                tasks[job_id] += len(worker.processing)
        return tasks

    async def _dismiss(self, ids: set[str]) -> None:
        """A node that has crashed closes no connection, so its tiles would wait for minutes."""
        scheduler = self._cluster.scheduler
        for address, worker in list(scheduler.workers.items()):
            if _job_of(worker.name) in ids:
                await scheduler.remove_worker(address, stimulus_id="job-ended", expected=True)


def _job_of(worker_name: object) -> str:
    job_id, dot, _ = str(worker_name).partition(".")
    return job_id if dot else ""
