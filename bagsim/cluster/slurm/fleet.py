"""How many worker jobs to hold, when to replace them and when to give up.

dask-jobqueue alone never replaces a job that died, and the run would wait in silence.
"""

import logging
import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NoReturn, Protocol

from bagsim.cluster.settings import REMINDER_SECONDS
from bagsim.cluster.slurm.commands import Queued, SlurmError
from bagsim.errors import BagsimError

log = logging.getLogger("bagsim")

MOST_ROUNDS = 4  # of jobs that end, each replacing the last, while no tile is finished
MOST_SUBMISSIONS = 20  # in one call, so that the driver is soon back at its own work
POLL_SECONDS = (2, 30)  # between calls of squeue: just after a change, and when all is steady
LONGEST_PAUSE = 300
SLOW_START_SECONDS = 300  # from a job's start, without a worker of it connecting


class Jobs(Protocol):
    """Worker jobs, each known by its SLURM id. Any of these may raise SlurmError."""

    def submit(self) -> str: ...

    def cancel(self, ids: Collection[str]) -> None: ...

    def queued(self) -> Mapping[str, Queued]: ...

    def tasks(self) -> Mapping[str, int]:
        """How many tasks each job has in hand, for the jobs with a connected worker."""

    def last_words(self, job_id: str) -> str: ...


@dataclass
class _Held:
    round: int
    last_seen_waiting: float
    connected: bool = False
    waiting: bool = True


class Fleet:
    def __init__(
        self, jobs: Jobs, most: int, cores: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._jobs, self._most, self._cores, self._clock = jobs, most, cores, clock
        self._held: dict[str, _Held] = {}
        self._connected: set[str] = set()
        self._remaining = math.inf
        self._failed_rounds = 0
        self._pause = 1.0
        self._changed_at = self._polled_at = self._submit_at = clock()
        self._remind_at = clock() + POLL_SECONDS[1]

    def tend(self, remaining: int) -> None:
        """Hold as many jobs as `remaining` tiles can keep busy, up to the most allowed."""
        self._note_progress(remaining)
        tasks = self._jobs.tasks()
        self._note_connections(set(tasks))
        wanted = min(self._most, math.ceil(remaining / self._cores))
        try:
            if self._held and remaining and self._poll_is_due():
                self._poll()
            self._release(len(self._held) - wanted, tasks)
        except SlurmError as error:
            self._remind(f"SLURM does not answer ({error}). Jobs that run carry on.")
        if self._clock() >= self._submit_at:
            self._submit(min(wanted - len(self._held), MOST_SUBMISSIONS))

    def _note_progress(self, remaining: int) -> None:
        if remaining < self._remaining:
            self._failed_rounds = 0
            for job in self._held.values():
                job.round = 1
        self._remaining = remaining

    def _note_connections(self, connected: set[str]) -> None:
        connected &= self._held.keys()
        if connected != self._connected:
            self._changed_at = self._clock()
        for job_id in connected - self._connected:
            self._held[job_id].connected, self._held[job_id].waiting = True, False
            self._pause = 1.0
        self._connected = connected

    def _poll_is_due(self) -> bool:
        """The longer nothing has changed, the less often the controller is asked."""
        shortest, longest = POLL_SECONDS
        interval = min(longest, max(shortest, (self._clock() - self._changed_at) / 4))
        return self._clock() >= self._polled_at + interval

    def _poll(self) -> None:
        self._polled_at = self._clock()
        queued = self._jobs.queued()
        ended = {job_id: job for job_id, job in self._held.items() if job_id not in queued}
        for job_id in ended:
            del self._held[job_id]
        self._connected -= ended.keys()
        for job_id, job in self._held.items():
            job.waiting = queued[job_id].state == "PENDING"
            if job.waiting:
                job.last_seen_waiting = self._clock()
        if ended:
            self._mourn(ended)
        else:
            self._explain_silence(queued)

    def _explain_silence(self, queued: Mapping[str, Queued]) -> None:
        if all(job.waiting for job in self._held.values()):
            reasons = ", ".join(sorted({queued[job_id].reason for job_id in self._held}))
            self._remind(f"Waiting for SLURM to start a worker job (its reason: {reasons}).")
        for job_id, job in self._held.items():
            if not job.connected and self._clock() > job.last_seen_waiting + SLOW_START_SECONDS:
                evidence = self._jobs.last_words(job_id)
                self._remind(f"Worker job {job_id} runs but has not connected. {evidence}")
                return

    def _mourn(self, ended: dict[str, _Held]) -> None:
        last_id, last = max(ended.items(), key=lambda item: item[1].round)
        self._failed_rounds = max(self._failed_rounds, last.round)
        # One bad node fails job after job. That is no reason to stop while other jobs work.
        if last.round >= MOST_ROUNDS and (last.connected or not self._connected):
            self._give_up("Worker jobs keep ending", self._jobs.last_words(last_id))
        if not all(job.connected for job in ended.values()):
            self._back_off()
        for job_id, job in ended.items():
            if job.connected:
                log.info("Worker job %s has ended.", job_id)
            else:
                log.warning("Worker job %s ended before it connected.", job_id)
        self._jobs.cancel(ended)

    def _release(self, surplus: int, tasks: Mapping[str, int]) -> None:
        """Jobs that still wait go first, then those not yet connected, then idle ones."""
        if surplus <= 0:
            return
        idle = [job_id for job_id in self._held if not (self._remaining and tasks.get(job_id))]
        idle.sort(key=lambda job_id: (not self._held[job_id].waiting, job_id in tasks))
        self._jobs.cancel(idle[:surplus])
        for job_id in idle[:surplus]:
            del self._held[job_id]
            self._connected.discard(job_id)

    def _submit(self, count: int) -> None:
        submitted = []
        for _ in range(count):
            try:
                submitted.append(self._jobs.submit())
            except SlurmError as error:
                self._note_refusal(error)
                break
            self._held[submitted[-1]] = _Held(self._failed_rounds + 1, self._clock())
            self._changed_at = self._clock()
        if submitted:
            log.info("Submitted worker job%s %s.", "s" * (len(submitted) > 1), ", ".join(submitted))

    def _note_refusal(self, error: SlurmError) -> None:
        """A site may cap a user's jobs, so a refusal is fatal only with no job in hand."""
        self._back_off()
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
