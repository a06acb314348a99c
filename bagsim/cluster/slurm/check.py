"""Try a site with one short job, for `bagsim submit --check`.

`check_site` runs on the login node. It submits a worker job that first runs this module, and so
`run_trials`, on a compute node. The job's log carries the findings back, so they arrive even if
the network fails.
"""

import hashlib
import json
import logging
import platform
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from distributed import Client, SpecCluster, wait
from distributed.comm.addressing import get_address_host_port
from distributed.utils import get_ip_interface

from bagsim.cluster import REMINDER_SECONDS
from bagsim.cluster.slurm import commands, limits, scripts, workers
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.errors import BagsimError, InputError
from bagsim.jit import cache, loading
from bagsim.retry import Throttle
from bagsim.study.experiment import Experiment
from bagsim.study.running.compute import compute_tile
from bagsim.study.store import Store, files
from bagsim.study.tiling.layout import SECONDS
from bagsim.study.tiling.plan import check_runnable
from bagsim.study.tiling.tiles import Cut, Tile, cut_alike
from bagsim.version import __version__

log = logging.getLogger("bagsim")

MINUTES = 15  # the job's longest wall time
ANSWER_SECONDS = 60  # for a connected worker to run a task
CONNECT_SECONDS = 15
SLURM_SECONDS = 30
MARK, ENDED = "bagsim-check: ", "The check has ended."  # in the job's log

NAMES = PYTHON, FOLDER, NETWORK, SBATCH, CACHE, TILE = (
    "the same Python and bagsim",
    "the store's folder",
    "the way back to the driver",
    "sbatch from inside a job",
    "the kernel cache",
    "a tile equal to the login node's",
)
# What to do when a trial fails, unless its finding knows better.
REMEDIES = {
    PYTHON: "Set slurm.python, or load the environment in slurm.job_script_prologue.",
    FOLDER: "Put the store (-o), and slurm.log_directory if you set it, on a file system that the "
    "compute nodes can write to.",
    NETWORK: "Set slurm.interface to the network that all nodes share, or slurm.scheduler_options "
    "to the driver's interface and an open port.",
    SBATCH: "If jobs only lack SLURM's commands, load them in slurm.job_script_prologue. Or use "
    "`run --cluster` on a login node.",
    CACHE: "In slurm.job_script_prologue, export NUMBA_CACHE_DIR as a shared folder that jobs can "
    "write.",
    TILE: "Give the jobs the same libraries and plug-ins with slurm.python or "
    "slurm.job_script_prologue, and one kind of CPU with a --constraint in "
    "slurm.job_extra_directives.",
}
_LIBRARIES = ("numpy", "scipy", "numba", "tigramite", "dask", "distributed")
_SMALL = Cut(models=1, samples=1, segments=1, alphas=3, replicas=3)


class Finding(NamedTuple):
    """The outcome of one trial."""

    name: str
    passed: bool | None  # None if it was not tried
    detail: str = ""


class Instructions(NamedTuple):
    """What the login node tells the job, in a file."""

    versions: dict[str, str]
    worker_script: str
    scheduler: str  # empty if the login node could not start one
    listen_options: dict[str, Any]


def _failed(name: str, cause: str, remedy: str = "", evidence: str = "") -> Finding:
    return Finding(name, False, f"{cause} {remedy or REMEDIES[name]} {evidence}")


def _versions() -> dict[str, str]:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:8]
    own = {
        "Python": platform.python_version(),
        "bagsim": f"{__version__} (sources {digest})",
    }
    return own | {name: version(name) for name in _LIBRARIES}


def _first_tiles(store: Store) -> list[Tile]:
    """Return the tiles with the truth, a base graph and a few replicas of the first model."""
    return [next(box.tiles()) for box in store.boxes.values() if box.setting.index == 0]


# On the login node


def check_site(experiment: Experiment, store: Path, cluster: ClusterFile) -> str:
    """Run the job, print its findings and return its id. Raise a BagsimError if a trial failed.

    The store is neither made nor changed.
    """
    check_runnable(experiment)
    with _scratch_folder(store) as scratch:
        workers.check_jobs(cluster, scripts.job_scripts(cluster, store))
        ours, theirs = (_small_store(experiment, Path(scratch, name)) for name in ("ours", "store"))
        for tile in _first_tiles(ours):
            compute_tile(ours, tile)
        job_id, found = _run_job(cluster.slurm, scripts.JobFolder(Path(scratch)))
        if TILE in found and found[TILE].passed:
            found[TILE] = _compare_tiles(ours, theirs, their_cpu=found[TILE].detail)
    findings = [found.get(name, Finding(name, None)) for name in NAMES]
    words, width = {True: "passed", False: "FAILED", None: "not tried"}, max(map(len, NAMES))
    for name, passed, detail in findings:
        print(f"{words[passed]:9}  {name:{width}}  {detail}".rstrip(), flush=True)
    if failed := [name for name, passed, _ in findings if passed is False]:
        raise BagsimError(f"The check failed: {', '.join(failed)}.")
    return job_id


