"""sbatch, squeue and scancel."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection
from typing import NamedTuple

from bagsim.errors import BagsimError, InputError

TIMEOUT_SECONDS = 60

# Variables that start like this would filter what squeue lists and scancel ends, or override the
# directives by which bagsim keeps track of its jobs.
_IGNORED = (
    *("SQUEUE_", "SCANCEL_", "SLURM_TIME_FORMAT"),
    *("SBATCH_JOB_NAME", "SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_REQUEUE", "SBATCH_ARRAY_INX"),
)


class SlurmError(BagsimError):
    """A SLURM command failed. The message is what it said."""


class Queued(NamedTuple):
    """A job that waits or runs."""

    id: str
    state: str
    reason: str
    name: str


def require_slurm() -> None:
    for command in ("sbatch", "squeue", "scancel"):
        if not shutil.which(command):
            raise InputError(
                f"{command} is not on the PATH. Run this on a login node of a SLURM cluster, "
                "or use `bagsim run` without --cluster to work on this machine."
            )


def submit(script: str, *options: str) -> str:
    """Submit a script, and return the job's id."""
    printed = _run("sbatch", "--parsable", *options, stdin=script)
    if found := re.search(r"^(\d+)(;\S+)?$", printed, re.MULTILINE):
        return found[1]
    raise SlurmError(f"sbatch printed no job id: {printed.strip()}")


def rehearse(script: str) -> None:
    """Raise what submitting the script would raise, without submitting it."""
    _run("sbatch", "--test-only", stdin=script)


def queued(suffix: str) -> list[Queued]:
    """This user's jobs whose names end in `suffix`, without those that are ending."""
    printed = _run("squeue", "--noheader", "--all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j")
    rows = [line.split("|", 3) for line in printed.splitlines() if line.endswith(suffix)]
    return [job for job in map(Queued._make, rows) if job.state != "COMPLETING"]


def cancel(ids: Collection[str]) -> None:
    if ids:
        _run("scancel", "--quiet", *ids)


def stopped_by_slurm(job_id: str) -> bool:
    """Whether a job that is ending ran out of time or was preempted, and not cancelled."""
    printed = _run(
        "squeue", "--noheader", "--states=all", f"--jobs={job_id}", "--Format=PreemptTime,Reason"
    )
    return "TimeLimit" in printed or printed[:1].isdigit()


def _run(*command: str, stdin: str = "") -> str:
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_IGNORED)}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_SECONDS,
            env=kept,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {TIMEOUT_SECONDS} s") from None
    except OSError as error:
        raise SlurmError(f"{command[0]} did not start: {error}") from None
    if done.returncode:
        said = "; ".join(done.stderr.strip().splitlines()).rstrip(".")
        raise SlurmError(said or f"{command[0]} ended with status {done.returncode}")
    return done.stdout
