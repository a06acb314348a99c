"""Write job scripts, and name a store's jobs and their files.

dask-jobqueue writes the scripts. It pastes values in as they are, so each is quoted here first.
"""

import hashlib
import os
import re
import shlex
import signal
import site
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import dask

from bagsim.cluster import HTTP_ADDRESS, worker_environment
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import retrying

Role = Literal["worker", "driver", "check"]

LOG_LINES = 20  # of a job's log, in a message
JOB_LIST = "jobs.txt"  # in a JobFolder: the id of each job of the store, one on a line


class JobFolder(NamedTuple):
    """The folder that holds the keys and logs of a store's jobs. Its path also names the jobs."""

    path: Path
    run: str = ""  # sets one driver's keys apart, since a node may have cached an earlier one's

    @classmethod
    def of_store(cls, store: Path) -> Self:
        return cls((store / "run" / "slurm").resolve())

    @property
    def key_files(self) -> list[Path]:
        """Those of the TLS certificate and of its private key."""
        return [self.path / f"keys{self.run}" / name for name in ("certificate.pem", "key.pem")]

    def suffix(self, role: Role) -> str:
        """Return how the names of this store's jobs end.

        Jobs are found by name, which works even if a driver was killed between submitting a job
        and learning its id.
        """
        return f"-{role}-{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:10]}"

    def logs(self, slurm: WorkerJobs) -> Path:
        chosen = slurm.log_directory
        return Path(chosen).expanduser().resolve() if chosen else self.path / "logs"

    def log_file(self, slurm: WorkerJobs, role: Role, job_id: str) -> Path:
        return self.logs(slurm) / f"{role}-{job_id}.log"

    def record_job(self, job_id: str) -> None:
        """Add a job to those that `status` lists. A run does not stop if that fails."""
        with suppress(OSError), (self.path / JOB_LIST).open("a") as file:
            print(job_id, file=file)

    def recorded_jobs(self) -> list[str]:
        with suppress(OSError):
            return re.findall(r"(?m)^\d+$", (self.path / JOB_LIST).read_text(errors="replace"))
        return []

    def make_log_folder(self, slurm: WorkerJobs) -> None:
        """Make the folder for the logs. Without it SLURM fails a job and gives no reason."""
        try:
            retrying((logs := self.logs(slurm)).mkdir)(parents=True, exist_ok=True)
        except OSError as error:
            raise BagsimError(f"Cannot make the log folder {logs}: {error.strerror}.") from None


def quote_log(title: str, lines: list[str]) -> str:
    """Return the last lines of a job's log, indented under a title."""
    return "\n    ".join([title, *(lines[-LOG_LINES:] or ["(empty)"])])


def job_scripts(cluster: ClusterFile, store: Path) -> dict[str, str]:
    """Return the scripts of a submitted run by role, with a placeholder for the scheduler."""
    slurm, folder = cluster.driver_request, JobFolder.of_store(store)
    command = [_python(slurm), "-m", "bagsim.cluster.slurm.driver_job", str(store.resolve())]
    header = _new_job(slurm, folder, "driver").job_header
    driver = [slurm.shebang, "", header, *_prologue(slurm), f"exec {shlex.join(command)}", ""]
    return {"driver": "\n".join(driver), "worker": worker_script(cluster.slurm, folder)}


