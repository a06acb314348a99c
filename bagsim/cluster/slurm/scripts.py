"""Job scripts. dask-jobqueue pastes values in as they are, so each is quoted here first."""

import hashlib
import os
import re
import shlex
import shutil
import signal
import site
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import dask
from distributed import Security

from bagsim.cluster import HTTP_ADDRESS, worker_environment
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.tls import new_keys, security
from bagsim.errors import InputError
from bagsim.study.store.files import retrying

_handler = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMJob
finally:
    signal.signal(signal.SIGINT, _handler)


def new_job(*scheduler: str, **options: Any) -> SLURMJob:
    with dask.config.set({"jobqueue.slurm": _defaults()}):
        return SLURMJob(*scheduler, **options)


def ignored_settings() -> list[str]:
    """The keys of `jobqueue.slurm` that the user has set in Dask's configuration."""
    defaults, theirs = _defaults(), dask.config.get("jobqueue.slurm")
    return sorted(key for key, value in theirs.items() if value != defaults.get(key))


def _defaults() -> dict[str, Any]:
    return dask.config.merge(*dask.config.defaults)["jobqueue"]["slurm"]


Role = Literal["worker", "driver", "check"]


@dataclass(frozen=True)
class JobFolder:
    path: Path
    run: str = ""  # sets one driver's keys apart, since a node may have cached an earlier one's

    @classmethod
    def of_store(cls, store: Path) -> Self:
        return cls((store / "run" / "slurm").resolve())

    @property
    def certificate(self) -> Path:
        return self.path / f"keys{self.run}" / "certificate.pem"

    @property
    def key(self) -> Path:
        return self.path / f"keys{self.run}" / "key.pem"

    @property
    def cluster_file(self) -> Path:
        return self.path / "cluster.toml"

    @property
    def driver_script(self) -> Path:
        return self.path / "driver.sh"

    @property
    def driver_history(self) -> Path:
        return self.path / "drivers.txt"

    def logs(self, log_directory: str | None) -> Path:
        return Path(log_directory).expanduser().resolve() if log_directory else self.path / "logs"

    def suffix(self, role: Role) -> str:
        """How the names of this store's jobs end.

        A name finds the jobs of a driver that was killed at any moment, even between submitting
        a job and learning its id.
        """
        return f"-{role}-{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:10]}"

    @contextmanager
    def throwaway_keys(self) -> Iterator[Security]:
        """New TLS keys, in files that only this user can read and that last for the block."""
        certificate, key = new_keys()
        try:
            self._write_keys(certificate, key)
            yield security(certificate, key)
        finally:
            shutil.rmtree(self.key.parent, ignore_errors=True)

    def remove_keys(self) -> None:
        """Those of every driver so far. A killed one leaves its own behind."""
        for keys in self.path.glob("keys*"):
            shutil.rmtree(keys, ignore_errors=True)

    @retrying
    def _write_keys(self, certificate: str, key: str) -> None:
        self.remove_keys()
        self.key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, text in ((self.certificate, certificate), (self.key, key)):
            path.unlink(missing_ok=True)
            path.touch(mode=0o600, exist_ok=False)
            path.write_text(text)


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
    command = [_python(slurm), "-m", "bagsim.cluster.slurm.driver_job", str(store.resolve())]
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