def _scratch_folder(store: Path) -> TemporaryDirectory[str]:
    """Make a temporary folder in the store, or in the nearest folder above it that exists."""
    store = store.resolve()
    home = next(path for path in (store / "run", store, *store.parents) if path.is_dir())
    try:
        return TemporaryDirectory(prefix=".bagsim-check-", dir=home, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write to {home}: {error.strerror}.") from None


def _small_store(experiment: Experiment, path: Path) -> Store:
    boxes = cut_alike(experiment, _SMALL)
    (store := Store.new(path, experiment, boxes)).save()
    return store


def _run_job(slurm: WorkerJobs, folder: scripts.JobFolder) -> tuple[str, dict[str, Finding]]:
    """Submit the job and wait for it. Return its id, and its findings by name."""
    folder.make_log_folder(slurm)
    with workers.cancelling(folder.suffix("check")), ExitStack() as stack:
        scheduler, found = None, {}
        try:
            scheduler = stack.enter_context(workers.start_scheduler(slurm, folder))
        except BagsimError as error:
            found[NETWORK] = _failed(NETWORK, f"On this machine: {error}")
        address, script = scheduler.scheduler_address if scheduler else "", scripts.worker_script
        given = Instructions(_versions(), script(slurm, folder), address, slurm.listen_options)
        files.write_json(folder.path / "instructions.json", given)
        short_script = _job_script(slurm, folder, address)
        job_id = commands.submit_once(short_script, folder.suffix("check"))
        log.info("Submitted check job %s. Waiting for it.", job_id)
        path = folder.log_file(slurm, "check", job_id)
        path.touch()  # or NFS might remember its absence
        _wait_for_job(folder, short_script, path, scheduler, slurm.poll_seconds)
        return job_id, _read_findings(found, job_id, path, scheduler)


def _short(walltime: str) -> str:
    """Cut a wall time to MINUTES, since a short job starts sooner."""
    return str(MINUTES) if limits.minutes(walltime) > MINUTES else walltime


def _job_script(slurm: WorkerJobs, folder: scripts.JobFolder, scheduler: str) -> str:
    """Return a short worker job that marks its beginning and end, and first runs the trials."""
    prologue = list(slurm.job_script_prologue)
    comments = len(list(takewhile(lambda line: line.startswith("#"), prologue)))  # or #SBATCH lines
    prologue.insert(comments, f"trap 'echo {ENDED}' EXIT; echo The check begins on $(hostname).")
    changes = {"job_script_prologue": prologue, "walltime": _short(slurm.walltime)}
    slurm, first = slurm.model_copy(update=changes), ["-m", __name__, str(folder.path)]
    return scripts.worker_script(slurm, folder, scheduler or "tls://NONE", "check", first)


def _wait_for_job(
    folder: scripts.JobFolder, script: str, path: Path, scheduler: SpecCluster | None, poll: float
) -> None:
    """Return once the job's worker has connected, or the job has ended. `path` is its log."""
    polls, reminders = Throttle(poll, delay=poll), Throttle(REMINDER_SECONDS)
    while not (scheduler and scheduler.scheduler.workers) and ENDED not in _lines(path):
        time.sleep(0.5)
        if polls.ready():
            if not (jobs := commands.with_retries(commands.queued, folder.suffix("check"))):
                return
            if cause := limits.never_starts(job := jobs[0], "worker", script):
                raise BagsimError(cause)
            if job.waits and reminders.ready():
                log.warning("Waiting for SLURM to start job %s (its reason: %s).", job.id, job.why)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _read_findings(
    known: dict[str, Finding], job_id: str, path: Path, scheduler: SpecCluster | None
) -> dict[str, Finding]:
    """Return the findings in the job's log, with the `known` ones and those it could not make."""
    lines = _lines(path)
    logged = (Finding(*json.loads(line.partition(MARK)[2])) for line in lines if MARK in line)
    found = {finding.name: finding for finding in logged} | known
    others = [line for line in lines if MARK not in line and line != ENDED]
    tail = scripts.quote_log(f"The log of job {job_id} ends:", others)
    missing = [name for name in NAMES if name not in found]
    all_passed = all(finding.passed for finding in found.values())
    if not lines:
        cause = f"Job {job_id} wrote no log to {path.parent}, or was cancelled before it started."
        found[FOLDER] = _failed(FOLDER, cause)
    elif PYTHON in missing and FOLDER in missing:
        found[PYTHON] = _failed(PYTHON, "The job did not get to run bagsim.", evidence=tail)
    elif all_passed and missing:
        remedy = "Raise slurm.memory or slurm.walltime if it ran out of either."
        found[missing[0]] = _failed(missing[0], "The job ended here.", remedy, tail)
    elif all_passed and not _worker_answers(scheduler):
        cause = "The driver can be reached, but Dask's worker did not work."
        remedy = "Check slurm.interface, slurm.worker_extra_args and slurm.local_directory."
        found[NETWORK] = _failed(NETWORK, cause, remedy, tail)
    return found


def _worker_answers(scheduler: SpecCluster | None) -> bool:
    if scheduler and scheduler.scheduler.workers:
        with Client(scheduler) as client, suppress(TimeoutError):
            return not wait(client.submit(abs, -1), timeout=ANSWER_SECONDS).not_done
    return False


def _compare_tiles(ours: Store, theirs: Store, their_cpu: str) -> Finding:
    cpus = f"The CPU is {their_cpu} there and {cache.cpu_kind()} here."
    for tile in _first_tiles(ours):
        expected, found = ours.read(tile), theirs.read(tile)
        if not (expected and found):
            return _failed(TILE, "The job's tile cannot be read back here.", REMEDIES[FOLDER])
        if not all(_agree(name, found[name], expected[name]) for name in expected):
            failure = "".join(f"There, a cell failed: {why}" for why in theirs.failures()[:1])
            return _failed(TILE, f"It differs. {cpus}", evidence=failure)
    return Finding(TILE, True, "" if their_cpu == cache.cpu_kind() else cpus)


def _agree(name: str, found: np.ndarray, expected: np.ndarray) -> bool:
    """Compare two arrays exactly, but for run times and the last bits of a link's strength."""
    if name == "stats":
        found, expected = (np.delete(one, SECONDS, axis=-1) for one in (found, expected))
    return np.allclose(found, expected, rtol=0, atol=1e-6 * (name == "strength"), equal_nan=True)


# On the compute node


def run_trials(folder: Path) -> Iterator[Finding]:
    try:
        given = Instructions(*json.loads(files.read_file(folder / "instructions.json")))
    except OSError as error:
        yield _failed(FOLDER, f"The job cannot read {folder.parent}: {error.strerror}.")
        return
    yield _try_python(given.versions)
    yield (writable := _try_folder(folder))
    yield _try_network(given.scheduler, given.listen_options)
    yield _try_sbatch(given.worker_script)
    if writable.passed:
        tile = _try_tile(folder)  # first, since it loads or compiles the kernels
        yield _try_cache()
        yield tile


def _try_python(expected: dict[str, str]) -> Finding:
    found = _versions()
    differences = [
        f"{name} is {found.get(name)} there and {number} here"
        for name, number in expected.items()
        if found.get(name) != number
    ]
    if differences:
        return _failed(PYTHON, f"The job runs {sys.executable}: {'; '.join(differences)}.")
    return Finding(PYTHON, True, sys.executable)


def _try_folder(folder: Path) -> Finding:
    try:
        files.write_atomically(folder / "written" / "file", b"?")
    except OSError as error:
        return _failed(FOLDER, f"The job cannot write to {folder.parent}: {error.strerror}.")
    return Finding(FOLDER, True)


def _try_network(scheduler: str, listen_options: dict[str, Any]) -> Finding:
    """Listen here, as a submitted driver would, and connect to the driver on the login node."""
    try:
        interface = listen_options.get("interface")
        if host := get_ip_interface(interface) if interface else listen_options.get("host"):
            socket.create_server((host, 0)).close()
    except (OSError, ValueError) as error:
        cause = str(error).rstrip(".")
        return _failed(NETWORK, f"A submitted driver could not listen on its node: {cause}.")
    if not scheduler:
        return Finding(NETWORK, False)  # the login node knows why
    try:
        socket.create_connection(get_address_host_port(scheduler), CONNECT_SECONDS).close()
    except OSError as error:
        cause = f"The job cannot reach the login node at {scheduler} ({error})."
        needs = "`run --cluster` needs that, and `submit` only that compute nodes reach each other."
        return _failed(NETWORK, f"{cause} {needs}")
    return Finding(NETWORK, True, scheduler)


def _try_sbatch(worker_script: str) -> Finding:
    try:
        commands.with_retries(commands.try_submit, worker_script, seconds=SLURM_SECONDS)
        commands.with_retries(commands.queued, "", seconds=SLURM_SECONDS)
    except commands.LimitReached as error:
        remedy = "The driver's job would have to compute alone: give it a whole node in [driver]."
        return _failed(SBATCH, f"{error}.", f"{remedy} Or use `run --cluster` on a login node.")
    except commands.SlurmError as error:
        return _failed(SBATCH, f"{error.__cause__ or error}.")
    return Finding(SBATCH, True)


def _try_tile(folder: Path) -> Finding:
    try:
        for tile in _first_tiles(store := Store.open(folder / "store")):
            compute_tile(store, tile)
    except Exception as error:  # a plug-in may raise anything
        cause = str(error) if isinstance(error, BagsimError) else repr(error)
        return _failed(TILE, f"The job could not compute it: {cause}")
    return Finding(TILE, True, cache.cpu_kind())


def _try_cache() -> Finding:
    if not loading.has_compiled():
        return Finding(CACHE, True, "The job found its kernels compiled.")
    if folder := cache.lasting_folder():
        return Finding(CACHE, True, f"The job compiled its kernels into {folder}.")
    return _failed(CACHE, "The job compiled its kernels and cannot keep them for other nodes.")


if __name__ == "__main__":
    status = 0  # the job goes on to start Dask's worker only if this stays 0
    with files.no_retries():
        for finding in run_trials(Path(sys.argv[1])):
            print(MARK + json.dumps(finding), flush=True)
            status |= not finding.passed
    sys.exit(status)
