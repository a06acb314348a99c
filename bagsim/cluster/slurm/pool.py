"""Keep the right number of worker jobs: submit them, replace those that end, cancel idle ones.

dask-jobqueue alone never replaces a job that died, and the run would wait in silence. `JobPool`
makes the decisions, and `SlurmJobs` carries them out.
"""

import logging
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Set
from contextlib import ExitStack
from dataclasses import dataclass

from distributed import SpecCluster

from bagsim.cluster import REMINDER_SECONDS
from bagsim.cluster.local import WorkerProcesses, scratch_folder
from bagsim.cluster.slurm import commands, limits, scripts
from bagsim.cluster.slurm.clusterfile import WorkerJobs
from bagsim.cluster.slurm.commands import LimitReached, NoAnswer, QueuedJob, SlurmError
from bagsim.errors import BagsimError
from bagsim.retry import Throttle, format_seconds

log = logging.getLogger("bagsim")

MOST_ATTEMPTS = 4  # jobs that end, each replacing the last, while no tile is finished
MOST_SUBMISSIONS = 20  # in one call of `maintain`
SUBMITTING_SECONDS = 3  # in one call of `maintain`, which a Ctrl-C has to wait for
STEADY_POLL_FACTOR = 10  # squeue is called this many times less often while all jobs are connected
FIRST_REMINDER_SECONDS = 20
LONGEST_PAUSE = 300  # seconds before the next submission, after failures
SLOW_START_SECONDS = 300  # after which a job that runs and has not connected is reported
LIMITED = "SLURM limits what your jobs may use in all ({})"  # of which the driver's takes a share


def own_cores() -> int:
    """Return the cores of the SLURM job that this process runs in, or 0 if it runs in none."""
    if "SLURMD_NODENAME" not in os.environ:  # a shell from salloc is not inside its job
        return 0
    return int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "1"))


class SlurmJobs:
    """The worker jobs of one scheduler, by id. Methods that call SLURM may raise SlurmError."""

    def __init__(self, cluster: SpecCluster, slurm: WorkerJobs, folder: scripts.JobFolder) -> None:
        self._cluster, self._slurm, self._folder = cluster, slurm, folder
        self._script = scripts.worker_script(slurm, folder, cluster.scheduler_address)
        self._own: WorkerProcesses | None = None
        self._cleanup = ExitStack()

    def submit(self) -> str:
        return commands.submit(self._script)

    def record(self, job_id: str) -> None:
        self._folder.record_job(job_id)

    def never_starts(self, job: QueuedJob) -> str | None:
        return limits.never_starts(job, "worker", self._script)

    def cancel(self, ids: Collection[str]) -> None:
        if ids:
            commands.cancel(ids)
            self._cluster.sync(self._remove_workers, set(ids))

    def queued(self) -> dict[str, QueuedJob]:
        return {job.id: job for job in commands.queued(self._folder.suffix("worker"))}

    def tasks(self) -> dict[str, int]:
        """Return how many tasks each job has, for the jobs with a connected worker."""
        return self._cluster.sync(self._count_tasks)

    def log_tail(self, job_id: str) -> str:
        """Return the end of a job's log, for a message."""
        path = self._folder.log_file(self._slurm, "worker", job_id)
        try:
            lines = path.read_text(errors="replace").splitlines()
        except OSError:
            return (
                f"Job {job_id} left no log at {path}. Either it was cancelled before it started, "
                "or the compute nodes cannot see that path: keep the store on a shared file system."
            )
        return scripts.quote_log(f"The log of job {job_id}, {path}, ends:", lines)

    def compute_here(self, wanted: bool) -> bool:
        """Start or stop workers in the driver's own job, if it has one. Return whether they run."""
        if not wanted:
            self._cleanup.close()
            self._own = None
        elif self._own:
            self._own.check()
        elif cores := own_cores():
            self._own = WorkerProcesses(
                self._cluster, self._cleanup.enter_context(scratch_folder())
            )
            self._cleanup.enter_context(self._own.running(cores))
        return self._own is not None

    # These two are coroutines since only the scheduler's own event loop may touch its state.

    async def _count_tasks(self) -> Counter[str]:
        tasks: Counter[str] = Counter()
        for worker in self._cluster.scheduler.workers.values():
            if job_id := scripts.job_of_worker(worker.name):
                tasks[job_id] += len(worker.processing)
        return tasks

    async def _remove_workers(self, ids: set[str]) -> None:
        """Free the jobs' tiles now. A crashed node closes no connection, so Dask would wait."""
        scheduler = self._cluster.scheduler
        for address, worker in list(scheduler.workers.items()):
            if scripts.job_of_worker(worker.name) in ids:
                await scheduler.remove_worker(address, stimulus_id="job-ended", expected=True)


@dataclass
class _Job:
    attempt: int  # 1, and one more for each job that it replaces since a tile was last finished
    last_seen_waiting: float
    has_connected: bool = False
    waiting: bool = True


