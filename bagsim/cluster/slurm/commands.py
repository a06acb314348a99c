"""sbatch, squeue and scancel, and which of their errors pass."""

import os
import re
import shutil
import subprocess
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from bagsim.errors import BagsimError, InputError
from bagsim.retry import format_seconds, retry

Result = TypeVar("Result")

TIMEOUT_SECONDS = 60
RETRY_SECONDS = 900.0  # seconds; by default a backup controller takes over after 120
FIRST_PAUSE = 2.0

# These would filter what squeue lists and scancel ends, make sbatch block or send jobs where the
# other two do not look, or override the directives by which bagsim keeps track of its jobs.
_IGNORED = re.compile(
    r"SQUEUE_.*|SCANCEL_.*|SLURM_TIME_FORMAT"
    r"|SBATCH_(JOB_NAME|OUTPUT|ERROR|OPEN_MODE|REQUEUE|ARRAY_INX|WAIT|CLUSTERS)"
)
# What the commands say of a controller, a database or a munge daemon that is down or too busy.
_PASSING = re.compile(
    r"unable to contact slurm controller|socket timed out|zero bytes were transmitted|standby mode"
    r"|communication (connection|shutdown) failure|message (send|receive) failure|try again"
    r"|temporarily (unavailable|unable|disabled)|connection (refused|reset|timed out)"
    r"|transport endpoint|protocol authentication error|munge (en|de)code failed"
    r"|unexpected message received|could not establish a configuration source"
    r"|problem talking to the database|stale file handle|input/output error",
    re.IGNORECASE,
)
# Why a job is refused or waits, if that is because of how many the user has. SLURM's names for
# these are like QOSMaxJobsPerUserLimit, AssocMaxSubmitJobLimit and AssocGrpJobsLimit.
_JOB_LIMIT = re.compile(r"(Max|Grp)(Submit)?Jobs?(Per\w+|Limit)|AssociationJobLimit")
_WAITING = ("PENDING", "CONFIGURING", "SUSPENDED", "REQUEUE", "RESV_DEL_HOLD")


class SlurmError(BagsimError):
    """A SLURM command failed. The message is what it said."""


class NoAnswer(SlurmError):
    """SLURM could not be asked, or its answer was lost. What was asked may yet have been done."""


class QueuedJob(NamedTuple):
    """A job that waits or runs."""

    id: str
    state: str
    reason: str
    name: str
    dependency: str = ""

    @property
    def waits(self) -> bool:
        """In the queue, for its nodes to boot, or for a job that has displaced it."""
        return self.state.startswith(_WAITING)

    @property
    def why(self) -> str:
        return self.reason if self.state == "PENDING" else self.state

    def follows(self, job_id: str) -> bool:
        return bool(re.search(rf"afterany:{job_id}\b", self.dependency))


def is_job_limit(words: object) -> bool:
    return bool(_JOB_LIMIT.search(str(words)))


def require_slurm() -> None:
    for command in ("sbatch", "squeue", "scancel"):
        if not shutil.which(command):
            raise InputError(
                f"{command} is not on the PATH. Run this on a login node of a SLURM cluster, "
                "or use `bagsim run` without --cluster to work on this machine."
            )


def ignored_clusters() -> list[str]:
    """The variables that name other clusters in vain. SLURM_CLUSTERS may name one."""
    kept = _environment()
    names = ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")
    return [name for name in names if os.environ.get(name) not in (None, kept.get(names[1]))]


def with_retries(command: Callable[..., Result], *arguments: Any, seconds: float = 0) -> Result:
    """Wait for a SLURM that does not answer. The command must be safe to repeat."""
    seconds = seconds or RETRY_SECONDS
    try:
        return retry(
            lambda: command(*arguments),
            lambda error: isinstance(error, NoAnswer),
            "SLURM does not answer",
            seconds,
            FIRST_PAUSE,
        )
    except NoAnswer as error:
        raise NoAnswer(lasting_silence(error, seconds)) from None


def lasting_silence(error: SlurmError, seconds: float) -> str:
    return (
        f"SLURM has not answered for {format_seconds(seconds)} ({error}). Finished tiles are "
        "safe: try again once `squeue` works."
    )


def submit(script: str, *options: str) -> str:
    """Submit a script, and return the job's id."""
    printed = _run("sbatch", "--parsable", *options, stdin=script)
    if found := re.search(r"^(\d+)(;\S+)?$", printed, re.MULTILINE):
        return found[1]
    if found := re.search(r"^Submitted batch job (\d+)", printed, re.MULTILINE):  # a site's wrapper
        return found[1]
    raise SlurmError(f"sbatch printed no job id: {printed.strip()}")


def submit_once(script: str, suffix: str, after: str | None = None) -> str:
    """Submit a job of which there should be one, with_retries. If it is there already, adopt it."""

    def attempt() -> str:
        for job in queued(suffix):
            if after is None or job.follows(after):
                return job.id
        return submit(script, *([f"--dependency=afterany:{after}"] if after else []))

    return with_retries(attempt)


def try_submit(script: str) -> None:
    """Raise what submitting the script would raise, without submitting it."""
    _run("sbatch", "--test-only", stdin=script)


def queued(suffix: str) -> list[QueuedJob]:
    """This user's jobs whose names end in `suffix`, without those that are ending."""
    fields = "--format=%i|%T|%r|%E|%j"
    printed = _run("squeue", "--noheader", "--all", f"--user={os.getuid()}", fields)
    rows = [line.split("|", 4) for line in printed.splitlines() if line.endswith(suffix)]
    jobs = [QueuedJob(id_, state, why, name, after) for id_, state, why, after, name in rows]
    return [job for job in jobs if job.state not in ("COMPLETING", "STAGE_OUT")]


def cancel(ids: Collection[str]) -> None:
    if ids:
        _run("scancel", "--quiet", *ids)


def cancel_named(suffix: str) -> int:
    """Cancel the jobs whose names end in `suffix`, and count them."""
    ids = [job.id for job in queued(suffix)]
    cancel(ids)
    return len(ids)


def stopped_by_slurm(job_id: str) -> bool:
    """Whether a job that is ending ran out of time or was preempted, and not cancelled."""
    printed = _run(
        "squeue", "--noheader", "--states=all", f"--jobs={job_id}", "--Format=PreemptTime,Reason"
    )
    return "TimeLimit" in printed or bool(re.search(r"^\d", printed, re.MULTILINE))


def _environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _IGNORED.fullmatch(name)}
    if re.search(r",|^all$", kept.get("SLURM_CLUSTERS", "")):  # their job ids could coincide
        del kept["SLURM_CLUSTERS"]
    return kept


def _run(*command: str, stdin: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_SECONDS,
            env=_environment(),
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"{command[0]} gave no answer in {TIMEOUT_SECONDS} s") from None
    except OSError as error:
        raise _error(f"{command[0]} did not start: {error}") from None
    said = "; ".join(done.stderr.strip().splitlines()).rstrip(".")
    if done.returncode < 0:
        raise NoAnswer(f"{command[0]} was killed by signal {-done.returncode}")
    if done.returncode:
        raise _error(said or f"{command[0]} ended with status {done.returncode}")
    return done.stdout


def _error(said: str) -> SlurmError:
    return NoAnswer(said) if _PASSING.search(said) else SlurmError(said)
