"""Call sbatch, squeue, scancel, sinfo and sacctmgr.

SLURM gives the cause of a failure only as text. `_error` is the one place that reads it, and
the rest of bagsim goes by the class of the error.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from bagsim.errors import BagsimError, InputError
from bagsim.retry import Result, format_seconds, retry

TIMEOUT_SECONDS = 60
RETRY_SECONDS = 900.0  # by default a backup controller takes over after 120
FIRST_PAUSE = 2.0

# These variables would filter what the commands list or end, make sbatch block or send jobs
# where the others do not look, or override the directives by which bagsim finds its jobs.
_DROPPED = re.compile(
    r"SQUEUE_.*|SCANCEL_.*|SINFO_.*|SLURM_TIME_FORMAT"
    r"|SBATCH_(JOB_NAME|OUTPUT|ERROR|OPEN_MODE|REQUEUE|ARRAY_INX|WAIT|CLUSTERS)"
)
# What the commands say of a controller, a database or a munge daemon that is down or too busy.
_TRANSIENT = re.compile(
    r"unable to contact slurm controller|socket timed out|zero bytes were transmitted|standby mode"
    r"|communication (connection|shutdown) failure|message (send|receive) failure|try again"
    r"|temporarily (unavailable|unable|disabled)|connection (refused|reset|timed out)"
    r"|transport endpoint|protocol authentication error|munge (en|de)code failed"
    r"|unexpected message received|could not establish a configuration source"
    r"|problem talking to the database|stale file handle|input/output error",
    re.IGNORECASE,
)
# SLURM's codes for a job that is refused or waits because of the jobs, CPUs, nodes or memory that
# a user or an account has in all, such as QOSMaxJobsPerUserLimit and AssocGrpCpuLimit.
_USER_LIMIT = re.compile(
    r"Max\w+Per(User|Account)|Max(Submit)?Jobs?Limit|(QOS|Assoc)Grp"
    r"|(QOS|Association)(Job|Resource)Limit"
)
_WAITING = ("PENDING", "CONFIGURING", "SUSPENDED", "REQUEUE", "RESV_DEL_HOLD")


class SlurmError(BagsimError):
    """A SLURM command failed. The message is what it printed."""


class NoAnswer(SlurmError):
    """SLURM could not be reached, or its answer was lost. It may still have done what was asked."""


class LimitReached(SlurmError):
    """SLURM refused a job because of a limit on all of the user's jobs together."""


class QueuedJob(NamedTuple):
    """A job that waits or runs, as squeue lists it."""

    id: str
    state: str
    reason: str
    dependency: str = ""
    name: str = ""

    @property
    def waits(self) -> bool:
        """Whether it waits: in the queue, for its nodes to boot, or for a job that preempted it."""
        return self.state.startswith(_WAITING)

    @property
    def why(self) -> str:
        """Why it waits, in SLURM's words."""
        return self.reason if self.state == "PENDING" else self.state

    @property
    def is_limited(self) -> bool:
        """Whether it waits because of a limit on all of the user's jobs together."""
        return bool(_USER_LIMIT.search(self.why))


def require_slurm() -> None:
    for command in ("sbatch", "squeue", "scancel"):
        if not shutil.which(command):
            raise InputError(
                f"{command} is not on the PATH. Run this on a login node of a SLURM cluster, "
                "or use `bagsim run` without --cluster to work on this machine."
            )


def ignored_clusters() -> list[str]:
    """Return the ignored variables that name other clusters. SLURM_CLUSTERS may name one."""
    kept, names = _environment().get("SLURM_CLUSTERS"), ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")
    return [name for name in names if os.environ.get(name) not in (None, kept)]


def with_retries(command: Callable[..., Result], *arguments: Any, seconds: float = 0) -> Result:
    """Call a command again and again while SLURM does not answer. It must be safe to repeat."""
    seconds, attempt = seconds or RETRY_SECONDS, partial(command, *arguments)
    try:
        return retry(attempt, _is_no_answer, "SLURM does not answer", seconds, FIRST_PAUSE)
    except NoAnswer as error:
        raise outage_error(error, seconds) from error


def _is_no_answer(error: Exception) -> bool:
    return isinstance(error, NoAnswer)


