"""How many worker jobs to hold, when to replace them and when to give up.

dask-jobqueue alone never replaces a job that died, and the run would wait in silence.
"""

import logging
import math
import time
from collections.abc import Callable, Collection, Mapping, Set
from dataclasses import dataclass
from typing import NoReturn, Protocol

from bagsim.cluster import REMINDER_SECONDS
from bagsim.cluster.slurm import commands
from bagsim.cluster.slurm.commands import NoAnswer, QueuedJob, SlurmError, is_job_limit
from bagsim.errors import BagsimError

log = logging.getLogger("bagsim")

MOST_ROUNDS = 4  # of jobs that end, each replacing the last, while no tile is finished
MOST_SUBMISSIONS = 20  # in one call
SUBMITTING_SECONDS = 3  # of one call, which a Ctrl-C has to wait for
STEADY = 10  # squeue is asked this many times less often while every job is connected
FIRST_REMINDER_SECONDS = 20
LONGEST_PAUSE = 300
SLOW_START_SECONDS = 300  # from a job's start, without a worker of it connecting


class Jobs(Protocol):
    """Worker jobs, each known by its SLURM id. The first three may raise SlurmError."""

    def submit(self) -> str: ...

    def cancel(self, ids: Collection[str]) -> None: ...

    def queued(self) -> Mapping[str, QueuedJob]: ...

    def tasks(self) -> Mapping[str, int]:
        """How many tasks each job has in hand, for the jobs with a connected worker."""

    def log_tail(self, job_id: str) -> str: ...

    def compute_here(self, needed: bool) -> bool:
        """Start or stop computing in the driver's own job, if it has one. Whether it does now."""


@dataclass
class _Held:
    round: int
    last_seen_waiting: float
    connected: bool = False
    waiting: bool = True


