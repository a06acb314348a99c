"""Check what a cluster file asks for, and start a scheduler whose workers are SLURM jobs."""

import logging
import os
import shutil
import signal
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import Client, Scheduler, SpecCluster

from bagsim.cluster import Workers, fit_file_limit, scheduler_settings, tls
from bagsim.cluster.slurm import commands, limits, scripts
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.commands import LimitReached, NoAnswer, SlurmError
from bagsim.cluster.slurm.pool import JobPool, SlurmJobs, own_cores
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import retrying

log = logging.getLogger("bagsim")

LONGEST_HEARTBEAT = 60.0  # seconds; Dask gives a worker up after 300 without one
CANCEL_SECONDS = 300.0  # for which a driver that is ending tries to cancel its jobs
SUBMITTED = "BAGSIM_SUBMITTED_JOB"  # a variable in which a driver job gives its id to its driver


def check_cluster(cluster: ClusterFile) -> None:
    """Raise an InputError unless SLURM would take the worker jobs and they could reach us."""
    # `submit` has tested the request of a driver job. Testing it again would end the run whenever
    # the nodes are drained, though sbatch would queue the job.
    tested = os.environ.get(SUBMITTED, "") == os.environ.get("SLURM_JOB_ID")
    script = scripts.worker_script(cluster.slurm, JobFolder(Path("slurm")))
    check_jobs(cluster, {} if tested else {"worker": script})
    interface = cluster.slurm.listen_options.get("interface")
    if interface and interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"{cluster.path}: This machine has no network interface {interface!r}. It has "
            f"{', '.join(known)}. If only the compute nodes have that one, name this machine's "
            "in slurm.scheduler_options.interface."
        )


def check_jobs(cluster: ClusterFile, scripts_by_role: dict[str, str]) -> None:
    """Raise an InputError unless SLURM would take each of these job scripts, and start it."""
    warn_of_ignored_settings(cluster)
    commands.require_slurm()
    for role, script in reversed(scripts_by_role.items()):  # [driver] inherits the workers' faults
        try:
            partition = commands.with_retries(commands.try_submit, script)
            limits.check_walltime(cluster, role, script, partition)
        except NoAnswer:
            raise
        except SlurmError as error:
            if not (isinstance(error, LimitReached) and own_cores()):  # this job can compute
                text = f"SLURM refuses the {role} job of {cluster.path}: {error}."
                raise InputError(text) from None


def warn_of_ignored_settings(cluster: ClusterFile) -> None:
    if keys := scripts.ignored_settings():
        log.warning(
            f"Dask's configuration sets {', '.join(keys)} under jobqueue.slurm. That is ignored: "
            f"{cluster.path} alone decides."
        )
    for name in commands.ignored_clusters():
        log.warning(
            f"{name} is ignored, since bagsim would lose track of its jobs. To use another "
            "cluster, set SLURM_CLUSTERS to its name alone."
        )


@contextmanager
def slurm_workers(cluster: ClusterFile, folder: Path) -> Iterator[Workers]:
    """Start a scheduler for workers in SLURM jobs, which `maintain` submits, replaces and cancels.

    `folder` must be on a file system that the compute nodes share, and in use by no other driver:
    any worker jobs that belong to it are cancelled when the block begins and when it ends.
    """
    slurm, home = cluster.slurm, JobFolder(folder.resolve(), run=f"-{uuid.uuid4().hex[:8]}")
    home.make_log_folder(slurm)
    suffix, processes = home.suffix("worker"), slurm.processes or slurm.cores
    if left := commands.with_retries(commands.cancel_named, suffix):
        log.info("Cancelled %d worker jobs that an earlier run left behind.", left)
    most = max(1, fit_file_limit(slurm.jobs * processes) // processes)
    with cancelling(suffix), start_scheduler(slurm, home) as scheduler, ExitStack() as stack:
        client = stack.enter_context(Client(scheduler))
        jobs = SlurmJobs(scheduler, slurm, home)
        stack.callback(jobs.compute_here, False)
        stack.callback(_cancel_at_once, suffix)  # before they log errors about a lost scheduler
        yield Workers(client, JobPool(jobs, most, slurm.cores, slurm.poll_seconds).maintain)


@contextmanager
def start_scheduler(slurm: WorkerJobs, folder: JobFolder) -> Iterator[SpecCluster]:
    """Start a scheduler without workers. Its new TLS keys lie in `folder` until the block ends."""
    with scheduler_settings(slurm.scheduler_options.dashboard), ExitStack() as stack:
        stack.callback(shutil.rmtree, folder.key_files[0].parent, ignore_errors=True)
        _write_keys(folder, keys := tls.new_keys())
        security = tls.security(*keys)
        options = slurm.listen_options | {"protocol": "tls://", "security": security}
        spec = {"cls": _QuietScheduler, "options": options}
        try:
            cluster = SpecCluster(scheduler=spec, security=security)
        except RuntimeError as error:
            raise BagsimError(
                f"The scheduler did not start ({error.__cause__ or error}). "
                "Check interface and scheduler_options in the cluster file."
            ) from None
        yield stack.enter_context(cluster)


@retrying
def _write_keys(folder: JobFolder, keys: tuple[str, str]) -> None:
    """Write the certificate and the key to files that only this user can read."""
    remove_keys(folder)
    for path, text in zip(folder.key_files, keys, strict=True):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(text)


def remove_keys(folder: JobFolder) -> None:
    """Remove the keys of every driver so far. One that was killed leaves its own behind."""
    for keys in folder.path.glob("keys*"):
        shutil.rmtree(keys, ignore_errors=True)


class _QuietScheduler(Scheduler):
    """Dask's scheduler, without most of the messages that grow with the number of workers."""

    def heartbeat_worker(self, **report: Any) -> dict[str, Any]:
        """Ask for five heartbeats a second in all. Dask's 200 cost more than handing out tiles."""
        answer = super().heartbeat_worker(**report)
        if usual := answer.get("heartbeat-interval"):
            answer["heartbeat-interval"] = max(usual, min(len(self.workers) / 5, LONGEST_HEARTBEAT))
        return answer

    def worker_send(self, worker: str, msg: dict[str, Any]) -> None:
        """Do not tell every worker of each one that leaves: two million messages for 2,000.

        No tile needs another's result, so a worker holds nothing about its peers to clear away.
        """
        if msg.get("op") != "remove-worker":
            super().worker_send(worker, msg)


@contextmanager
def cancelling(suffix: str) -> Iterator[None]:
    """Cancel the jobs whose names end in `suffix` however the block ends, even by a log-out."""
    usual = signal.getsignal(signal.SIGHUP)  # under nohup it is ignored, and stays so
    with _handling(signal.SIGHUP, _interrupt_once if usual == signal.SIG_DFL else usual):
        try:
            yield
        finally:
            try:
                commands.with_retries(commands.cancel_named, suffix, seconds=CANCEL_SECONDS)
            except (SlurmError, KeyboardInterrupt) as error:
                log.warning(f"Jobs named *{suffix} may be left. They end once started. {error}")


def _cancel_at_once(suffix: str) -> None:
    """Try once to cancel the jobs. A second Ctrl-C does not interrupt that."""
    ignored = signal.SIG_IGN
    with (
        _handling(signal.SIGINT, ignored),
        _handling(signal.SIGTERM, ignored),
        suppress(SlurmError),
    ):
        commands.cancel_named(suffix)


def _interrupt_once(number: int, frame: object) -> None:
    """Treat a closed terminal as one Ctrl-C, though the kernel and the shell both report it."""
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)
