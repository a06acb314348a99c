"""Read the cluster file, which says what to ask of SLURM for the workers and the driver."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from dask.utils import parse_bytes
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from bagsim.cluster import HTTP_ADDRESS
from bagsim.errors import InputError, unknown_name
from bagsim.schema import Schema
from bagsim.study.loading import read_toml

# The sbatch options that a user may not set: bagsim finds its jobs by name, in one cluster's
# queue, and reads their logs.
_RESERVED = re.compile(
    r"(?:^|\s)(-[JoeaMW]|--(?:job-name|output|error|array|clusters?|wrap|wait)(?![\w-]))"
)
_LEAST_MEMORY = "100MB"
_SBATCH_NAMES = {"partition": "queue", "time": "walltime", "mem": "memory", "cpus": "cores"}


def _matching(pattern: str, expected: str) -> BeforeValidator:
    """Return a validator of one line of text. `expected` describes the pattern in its error."""

    def check(value: Any, info: ValidationInfo) -> str:
        if not isinstance(value, str):  # TOML reads a bare 02:00:00 as a time of day
            raise ValueError(f"{info.field_name} = {value} should be {expected}, in quotes")
        if not (value.isprintable() and re.fullmatch(pattern, value)):
            raise ValueError(f"{info.field_name} = {value!r} will not do: it should be {expected}")
        return value

    return BeforeValidator(check)


def _memory(value: Any) -> str:
    with suppress(ValueError, OverflowError):
        if isinstance(value, str) and parse_bytes(value) >= parse_bytes(_LEAST_MEMORY):
            return value
    raise ValueError(
        f'memory = {value!r} will not do: it should be a size such as "16GB", '
        f"of {_LEAST_MEMORY} or more"
    )


def _listed(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, tuple):
        raise ValueError(f"{info.field_name} should be a list, as in [{value!r}]")
    return value


def _unreserved(directive: str) -> str:
    if found := _RESERVED.search(directive):
        raise ValueError(
            f"job_extra_directives cannot hold {found[1]}, since bagsim would lose track of its "
            "jobs. Remove it; job_name and log_directory name the jobs and place their logs"
        )
    return directive


Item = TypeVar("Item")
Count = Annotated[int, Field(gt=0)]
Listed = Annotated[tuple[Item, ...], BeforeValidator(_listed)]
Line = Annotated[str, _matching(r".+", "one line of text")]
Word = Annotated[str, _matching(r"\w[\w.:-]*", "letters, digits and . : - _ only")]
Memory = Annotated[str, BeforeValidator(_memory)]
Walltime = Annotated[str, _matching(r"(\d+-)?\d+(:\d+){0,2}", 'like "02:00:00" or "1-12:00:00"')]
Directive = Annotated[
    str, _matching(r"-.+", 'one sbatch option, such as "--qos=long"'), AfterValidator(_unreserved)
]
Loopback = Annotated[
    str, _matching(r"(127\.0\.0\.1|localhost):\d{1,5}", 'on loopback, such as "127.0.0.1:8787"')
]


class SchedulerOptions(Schema):
    """Where the scheduler listens, if that differs from the workers' `interface`."""

    interface: Word | None = None
    host: Word | None = None
    port: int = Field(default=0, ge=0, le=65535)
    dashboard: bool = False
    dashboard_address: Loopback = HTTP_ADDRESS

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.interface and self.host:
            raise ValueError("slurm.scheduler_options has both interface and host. Remove one")
        return self


class WorkerJobs(Schema):
    """The [slurm] table. Every key but the first two has dask-jobqueue's name and meaning."""

    jobs: Count = 1
    poll_seconds: int = Field(default=30, ge=1, le=3600)
    cores: Count
    memory: Memory
    processes: Count | None = None
    walltime: Walltime = "00:30:00"
    queue: Line | None = None
    account: Line | None = None
    job_name: Word = "bagsim"
    job_cpu: Count | None = None
    job_mem: Word | None = None
    job_extra_directives: Listed[Directive] = ()
    job_directives_skip: Listed[Line] = ()
    job_script_prologue: Listed[str] = ()
    shebang: Annotated[str, _matching(r"#!.+", 'like "#!/bin/bash -l"')] = "#!/usr/bin/env bash"
    python: Line | None = None
    interface: Word | None = None
    death_timeout: Count = 60
    local_directory: Line | None = None
    log_directory: Line | None = None
    worker_extra_args: Listed[Line] = ()
    scheduler_options: SchedulerOptions = SchedulerOptions()
    security: Literal[True] = True

    @property
    def listen_options(self) -> dict[str, Any]:
        """The keywords that tell Dask's scheduler where to listen."""
        options = self.scheduler_options.model_dump(exclude_none=True)
        return options if "host" in options else {"interface": self.interface} | options

    @model_validator(mode="after")
    def _processes_divide_cores(self) -> Self:
        if self.processes and self.cores % self.processes:
            raise ValueError(
                f"slurm.processes = {self.processes} does not divide slurm.cores = {self.cores}. "
                "Remove it to get one process for each core"
            )
        return self


class DriverJob(Schema):
    """The [driver] table, for `bagsim submit`. A key left at None is taken from [slurm]."""

    cores: Count = 1
    memory: Memory = "4GB"
    walltime: Walltime | None = None
    queue: Line | None = None
    account: Line | None = None
    job_extra_directives: Listed[Directive] | None = None


class ClusterFile(NamedTuple):
    path: Path
    slurm: WorkerJobs
    driver: DriverJob

    @property
    def driver_request(self) -> WorkerJobs:
        """What the driver's job asks of SLURM: [slurm], changed as [driver] says."""
        changes = self.driver.model_dump(exclude_none=True) | {"job_cpu": None, "job_mem": None}
        return self.slurm.model_copy(update=changes)


def read_cluster(path: str | os.PathLike[str]) -> ClusterFile:
    """Read and validate a cluster file, or raise an InputError that names the file and the key."""
    tables = read_toml(path := Path(path))
    try:
        slurm = _worker_jobs(tables)
        return ClusterFile(path, slurm, DriverJob.checked(_table(tables, "driver"), "driver"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _worker_jobs(tables: dict[str, Any]) -> WorkerJobs:
    if "slurm" not in tables:
        raise InputError("There is no [slurm] table. Add one, with at least cores and memory.")
    for name in sorted(tables.keys() - {"slurm", "driver"}):
        raise unknown_name("table", name, ["slurm", "driver"])
    values = _table(tables, "slurm")
    for name in values.keys() & _SBATCH_NAMES.keys():
        raise InputError(f"Unknown key 'slurm.{name}'. Did you mean 'slurm.{_SBATCH_NAMES[name]}'?")
    inner = SchedulerOptions.checked(_table(values, "scheduler_options"), "slurm.scheduler_options")
    return WorkerJobs.checked(values | {"scheduler_options": inner}, "slurm")


def _table(parent: dict[str, Any], name: str) -> dict[str, Any]:
    table = parent.get(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{name} = {table!r} will not do: it should be a table.")
    return table