def worker_script(
    slurm: WorkerJobs,
    folder: JobFolder,
    scheduler: str = "tls://SCHEDULER",
    role: Role = "worker",
    first: Sequence[str] = ("-m", "bagsim", "--version"),
) -> str:
    """Return the script of a job whose Dask workers connect to `scheduler`.

    The job's Python first runs with the arguments `first`, and the job ends if that fails. A
    worker without bagsim would otherwise connect, and bury the cause in Dask's tracebacks.
    """
    certificate, key = map(str, folder.key_files)
    arguments = [*slurm.worker_extra_args, "--no-dashboard", "--dashboard-address", HTTP_ADDRESS]
    arguments += ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    if slurm.local_directory:
        arguments += ["--local-directory", str(Path(slurm.local_directory).expanduser())]
    exports = [f"export {name}={shlex.quote(text)}" for name, text in worker_environment().items()]
    python = shlex.quote(_python(slurm))
    return _new_job(
        slurm,
        folder,
        role,
        scheduler=scheduler,
        name='"$SLURM_JOB_ID.worker"',  # Dask adds each process's number. See `job_of_worker`.
        processes=slurm.processes or slurm.cores,
        job_script_prologue=[*_prologue(slurm), *exports, f"{python} {shlex.join(first)} || exit"],
        python=python,
        protocol="tls",
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
        **slurm.model_dump(include={"shebang", "interface", "death_timeout"}),
    ).job_script()


def job_of_worker(name: object) -> str:
    """Return the job id in a Dask worker's name, or "" for a process of the driver's own."""
    job_id, dot, _ = str(name).partition(".")
    return job_id if dot else ""


def ignored_settings() -> list[str]:
    """Return the keys of `jobqueue.slurm` that the user has set in Dask's configuration."""
    defaults, theirs = _jobqueue()[1], dask.config.get("jobqueue.slurm")
    return sorted(key for key, value in theirs.items() if value != defaults.get(key))


@cache
def _jobqueue() -> tuple[Any, dict[str, Any]]:
    """Import dask-jobqueue, and return its class of job and its defaults.

    The import replaces the handler of Ctrl-C, which is put back.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue.slurm import SLURMJob
    finally:
        signal.signal(signal.SIGINT, handler)
    return SLURMJob, dask.config.merge(*dask.config.defaults)["jobqueue"]["slurm"]


def _new_job(slurm: WorkerJobs, folder: JobFolder, role: Role, **options: Any) -> Any:
    """Return dask-jobqueue's job with its #SBATCH lines. The user's jobqueue.yaml is ignored."""
    logs = str(folder.logs(slurm))
    if "\\" in logs or not logs.isprintable():
        raise InputError(f"SLURM cannot write logs to {logs!r}. Avoid backslashes and line breaks.")
    directives = [
        *slurm.job_extra_directives,
        # Last, where nothing skips or overrides them.
        f"--job-name={slurm.job_name}{folder.suffix(role)}",
        "--output=" + _sbatch_quote(f"{logs.replace('%', '%%')}/{role}-%j.log"),
        "--open-mode=append",  # for a job that an administrator requeues all the same
        "--no-requeue",  # bagsim replaces lost jobs itself
    ]
    job_class, defaults = _jobqueue()
    with dask.config.set({"jobqueue.slurm": defaults}):
        return job_class(
            queue=slurm.queue and _sbatch_quote(slurm.queue),
            account=slurm.account and _sbatch_quote(slurm.account),
            job_directives_skip=[*slurm.job_directives_skip, "#SBATCH -J "],
            job_extra_directives=directives,
            **slurm.model_dump(include={"cores", "memory", "walltime", "job_cpu", "job_mem"}),
            **options,
        )


def _sbatch_quote(value: str) -> str:
    """Quote a value for an #SBATCH line, which sbatch reads by other rules than a shell."""
    if re.fullmatch(r"[\w%/.,:@+=-]+", value):
        return value
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'


def _python(slurm: WorkerJobs) -> str:
    return str(Path(slurm.python).expanduser()) if slurm.python else sys.executable


def _prologue(slurm: WorkerJobs) -> list[str]:
    """Return the user's shell lines, and one that lets the job import the driver's plug-ins."""
    installation = [sys.prefix, sys.base_prefix, site.getusersitepackages()]
    folders = dict.fromkeys(Path(entry).absolute() for entry in sys.path)
    outside = [str(one) for one in folders if not any(map(one.is_relative_to, installation))]
    if slurm.python or not outside:
        return list(slurm.job_script_prologue)
    added = shlex.quote(os.pathsep.join(outside))
    return [*slurm.job_script_prologue, f'export PYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}"{added}']
