"""Job scripts. dask-jobqueue pastes values in as they are, so each is quoted here first."""

import os
import re
import shlex
import site
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bagsim.cluster.settings import HTTP_ADDRESS, worker_environment
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.folder import JobFolder, Role
from bagsim.cluster.slurm.jobqueue import new_job
from bagsim.errors import InputError


def worker_script(
    slurm: WorkerJobs,
    folder: JobFolder,
    scheduler: str = "tls://SCHEDULER",
    role: Role = "worker",
    probe: Sequence[str] = ("-m", "bagsim", "--version"),
) -> str:
    """The job's Python first runs with the arguments `probe`, and the job ends if that fails.

    Without bagsim a worker would connect, and then bury the cause in Dask's tracebacks.
    """
    arguments = [
        *slurm.worker_extra_args,
        *("--no-dashboard", "--dashboard-address", HTTP_ADDRESS),
        *("--tls-ca-file", str(folder.certificate), "--tls-cert", str(folder.certificate)),
        *("--tls-key", str(folder.key)),
    ]
    if slurm.local_directory:
        arguments += ["--local-directory", str(Path(slurm.local_directory).expanduser())]
    exports = [f"export {name}={shlex.quote(text)}" for name, text in worker_environment().items()]
    python = shlex.quote(_python(slurm))
    first = f"{python} {shlex.join(probe)} || exit"
    options = _header_options(slurm, folder, role) | {
        "processes": slurm.processes or slurm.cores,
        "shebang": slurm.shebang,
        "job_script_prologue": [*_prologue(slurm), *exports, first],
        "python": python,
        "interface": slurm.interface,
        "protocol": "tls",
        "death_timeout": slurm.death_timeout,
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
    }
    # The dot parts the job's id from the number that Dask gives each process.
    return new_job(scheduler, name='"$SLURM_JOB_ID.worker"', **options).job_script()


def driver_script(cluster: ClusterFile, store: Path) -> str:
    changes = cluster.driver.model_dump(exclude_none=True) | {"job_cpu": None, "job_mem": None}
    slurm = cluster.slurm.model_copy(update=changes)
    options = _header_options(slurm, JobFolder.of_store(store), "driver")
    command = [_python(slurm), "-m", "bagsim.cluster.slurm.relay", str(store.resolve())]
    header = new_job(**options).job_header
    return "\n".join(
        [slurm.shebang, "", header, *_prologue(slurm), f"exec {shlex.join(command)}", ""]
    )


def log_file(slurm: WorkerJobs, folder: JobFolder, role: Role, job_id: str) -> Path:
    return folder.logs(slurm.log_directory) / f"{role}-{job_id}.log"


def _header_options(slurm: WorkerJobs, folder: JobFolder, role: Role) -> dict[str, Any]:
    logs = str(folder.logs(slurm.log_directory))
    if "\\" in logs or not logs.isprintable():
        raise InputError(f"SLURM cannot write logs to {logs!r}. Avoid backslashes and line breaks.")
    output = _sbatch_quote(f"{logs.replace('%', '%%')}/{role}-%j.log")
    return {
        "cores": slurm.cores,
        "memory": slurm.memory,
        "walltime": slurm.walltime,
        "queue": slurm.queue and _sbatch_quote(slurm.queue),
        "account": slurm.account and _sbatch_quote(slurm.account),
        "job_cpu": slurm.job_cpu,
        "job_mem": slurm.job_mem,
        "job_directives_skip": [*slurm.job_directives_skip, "#SBATCH -J "],
        "job_extra_directives": [
            *slurm.job_extra_directives,
            # Last, where nothing skips or overrides them. bagsim replaces lost jobs itself.
            f"--job-name={slurm.job_name}{folder.suffix(role)}",
            f"--output={output}",
            "--open-mode=append",  # for a job that an administrator requeues all the same
            "--no-requeue",
        ],
    }


def _sbatch_quote(value: str) -> str:
    """sbatch reads its directives itself, by rules that differ from the shell's."""
    if re.fullmatch(r"[\w%/.,:@+=-]+", value):
        return value
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'


def _python(slurm: WorkerJobs) -> str:
    return str(Path(slurm.python).expanduser()) if slurm.python else sys.executable


def _prologue(slurm: WorkerJobs) -> list[str]:
    """The user's own lines, then what lets this Python find the driver's plug-ins."""
    if slurm.python or not (folders := _added_import_path()):
        return list(slurm.job_script_prologue)
    added = shlex.quote(os.pathsep.join(folders))
    return [*slurm.job_script_prologue, f'export PYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}"{added}']


def _added_import_path() -> list[str]:
    """The folders on the import path that lie outside Python's installation."""
    homes = [sys.prefix, sys.base_prefix, site.getusersitepackages()]
    folders = dict.fromkeys(Path(entry).absolute() for entry in sys.path)
    return [str(folder) for folder in folders if not any(map(folder.is_relative_to, homes))]