def outage_error(last: SlurmError, seconds: float) -> NoAnswer:
    """Return the error that ends a run when SLURM has not answered for `seconds`."""
    return NoAnswer(
        f"SLURM has not answered for {format_seconds(seconds)} ({last}). Finished tiles are safe: "
        "try again once `squeue` works."
    )


def submit(script: str, *options: str) -> str:
    """Submit a script, and return the job's id."""
    printed = _run("sbatch", "--parsable", *options, stdin=script).stdout
    # The second form is that of a site's wrapper which drops --parsable.
    found = re.search(r"(?m)^(\d+)(;\S+)?$", printed)
    if found := found or re.search(r"(?m)^Submitted batch job (\d+)", printed):
        return found[1]
    raise SlurmError(f"sbatch printed no job id: {printed.strip()}")


def submit_once(script: str, suffix: str, after: str | None = None) -> str:
    """Submit a job unless one like it is queued already, and return its id.

    `suffix` is how its name ends, and `after` the id of a job that must end before it starts.
    """

    def attempt() -> str:
        for job in queued(suffix):
            if after is None or re.search(rf"afterany:{after}\b", job.dependency):
                return job.id
        return submit(script, *([f"--dependency=afterany:{after}"] if after else []))

    return with_retries(attempt)


def try_submit(script: str) -> str:
    """Test a script without submitting it. Return the partition that it would run in, or ""."""
    said = _run("sbatch", "--test-only", stdin=script).stderr
    return found[1] if (found := re.search(r" in partition (\S+)", said)) else ""


def time_limits() -> dict[str, str]:
    """Return the longest wall time of each partition, as SLURM spells it."""
    printed = _run("sinfo", "--noheader", "--all", "--format=%R|%l").stdout
    return dict(re.findall(r"(?m)^(\S+)\|(\S+)", printed))


def qos_may_exceed_partition() -> bool:
    """Return whether the site has a QOS whose jobs may run for longer than a partition's limit."""
    with suppress(SlurmError):  # without a database there is no QOS
        flags = _run("sacctmgr", "--noheader", "--parsable2", "show", "qos", "format=flags").stdout
        return "PartitionTimeLimit" in flags
    return False


def queued(suffix: str | tuple[str, ...]) -> list[QueuedJob]:
    """Return this user's jobs whose names end in `suffix`, without those that are ending."""
    fields = "--format=%i|%T|%r|%E|%j"
    printed = _run("squeue", "--noheader", "--all", f"--user={os.getuid()}", fields).stdout
    jobs = [
        QueuedJob(*line.split("|", 4)) for line in printed.splitlines() if line.endswith(suffix)
    ]
    return [job for job in jobs if job.state not in ("COMPLETING", "STAGE_OUT")]


def cancel(ids: Collection[str]) -> None:
    if ids:
        _run("scancel", "--quiet", *ids)


def cancel_named(suffix: str) -> int:
    """Cancel the jobs whose names end in `suffix`, and return how many there were."""
    cancel(ids := [job.id for job in queued(suffix)])
    return len(ids)


def stopped_by_slurm(job_id: str) -> bool:
    """Return whether a job that is ending ran out of time or was preempted, and not cancelled."""
    fields = "--Format=PreemptTime,Reason"
    printed = _run("squeue", "--noheader", "--states=all", f"--jobs={job_id}", fields).stdout
    return bool(re.search(r"(?m)^\d|TimeLimit", printed))


def _environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _DROPPED.fullmatch(name)}
    if re.search(r",|^all$", kept.get("SLURM_CLUSTERS", "")):  # their job ids could coincide
        del kept["SLURM_CLUSTERS"]
    return kept


def _run(*command: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Run a SLURM command, and raise a SlurmError if it fails."""
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            errors="replace",
            timeout=TIMEOUT_SECONDS,
            env=_environment(),
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"{command[0]} gave no answer in {TIMEOUT_SECONDS} s") from None
    except OSError as error:
        raise _error(f"{command[0]} did not start: {error}") from None
    if done.returncode < 0:
        raise NoAnswer(f"{command[0]} was killed by signal {-done.returncode}")
    if done.returncode:
        said = "; ".join(done.stderr.strip().splitlines()).rstrip(".")
        raise _error(said or f"{command[0]} ended with status {done.returncode}")
    return done


def _error(said: str) -> SlurmError:
    if _TRANSIENT.search(said):
        return NoAnswer(said)
    return LimitReached(said) if _USER_LIMIT.search(said) else SlurmError(said)
