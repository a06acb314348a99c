"""Find requests that SLURM accepts but never starts, and name the cluster file's key to change.

By default sbatch queues a job that is over a limit of its partition, QOS or account, and the job
then waits for ever.
"""

import logging
import math
import os
import re
from contextlib import suppress

from bagsim.cluster.slurm import commands
from bagsim.cluster.slurm.clusterfile import ClusterFile
from bagsim.errors import InputError

log = logging.getLogger("bagsim")

# The reasons in squeue that no waiting clears, by the key that causes them. The first match counts.
# PartitionNodeLimit and PartitionConfig are left out, since nodes that are down can cause them.
_FINAL_REASONS = {
    "walltime": r"PartitionTimeLimit|(WallDuration|Minutes)PerJob",
    "cores": r"Max(Cpu|Node|Billing)Per(Job|Node)|QOSMin(Cpu|Node|Billing)",
    "memory": r"MaxMem(ory)?Per(Job|Node|Limit)|QOSMinMemory",
    "account": r"AccountNotAllowed",
    "job_extra_directives": r"Max\w+Per(Job|Node)|QOSMin|QOSNotAllowed|DependencyNeverSatisfied",
}
_TABLES = {"worker": "slurm", "driver": "driver"}  # of the cluster file, by a job's role


def minutes(time: str) -> float:
    """Return a time limit in whole minutes, as SLURM reads it. 0 and words mean no limit.

    The forms are M, M:S, H:M:S, D-H, D-H:M and D-H:M:S.
    """
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time)):
        return math.inf
    days, numbers = found[1], [int(number) for number in found[2].split(":")]
    units = (3600, 60, 1) if days or len(numbers) == 3 else (60, 1)
    seconds = sum(number * unit for number, unit in zip(numbers, units, strict=False))
    return math.ceil(seconds / 60) + 1440 * int(days or 0) or math.inf


def check_walltime(cluster: ClusterFile, role: str, script: str, partition: str) -> None:
    """Raise an InputError if a job asks for more time than any of its partitions allows.

    `partition` is where `sbatch --test-only` would put the job, or "" if it did not say.
    """
    named = _partitions(script)
    names = named if len(named) > 1 or not partition else [partition]
    asked = _option(script, "--time-min") or _option(script, "-t|--time", "SBATCH_TIMELIMIT")
    if not (names and asked):
        return
    limits = {}
    with suppress(commands.SlurmError):  # `never_starts` then finds it in the queue
        limits = commands.time_limits()
    name = max(names, key=lambda name: minutes(limits.get(name, "unknown")))
    if minutes(asked) <= minutes(limits.get(name, "unknown")):
        return
    table = _TABLES[role]
    key = "SBATCH_TIMELIMIT" if asked == os.environ.get("SBATCH_TIMELIMIT") else f"{table}.walltime"
    cause = (
        f"{cluster.path}: The {role} job asks for a wall time of {asked}, and the partition {name} "
        f"allows {limits[name]}"
    )
    if not commands.qos_may_exceed_partition():
        raise InputError(
            f"{cause}, so it would never start. Lower {key}, or choose another {table}.queue. A "
            "job that runs out of time is replaced."
        )
    log.warning(f"{cause}. Unless your QOS allows more, it will never start: then lower {key}.")


def never_starts(job: commands.QueuedJob, role: str, script: str) -> str | None:
    """Say why a queued job can never start and what to change, or return None if it may start."""
    key = next((key for key, codes in _FINAL_REASONS.items() if re.search(codes, job.why)), None)
    # squeue gives the reason of one partition only, and for the full wall time.
    if not key or len(_partitions(script)) > 1:
        return None
    if key == "walltime" and _option(script, "--time-min"):
        return None
    return (
        f"SLURM will never start {role} job {job.id} (its reason: {job.why}). Change "
        f"{_TABLES[role]}.{key} or {_TABLES[role]}.queue in the cluster file."
    )


def _partitions(script: str) -> list[str]:
    return re.findall(r"[^,]+", _option(script, "-p|--partition", "SBATCH_PARTITION"))


def _option(script: str, flags: str, variable: str = "") -> str:
    """Return the value that sbatch takes for an option: the variable's, or the script's last."""
    directives = " ".join(re.findall(r"(?m)^#SBATCH(?! --output=)(.*)", script))
    values = re.findall(rf' (?:{flags})(?:[= ]|(?<=-\w))\s*"?([^\s"]+)', directives)
    return os.environ.get(variable) or (values[-1] if values else "")