class JobPool:
    """Holds up to `most` worker jobs of `cores` each. docs/clusters.md lists what it does when."""

    def __init__(
        self,
        slurm: SlurmJobs,
        most: int,
        cores: int,
        poll_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._slurm, self._most, self._cores, self._clock = slurm, most, cores, clock
        self._poll_seconds = poll_seconds
        self._jobs: dict[str, _Job] = {}  # those that wait or run, by id
        self._gone: set[str] = set()  # those that have ended or were cancelled
        self._connected: set[str] = set()
        self._remaining = math.inf
        self._failed_attempts = 0
        self._pause = 1.0
        self._computing_here = False
        self._outage_since: float | None = None  # until squeue answers again
        self._sbatch_outage_since: float | None = None  # until sbatch does
        self._refused_since: float | None = None  # while the pool has no job
        self._polled_at = self._submit_at = clock()
        self._reminders = Throttle(REMINDER_SECONDS, FIRST_REMINDER_SECONDS, clock)

    def maintain(self, remaining: int) -> None:
        """Hold as many jobs as `remaining` tiles can keep busy, up to the most allowed."""
        if remaining < self._remaining:
            self._failed_attempts = 0
            for job in self._jobs.values():
                job.attempt = 1
        self._remaining = remaining
        tasks = self._slurm.tasks()
        self._note_connections(tasks.keys())
        wanted = min(self._most, math.ceil(remaining / self._cores))
        try:
            if remaining and self._poll_is_due():
                self._poll()
            if self._outage_since is None and len(self._jobs) > wanted:
                self._release(len(self._jobs) - wanted, tasks)
        except SlurmError as error:
            self._note_outage(error)
        # Nothing is submitted during an outage, so that no job is submitted twice.
        if self._clock() >= self._submit_at and self._outage_since is None:
            self._submit(min(wanted - len(self._jobs), MOST_SUBMISSIONS))

    def _note_connections(self, ids: Set[str]) -> None:
        self._adopt(ids)
        connected = self._jobs.keys() & ids
        for job_id in connected - self._connected:
            self._jobs[job_id].has_connected, self._jobs[job_id].waiting = True, False
            self._pause = 1.0
        self._connected = connected
        if self._computing_here:
            self._computing_here = self._slurm.compute_here(not connected)

    def _add(self, job_id: str) -> None:
        self._gone.discard(job_id)  # a controller that crashed gives out ids again
        self._slurm.record(job_id)
        self._refused_since = None
        self._jobs[job_id] = _Job(self._failed_attempts + 1, self._clock())

    def _adopt(self, ids: Set[str]) -> None:
        """Add the jobs that SLURM made although sbatch's answer was lost."""
        for job_id in sorted(ids - self._jobs.keys() - self._gone):
            self._add(job_id)
            log.info("Adopted worker job %s, for which sbatch gave no answer.", job_id)

    def _forget(self, ids: Collection[str]) -> None:
        for job_id in ids:
            del self._jobs[job_id]
            self._connected.discard(job_id)
            self._gone.add(job_id)

    def _poll_is_due(self) -> bool:
        """Return whether to call squeue. A connection tells more, so that is rarely needed."""
        if self._outage_since is None and not self._jobs:
            return False
        steady = self._outage_since is None and self._connected == self._jobs.keys()
        seconds = self._poll_seconds * (STEADY_POLL_FACTOR if steady else 1)
        return self._clock() >= self._polled_at + seconds

    def _poll(self) -> None:
        """Bring the jobs up to date with what squeue lists."""
        try:
            queued = self._slurm.queued()
        finally:
            self._polled_at = self._clock()
        if self._outage_since is not None:
            log.info("SLURM answers again.")
            self._outage_since = None
        self._adopt(queued.keys())
        ended = {job_id: job for job_id, job in self._jobs.items() if job_id not in queued}
        self._forget(ended)
        for job_id, job in self._jobs.items():
            job.waiting = queued[job_id].waits
            if job.waiting:  # perhaps again, after a requeue
                job.last_seen_waiting, job.has_connected = self._clock(), job_id in self._connected
        if ended:
            self._note_ended(ended)
        elif self._jobs:
            self._explain_wait([queued[job_id] for job_id in self._jobs])
        # An ending job is not listed, but comes back if it was requeued.
        self._slurm.cancel(ended.keys() | (queued.keys() & self._gone))

    def _note_outage(self, error: SlurmError) -> None:
        """Report that SLURM does not answer. Raise if that has lasted, and nothing computes."""
        if self._outage_since is None:
            self._outage_since = self._reminders.next_at = self._clock()
        lasted = self._clock() - self._outage_since
        if lasted >= commands.RETRY_SECONDS and not (self._connected or self._computing_here):
            raise commands.outage_error(error, lasted)
        self._remind(f"SLURM does not answer ({error}). Running jobs carry on. Trying again.")

    def _explain_wait(self, queued: list[QueuedJob]) -> None:
        """Say why no job starts, or that one runs without connecting. Raise if none ever will."""
        if all(job.waits for job in queued):
            if all(causes := [self._slurm.never_starts(job) for job in queued]):
                raise BagsimError(f"{causes[0]} Then run again to resume.")
            reasons = ", ".join(sorted({job.why for job in queued}))
            limited = any(job.is_limited for job in queued)
            if not (limited and self._compute_here(LIMITED.format(reasons))):
                text = f"Waiting for SLURM to start a worker job (its reason: {reasons})."
                self._remind(text + " Your other jobs count against that limit." * limited)
        for job_id, job in self._jobs.items():
            if not job.has_connected and self._clock() > job.last_seen_waiting + SLOW_START_SECONDS:
                tail = self._slurm.log_tail(job_id)
                self._remind(f"Worker job {job_id} runs but has not connected. {tail}")
                return

    def _compute_here(self, cause: str) -> bool:
        """Compute in the driver's job, since no worker job can run. Return whether it does."""
        if not self._computing_here and self._slurm.compute_here(True):
            self._computing_here = True
            log.warning(
                f"{cause}, so the driver's job computes until a worker job starts. If none ever "
                "can, give the cluster file's [driver] table all the cores and memory you may use."
            )
        return self._computing_here

    def _note_ended(self, ended: dict[str, _Job]) -> None:
        """Report jobs that have ended, and raise if their replacements keep ending too."""
        last_id, last = max(ended.items(), key=lambda item: item[1].attempt)
        self._failed_attempts = max(self._failed_attempts, last.attempt)
        # One bad node fails job after job. That is no reason to stop while other jobs work.
        if last.attempt >= MOST_ATTEMPTS and (last.has_connected or not self._connected):
            raise BagsimError(
                f"Worker jobs keep ending: {self._failed_attempts} tries in a row finished no "
                f"tile. Fix the cause and run again to resume.\n{self._slurm.log_tail(last_id)}"
            )
        if not all(job.has_connected for job in ended.values()):
            self._back_off()
        for job_id, job in ended.items():
            if job.has_connected:
                log.info("Worker job %s has ended.", job_id)
            else:
                log.warning("Worker job %s ended before it connected.", job_id)

    def _release(self, surplus: int, tasks: Mapping[str, int]) -> None:
        """Cancel jobs: first those that wait, then those not yet connected, then idle ones."""
        idle = [job_id for job_id in self._jobs if not (self._remaining and tasks.get(job_id))]
        idle.sort(key=lambda job_id: (not self._jobs[job_id].waiting, job_id in tasks))
        self._slurm.cancel(idle[:surplus])
        self._forget(idle[:surplus])

    def _submit(self, count: int) -> None:
        submitted: list[str] = []
        deadline = self._clock() + SUBMITTING_SECONDS
        try:
            while len(submitted) < count and self._clock() < deadline:
                submitted.append(self._slurm.submit())
                self._add(submitted[-1])
                self._sbatch_outage_since = None
        except NoAnswer as error:
            self._note_lost_answer(error)
        except SlurmError as error:
            self._note_refusal(error)
        if submitted:
            log.info("Submitted worker job%s %s.", "s" * (len(submitted) > 1), ", ".join(submitted))

    def _note_lost_answer(self, error: NoAnswer) -> None:
        """Report that sbatch gave no answer. Raise if it never does, even while squeue answers."""
        if self._sbatch_outage_since is None or self._jobs:
            self._sbatch_outage_since = self._clock()
        self._polled_at = self._clock()  # give the controller time to make the job
        self._note_outage(error)
        lasted = self._clock() - self._sbatch_outage_since
        if lasted >= commands.RETRY_SECONDS and not self._computing_here:
            raise commands.outage_error(error, lasted)

    def _note_refusal(self, error: SlurmError) -> None:
        """Report a refused job. Raise if that has lasted, and nothing can compute.

        SLURM accepted the request when it was first tested, so the refusal is likely to end.
        """
        self._back_off()
        if not self._jobs:
            if isinstance(error, LimitReached) and self._compute_here(LIMITED.format(error)):
                return
            if self._refused_since is None:
                self._refused_since = self._clock()
            lasted = self._clock() - self._refused_since
            cause = f"SLURM has refused worker jobs for {format_seconds(lasted)} ({error})"
            if lasted >= commands.RETRY_SECONDS and not self._compute_here(cause):
                raise BagsimError(f"{cause}. Finished tiles are safe: run again to resume.")
        log.warning(f"SLURM refused a worker job ({error}). It will be tried again.")

    def _back_off(self) -> None:
        self._submit_at = self._clock() + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def _remind(self, message: str) -> None:
        if self._reminders.ready():
            log.warning("%s", message)
