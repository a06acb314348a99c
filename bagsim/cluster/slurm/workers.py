"""A SLURMCluster whose jobs are looked after, and cancelled when the driver leaves."""

import asyncio
import itertools
import logging
import signal
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil
from distributed import Client, Security
from distributed.deploy.spec import ProcessInterface

from bagsim.cluster import Workers
from bagsim.cluster.settings import scheduler_settings
from bagsim.cluster.slurm import commands, scripts
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.commands import Queued, SlurmError
from bagsim.cluster.slurm.fleet import Fleet
from bagsim.cluster.slurm.folder import JobFolder
from bagsim.cluster.slurm.jobqueue import SLURMCluster, SLURMJob
from bagsim.errors import BagsimError, InputError

log = logging.getLogger("bagsim")

LOG_LINES = 20


def check_cluster(cluster: ClusterFile) -> None:
    """Raise an InputError unless SLURM would take the worker jobs and they could call back."""
    check_script(cluster, "worker", scripts.worker_script(cluster.slurm, JobFolder(Path("slurm"))))
    options = cluster.slurm.scheduler_options
    interface = None if options.host else options.interface or cluster.slurm.interface
    if interface and interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"{cluster.path}: This machine has no network interface {interface!r}. It has "
            f"{', '.join(known)}. If only the compute nodes have that one, name this machine's "
            "in slurm.scheduler_options.interface."
        )


def check_script(cluster: ClusterFile, role: str, script: str) -> None:
    commands.require_slurm()
    try:
        commands.rehearse(script)
    except SlurmError as error:
        raise InputError(f"SLURM refuses the {role} job of {cluster.path}: {error}.") from None


@contextmanager
def slurm_workers(cluster: ClusterFile, folder: Path) -> Iterator[Workers]:
    """Workers in SLURM jobs, which `tend` submits, replaces and releases.

    `folder` must be on a file system that the compute nodes share, and in use by no other driver:
    any worker jobs that belong to it are cancelled on the way in and on the way out.
    """
    slurm, home = cluster.slurm, JobFolder(folder.resolve())
    make_log_folder(slurm, home)
    if left := _cancel_all(home):
        log.info("Cancelled %d worker jobs that an earlier run left behind.", left)
    with ExitStack() as stack:
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not so under nohup
            stack.enter_context(_handling(signal.SIGHUP, _hang_up))
        stack.enter_context(scheduler_settings(slurm.scheduler_options.dashboard))
        security = stack.enter_context(home.throwaway_keys())
        stack.callback(_cancel_all, home)  # again, for a job whose sbatch was still under way
        dask_cluster = stack.enter_context(_start_cluster(slurm, home, security))
        client = stack.enter_context(Client(dask_cluster))
        stack.callback(_cancel_all, home)
        fleet = Fleet(_ClusterJobs(dask_cluster, slurm, home), slurm.jobs, slurm.cores)
        yield Workers(client, fleet.tend)


def make_log_folder(slurm: WorkerJobs, folder: JobFolder) -> None:
    """SLURM fails a job, without a word, if the folder for its log is missing."""
    logs = folder.logs(slurm.log_directory)
    try:
        logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BagsimError(
            f"Cannot make the folder {logs} for job logs: {error.strerror}."
        ) from None


def _start_cluster(slurm: WorkerJobs, folder: JobFolder, security: Security) -> SLURMCluster:
    try:
        return SLURMCluster(
            job_cls=_WorkerJob,  # type: ignore[arg-type]
            security=security,
            silence_logs=False,
            scheduler_options=slurm.scheduler_options.model_dump(exclude_none=True),
            **scripts.worker_options(slurm, folder),
        )
    except RuntimeError as error:
        raise BagsimError(
            f"The scheduler did not start ({error.__cause__ or error}). "
            "Check interface and scheduler_options in the cluster file."
        ) from None


def _cancel_all(folder: JobFolder) -> int:
    """Cancel the folder's worker jobs, and count them. A second Ctrl-C does not cut it short."""
    with _handling(signal.SIGINT, signal.SIG_IGN), _handling(signal.SIGTERM, signal.SIG_IGN):
        try:
            ids = [job.id for job in commands.queued(folder.suffix("worker"))]
            commands.cancel(ids)
        except SlurmError as error:
            log.warning("Jobs named *%s may be left: %s.", folder.suffix("worker"), error)
            return 0
    return len(ids)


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


class _WorkerJob(SLURMJob):
    """A job that keeps a refusal for the fleet to judge, and that is cancelled with its fellows."""

    refusal: SlurmError | None = None

    def __init__(self, scheduler: str, name: str, security: Security, **options: Any) -> None:
        # The keys are among the quoted options already. The dot parts the job's name from the
        # number that Dask gives each process.
        super().__init__(scheduler, name=f"{name}.worker", **options)

    async def start(self) -> None:
        try:
            self.job_id = await asyncio.to_thread(commands.submit, self.job_script())
        except SlurmError as error:
            self.refusal = error
        await ProcessInterface.start(self)

    async def close(self) -> None:
        await ProcessInterface.close(self)


class _ClusterJobs:
    """The fleet's `Jobs`, on a SLURMCluster. Its state is touched only in its own event loop."""

    def __init__(self, cluster: SLURMCluster, slurm: WorkerJobs, folder: JobFolder) -> None:
        self._cluster, self._slurm, self._folder = cluster, slurm, folder
        self._names: dict[str, str] = {}
        self._numbers = itertools.count()

    def submit(self) -> str:
        return self._cluster.sync(self._add_job)

    def cancel(self, ids: Collection[str]) -> None:
        commands.cancel(ids)
        if ids:
            self._cluster.sync(self._cluster.scale_down, [self._names.pop(id_) for id_ in ids])

    def queued(self) -> dict[str, Queued]:
        return {job.id: job for job in commands.queued(self._folder.suffix("worker"))}

    def tasks(self) -> dict[str, int]:
        tasks = self._cluster.sync(self._tasks_by_name)
        return {job_id: tasks[name] for job_id, name in self._names.items() if name in tasks}

    def last_words(self, job_id: str) -> str:
        path = scripts.log_file(self._slurm, self._folder, "worker", job_id)
        try:
            lines = path.read_text(errors="replace").splitlines()[-LOG_LINES:]
        except OSError:
            return (
                f"Job {job_id} left no log at {path}. Either it was cancelled before it started, "
                "or the compute nodes cannot see that path: keep the store on a shared file system."
            )
        return "\n    ".join([f"The log of job {job_id}, {path}, ends:", *(lines or ["(empty)"])])

    async def _add_job(self) -> str:
        # Dask would reuse the name of a job whose workers may still be connected.
        name = f"job{next(self._numbers)}"
        self._cluster.worker_spec[name] = self._cluster.new_spec
        await self._cluster
        job = self._cluster.workers[name]
        if job.refusal:
            await self._cluster.scale_down([name])
            raise job.refusal
        self._names[job.job_id] = name
        return job.job_id

    async def _tasks_by_name(self) -> Counter[str]:
        tasks: Counter[str] = Counter()
        for worker in self._cluster.scheduler.workers.values():
            tasks[str(worker.name).partition(".")[0]] += len(worker.processing)
        return tasks