class JobPool:
    def __init__(
        self,
        jobs: Jobs,
        most: int,
        cores: int,
        poll_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._jobs, self._most, self._cores, self._clock = jobs, most, cores, clock
        self._poll_seconds = poll_seconds
        self._held: dict[str, _Held] = {}
        self._gone: set[str] = set()
        self._connected: set[str] = set()
        self._remaining = math.inf
        self._failed_rounds = 0
        self._pause = 1.0
        self._lost_since: float | None = None  # of sbatch alone
        self._standing_in = False
        self._silent_since: float | None = None
        self._polled_at = self._submit_at = clock()
        self._remind_at = clock() + FIRST_REMINDER_SECONDS

    def maintain(self, remaining: int) -> None:
        """Hold as many jobs as `remaining` tiles can keep busy, up to the most allowed."""
        self._note_progress(remaining)
        tasks = self._jobs.tasks()
        self._note_connections(set(tasks))
        wanted = min(self._most, math.ceil(remaining / self._cores))
        try:
            if remaining and self._poll_is_due():
                self._poll()
            if self._silent_since is None:
                self._release(len(self._held) - wanted, tasks)
        except SlurmError as error:
            self._note_silence(error)
        if self._clock() >= self._submit_at and self._silent_since is None:
            self._submit(min(wanted - len(self._held), MOST_SUBMISSIONS))

    def _note_progress(self, remaining: int) -> None:
        if remaining < self._remaining:
            self._failed_rounds = 0
            for job in self._held.values():
                job.round = 1
        self._remaining = remaining

    def _note_connections(self, connected: set[str]) -> None:
        self._adopt(connected)
        connected &= self._held.keys()
        for job_id in connected - self._connected:
            self._held[job_id].connected, self._held[job_id].waiting = True, False
            self._pause = 1.0
        self._connected = connected
        if self._standing_in:
            self._standing_in = self._jobs.compute_here(not connected)

    def _adopt(self, ids: Set[str]) -> None:
        """Jobs of this store that SLURM made, though sbatch never said so."""
        for job_id in sorted(ids - self._held.keys() - self._gone):
            self._held[job_id] = _Held(self._failed_rounds + 1, self._clock())
            log.info("Adopted worker job %s, for which sbatch gave no answer.", job_id)

    def _poll_is_due(self) -> bool:
        """A connection tells more than squeue, so the controller is mostly left alone."""
        if self._silent_since is None and not self._held:
            return False
        steady = self._silent_since is None and self._connected == self._held.keys()
        return self._clock() >= self._polled_at + self._poll_seconds * (STEADY if steady else 1)

    def _poll(self) -> None:
        try:
            queued = self._jobs.queued()
        finally:
            self._polled_at = self._clock()
        if self._silent_since is not None:
            log.info("SLURM answers again.")
            self._silent_since = None
        self._adopt(queued.keys())
        ended = {job_id: job for job_id, job in self._held.items() if job_id not in queued}
        self._forget(ended)
        for job_id, job in self._held.items():
            job.waiting = queued[job_id].waits
            if job.waiting:  # perhaps again, after a requeue
                job.last_seen_waiting, job.connected = self._clock(), job_id in self._connected
        if ended:
            self._mourn(ended)
        elif self._held:
            self._explain_silence(queued)
        # An ending job is not listed, but comes back if it was requeued.
        self._jobs.cancel(ended.keys() | (queued.keys() & self._gone))

    def _forget(self, ids: Collection[str]) -> None:
        for job_id in ids:
            del self._held[job_id]
            self._connected.discard(job_id)
            self._gone.add(job_id)

    def _note_silence(self, error: SlurmError) -> None:
        """Until squeue answers nothing more is submitted, so that no job is submitted twice."""
        if self._silent_since is None:
            self._silent_since = self._clock()
            self._remind_at = min(self._remind_at, self._clock())
        lasted = self._clock() - self._silent_since
        if lasted >= commands.RETRY_SECONDS and not (self._connected or self._standing_in):
            raise BagsimError(commands.lasting_silence(error, lasted))
        self._remind(
            f"SLURM does not answer ({error}). Jobs that run carry on, and it is asked again."
        )

    def _explain_silence(self, queued: Mapping[str, QueuedJob]) -> None:
        if all(job.waiting for job in self._held.values()):
            reasons = ", ".join(sorted({queued[job_id].why for job_id in self._held}))
            limited = is_job_limit(reasons)
            if not (limited and self._stand_in(reasons)):
                advice = " Your other jobs count against that limit." * limited
                self._remind(
                    f"Waiting for SLURM to start a worker job (its reason: {reasons}).{advice}"
                )
        for job_id, job in self._held.items():
            if not job.connected and self._clock() > job.last_seen_waiting + SLOW_START_SECONDS:
                evidence = self._jobs.log_tail(job_id)
                self._remind(f"Worker job {job_id} runs but has not connected. {evidence}")
                return

    def _stand_in(self, reason: object) -> bool:
        """A driver's job may be the very one that keeps its worker jobs from running."""
        if not self._standing_in and self._jobs.compute_here(True):
            self._standing_in = True
            log.warning(
                "SLURM limits how many jobs you may have (%s), so the driver's job computes until "
                "a worker job starts. If you may run only one, give the cluster file's [driver] "
                "table a whole node's cores and memory.",
                reason,
            )
        return self._standing_in

    def _mourn(self, ended: dict[str, _Held]) -> None:
        last_id, last = max(ended.items(), key=lambda item: item[1].round)
        self._failed_rounds = max(self._failed_rounds, last.round)
        # One bad node fails job after job. That is no reason to stop while other jobs work.
        if last.round >= MOST_ROUNDS and (last.connected or not self._connected):
            self._give_up("Worker jobs keep ending", self._jobs.log_tail(last_id))
        if not all(job.connected for job in ended.values()):
            self._back_off()
        for job_id, job in ended.items():
            if job.connected:
                log.info("Worker job %s has ended.", job_id)
            else:
                log.warning("Worker job %s ended before it connected.", job_id)

    def _release(self, surplus: int, tasks: Mapping[str, int]) -> None:
        """Jobs that still wait go first, then those not yet connected, then idle ones."""
        if surplus <= 0:
            return
        idle = [job_id for job_id in self._held if not (self._remaining and tasks.get(job_id))]
        idle.sort(key=lambda job_id: (not self._held[job_id].waiting, job_id in tasks))
        self._jobs.cancel(idle[:surplus])
        self._forget(idle[:surplus])

    def _submit(self, count: int) -> None:
        submitted: list[str] = []
        deadline = self._clock() + SUBMITTING_SECONDS
        while len(submitted) < count and self._clock() < deadline:
            try:
                submitted.append(self._jobs.submit())
            except NoAnswer as error:
                self._note_lost_answer(error)
                break
            except SlurmError as error:
                self._note_refusal(error)
                break
            self._lost_since = None
            self._gone.discard(submitted[-1])  # a controller that crashed gives out ids again
            self._held[submitted[-1]] = _Held(self._failed_rounds + 1, self._clock())
        if submitted:
            log.info("Submitted worker job%s %s.", "s" * (len(submitted) > 1), ", ".join(submitted))

    def _note_lost_answer(self, error: NoAnswer) -> None:
        """squeue may answer all along, while sbatch never does."""
        if self._lost_since is None or self._held:
            self._lost_since = self._clock()
        self._polled_at = self._clock()  # the controller gets time to make the job
        self._note_silence(error)
        lasted = self._clock() - self._lost_since
        if lasted >= commands.RETRY_SECONDS and not self._standing_in:
            raise BagsimError(commands.lasting_silence(error, lasted))

    def _note_refusal(self, error: SlurmError) -> None:
        """A site may cap a user's jobs, so a refusal is fatal only with no job in hand."""
        self._back_off()
        if not self._held and is_job_limit(error) and self._stand_in(error):
            return
        if not self._held:
            self._failed_rounds += 1
            if self._failed_rounds >= MOST_ROUNDS:
                self._give_up("SLURM keeps refusing worker jobs", str(error))
        log.warning("SLURM refused a worker job (%s). Holding %d.", error, len(self._held))

    def _back_off(self) -> None:
        self._submit_at = self._clock() + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def _remind(self, message: str) -> None:
        if self._clock() >= self._remind_at:
            self._remind_at = self._clock() + REMINDER_SECONDS
            log.warning("%s", message)

    def _give_up(self, cause: str, evidence: str) -> NoReturn:
        raise BagsimError(
            f"{cause}: {self._failed_rounds} tries in a row finished no tile. "
            f"Mend the cause and run again to resume.\n{evidence}"
        )
