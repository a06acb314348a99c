"""One short job that tries, from a compute node, what a long run needs.

It is a worker job that first runs `probe`. Its log carries the findings back, so they arrive even
if the network fails.
"""

import hashlib
import json
import logging
import platform
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import numpy as np
from distributed import Client, SpecCluster, wait
from distributed.comm.addressing import get_address_host_port
from distributed.utils import get_ip_interface

from bagsim import sources
from bagsim.cluster import REMINDER_SECONDS
from bagsim.cluster.slurm import commands, scripts, workers
from bagsim.cluster.slurm.clusterfile import ClusterFile, WorkerJobs
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.errors import BagsimError, InputError
from bagsim.jit import cache, loading
from bagsim.jit.cache import cpu_kind
from bagsim.study.experiment import Experiment
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.files import no_retries, read_file, write_atomically, write_json
from bagsim.study.tiling.layout import SECONDS
from bagsim.study.tiling.plan import check_runnable
from bagsim.study.tiling.tiles import Cut, Tile, box_name, parts
from bagsim.version import __version__

NAMES = PYTHON, FOLDER, NETWORK, SBATCH, CACHE, TILE = (
    "the same Python and bagsim",
    "the store's folder",
    "the way back to the driver",
    "sbatch from inside a job",
    "the kernel cache",
    "a tile equal to the login node's",
)
MARK, ENDED = "bagsim-check: ", "The check has ended."
_LIBRARIES = ("numpy", "scipy", "numba", "tigramite", "dask", "distributed")
_SMALL = Cut(models=1, samples=1, segments=1, alphas=3, replicas=3)

Values = dict[str, np.ndarray]


class Finding(NamedTuple):
    name: str
    passed: bool | None  # None if it was not tried
    detail: str


class Orders(NamedTuple):
    versions: dict[str, str]
    worker_script: str
    scheduler: str  # empty if the login node could not start one
    scheduler_options: dict[str, Any]

    def write(self, folder: Path) -> None:
        write_json(folder / "orders.json", self)

    @classmethod
    def read(cls, folder: Path) -> Self:
        return cls(*json.loads(read_file(folder / "orders.json")))


def versions() -> dict[str, str]:
    files = sorted(Path(sources.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
    own = {"Python": platform.python_version(), "bagsim": f"{__version__} (sources {digest})"}
    return own | {name: version(name) for name in _LIBRARIES}


def wrong_python(cause: str, evidence: str = "") -> Finding:
    remedy = "Set slurm.python, or load the environment in slurm.job_script_prologue."
    return Finding(PYTHON, False, f"{cause} {remedy} {evidence}")


def unshared(cause: str) -> Finding:
    remedy = (
        "Put the store (-o), and slurm.log_directory if you set it, on a file system that the "
        "compute nodes can write to."
    )
    return Finding(FOLDER, False, f"{cause} {remedy}")


def no_way_back(cause: str) -> Finding:
    remedy = (
        "Set slurm.interface to the network that all nodes share, or slurm.scheduler_options to "
        "the driver's interface and an open port."
    )
    return Finding(NETWORK, False, f"{cause} {remedy}")


def prepare_tile(experiment: Experiment, path: Path) -> list[Values | None]:
    """Make an empty store of tiny tiles at `path`, and compute here what the job should get."""
    cuts = {box_name(p, s): _SMALL for s in experiment.settings for p in parts(experiment, s)}
    Store.new(path, experiment, cuts).save()
    with TemporaryDirectory() as scratch:
        store = Store.new(Path(scratch), experiment, cuts)
        store.save()
        compute_first_tiles(store)
        return [store.read(tile) for tile in _first_tiles(store)]


def compute_first_tiles(store: Store) -> None:
    for tile in _first_tiles(store):
        compute_tile(store, tile)


def compare_tile(path: Path, expected: list[Values | None], reported: Finding) -> Finding:
    store = Store.open(path)
    found = [store.read(tile) for tile in _first_tiles(store)]
    if None in found:
        return Finding(TILE, False, unshared("The job's tile cannot be read back here.").detail)
    cpus = f"The CPU is {reported.detail} there and {cpu_kind()} here."
    if all(map(_agree, found, expected)):
        return Finding(TILE, True, "" if reported.detail == cpu_kind() else cpus)
    failure = "".join(f" There, a cell failed: {why}" for why in store.failures()[:1])
    remedy = (
        "Give the jobs the same libraries and plug-ins with slurm.python, and one kind of CPU with "
        "a --constraint in slurm.job_extra_directives."
    )
    return Finding(TILE, False, f"It differs. {cpus} {remedy}{failure}")


def _first_tiles(store: Store) -> Iterator[Tile]:
    """The truth, a base graph and a few replicas, of the first model and setting."""
    first = store.experiment.settings[0]
    return (next(box.tiles()) for box in store.boxes.values() if box.setting is first)


def _agree(found: Values | None, expected: Values | None) -> bool:
    """Graphs and votes exactly. The last bits of a link's strength follow the CPU's vectors."""
    assert found and expected
    for name, array in expected.items():
        pair = [found[name], array]
        if name == "stats":
            pair = [np.delete(one, SECONDS, axis=-1) for one in pair]
        slack = 1e-6 * (name == "strength")
        if not np.allclose(pair[0], pair[1], rtol=0, atol=slack, equal_nan=True):
            return False
    return True


log = logging.getLogger("bagsim")

MINUTES = 15
ANSWER_SECONDS = 60  # of a connected worker


class Checked(NamedTuple):
    job_id: str
    findings: list[Finding]

    def lines(self) -> list[str]:
        words = {True: "passed", False: "FAILED", None: "not tried"}
        width = max(len(finding.name) for finding in self.findings)
        return [
            f"{words[passed]:9}  {name:{width}}  {detail}".rstrip()
            for name, passed, detail in self.findings
        ]

    def raise_failures(self) -> None:
        if failed := [finding.name for finding in self.findings if finding.passed is False]:
            raise BagsimError(f"The check failed: {', '.join(failed)}.")


def check_site(experiment: Experiment, store: Path, cluster: ClusterFile) -> Checked:
    """Run the job and wait for it. The store is neither made nor changed."""
    check_runnable(experiment)
    workers.warn_of_ignored_settings(cluster)
    with _scratch_folder(store) as scratch, ExitStack() as stack:
        folder = JobFolder(scratch)
        slurm = cluster.slurm.model_copy(update={"walltime": _short(cluster.slurm.walltime)})
        worker_script = scripts.worker_script(cluster.slurm, folder)
        workers.check_script(cluster, "worker", worker_script)
        workers.check_script(cluster, "driver", scripts.driver_script(cluster, store))
        workers.make_log_folder(slurm, folder)
        expected = prepare_tile(experiment, scratch / "store")

        stack.enter_context(workers.cancelling(folder.suffix("check")))
        scheduler, found = None, {}
        try:
            scheduler = stack.enter_context(workers.start_scheduler(slurm, folder))
        except BagsimError as error:
            found[NETWORK] = no_way_back(f"On this machine: {error}")
        address = scheduler.scheduler_address if scheduler else ""
        listen = workers.scheduler_options(slurm)
        Orders(versions(), worker_script, address, listen).write(scratch)
        script = _job_script(slurm, folder, address)
        job_id = commands.submit_once(script, folder.suffix("check"))
        log.info("Submitted check job %s. Waiting for it.", job_id)
        path = scripts.log_file(slurm, folder, "check", job_id)
        path.touch()  # or NFS might remember its absence

        _await(job_id, folder, path, scheduler, slurm.poll_seconds)
        found = _reported(path) | found
        _conclude(found, job_id, path, scheduler)
        if (tile := found.get(TILE)) and tile.passed:
            found[TILE] = compare_tile(scratch / "store", expected, tile)
    return Checked(job_id, [found.get(name, Finding(name, None, "")) for name in NAMES])


@contextmanager
def _scratch_folder(store: Path) -> Iterator[Path]:
    """In the store, or in the nearest folder above it that exists."""
    store = store.resolve()
    home = next(path for path in (store / "run", store, *store.parents) if path.is_dir())
    try:
        scratch = TemporaryDirectory(prefix=".bagsim-check-", dir=home, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write to {home}: {error.strerror}.") from None
    with scratch as path:
        yield Path(path)


def _short(walltime: str) -> str:
    """A short job starts sooner. sbatch reads `5` and `5:00` as minutes."""
    *hours, minutes = walltime.split(":")[:-1] or [walltime]
    long = "-" in walltime or any(map(int, hours)) or int(minutes) >= MINUTES
    return str(MINUTES) if long else walltime


def _job_script(slurm: WorkerJobs, folder: JobFolder, scheduler: str) -> str:
    # First, but for any lines that sbatch reads as directives.
    prologue = list(slurm.job_script_prologue)
    comments = len(list(takewhile(lambda line: line.startswith("#"), prologue)))
    prologue.insert(comments, f"trap 'echo {ENDED}' EXIT; echo The check begins on $(hostname).")
    probe = ["-m", __name__, str(folder.path)]
    slurm = slurm.model_copy(update={"job_script_prologue": prologue})
    return scripts.worker_script(slurm, folder, scheduler or "tls://NONE", "check", probe)


def _await(
    job_id: str, folder: JobFolder, path: Path, scheduler: SpecCluster | None, poll_seconds: float
) -> None:
    """Until the job's worker has connected, or the job has ended."""
    poll_at = remind_at = time.monotonic() + poll_seconds
    while not (scheduler and scheduler.scheduler.workers) and ENDED not in _lines(path):
        time.sleep(0.5)
        if time.monotonic() < poll_at:
            continue
        jobs = commands.with_retries(commands.queued, folder.suffix("check"))
        poll_at = time.monotonic() + poll_seconds
        if not jobs:
            return
        if jobs[0].waits and time.monotonic() >= remind_at:
            remind_at = time.monotonic() + REMINDER_SECONDS
            log.warning("Waiting for SLURM to start job %s (its reason: %s).", job_id, jobs[0].why)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _reported(path: Path) -> dict[str, Finding]:
    said = [line.partition(MARK)[2] for line in _lines(path) if MARK in line]
    return {finding.name: finding for finding in (Finding(*json.loads(text)) for text in said)}


def _conclude(
    found: dict[str, Finding], job_id: str, path: Path, scheduler: SpecCluster | None
) -> None:
    """Add what the job could not say of itself."""
    lines = _lines(path)
    own = [line for line in lines if MARK not in line and line != ENDED][-workers.LOG_LINES :]
    ending = "\n    ".join([f"The log of job {job_id} ends:", *own])
    missing = [name for name in NAMES if name not in found]
    if not lines:
        found[FOLDER] = unshared(
            f"Job {job_id} wrote no log to {path.parent}, or was cancelled before it started."
        )
    elif PYTHON in missing and FOLDER in missing:
        found[PYTHON] = wrong_python("The job did not get to run bagsim.", ending)
    elif missing and all(finding.passed for finding in found.values()):
        remedy = "Raise slurm.memory or slurm.walltime if it ran out of either."
        found[missing[0]] = Finding(missing[0], False, f"The job ended here. {remedy} {ending}")
    elif not missing and all(f.passed for f in found.values()) and not _answers(scheduler):
        found[NETWORK] = Finding(
            NETWORK,
            False,
            "The driver can be reached, but Dask's worker did not work. Check slurm.interface, "
            f"slurm.worker_extra_args and slurm.local_directory. {ending}",
        )


def _answers(scheduler: SpecCluster | None) -> bool:
    if not (scheduler and scheduler.scheduler.workers):
        return False
    with Client(scheduler) as client, suppress(TimeoutError):
        return not wait(client.submit(abs, -1), timeout=ANSWER_SECONDS).not_done
    return False


CONNECT_SECONDS = 15
SLURM_SECONDS = 30


def findings(folder: Path) -> Iterator[Finding]:
    try:
        orders = Orders.read(folder)
    except OSError as error:
        yield unshared(f"The job cannot read {folder.parent}: {error.strerror}.")
        return
    yield _python(orders)
    yield (writable := _folder(folder))
    yield _network(orders)
    yield _sbatch(orders)
    if writable.passed:
        tile = _tile(folder)
        yield _cache()
        yield tile


def _python(orders: Orders) -> Finding:
    mine = versions()
    differences = [
        f"{name} is {mine.get(name)} there and {theirs} here"
        for name, theirs in orders.versions.items()
        if mine.get(name) != theirs
    ]
    if differences:
        return wrong_python(f"The job runs {sys.executable}: {'; '.join(differences)}.")
    return Finding(PYTHON, True, sys.executable)


def _folder(folder: Path) -> Finding:
    try:
        write_atomically(folder / "written" / "file", b"?")
    except OSError as error:
        return unshared(f"The job cannot write to {folder.parent}: {error.strerror}.")
    return Finding(FOLDER, True, "")


def _network(orders: Orders) -> Finding:
    """A submitted driver listens on a node like this one, and that of `run` on the login node."""
    options = orders.scheduler_options
    try:
        interface = options.get("interface")
        host = get_ip_interface(interface) if interface else options.get("host", "")
        if host:
            socket.create_server((host, 0)).close()
    except (OSError, ValueError) as error:
        cause = str(error).rstrip(".")
        return no_way_back(f"A submitted driver could not listen on its node: {cause}.")
    if not orders.scheduler:
        return Finding(NETWORK, False, "")  # the login node knows why
    try:
        socket.create_connection(get_address_host_port(orders.scheduler), CONNECT_SECONDS).close()
    except OSError as error:
        return no_way_back(
            f"The job cannot reach the login node at {orders.scheduler} ({error}). `run --cluster` "
            "needs that, and `submit` only that compute nodes reach each other."
        )
    return Finding(NETWORK, True, orders.scheduler)


def _sbatch(orders: Orders) -> Finding:
    try:
        commands.with_retries(commands.try_submit, orders.worker_script, seconds=SLURM_SECONDS)
        commands.with_retries(commands.queued, "", seconds=SLURM_SECONDS)
    except commands.SlurmError as error:
        remedy = (
            "The driver's job would have to compute alone: give it a whole node in [driver]"
            if commands.is_job_limit(error)
            else "If jobs only lack SLURM's commands, load them in slurm.job_script_prologue"
        )
        said = str(error).partition(". Finished tiles")[0]
        return Finding(SBATCH, False, f"{said}. {remedy}. Or use `run --cluster` on a login node.")
    return Finding(SBATCH, True, "")


def _tile(folder: Path) -> Finding:
    try:
        compute_first_tiles(Store.open(folder / "store"))
    except Exception as error:  # a plug-in may raise anything
        cause = str(error) if isinstance(error, BagsimError) else repr(error)
        remedy = "Give the jobs what they lack with slurm.python or slurm.job_script_prologue."
        return Finding(TILE, False, f"The job could not compute it: {cause} {remedy}")
    return Finding(TILE, True, cache.cpu_kind())


def _cache() -> Finding:
    """After the tile, which has loaded or compiled its kernels."""
    if not loading.has_compiled():
        return Finding(CACHE, True, "The job found its kernels compiled.")
    if folder := cache.lasting_folder():
        return Finding(CACHE, True, f"The job compiled its kernels into {folder}.")
    return Finding(
        CACHE,
        False,
        "The job compiled its kernels and cannot keep them for other nodes. In "
        "slurm.job_script_prologue, export NUMBA_CACHE_DIR as a shared folder that jobs can write.",
    )


def main(folder: Path) -> int:
    """Dask's worker is tried next, if all is well."""
    passed = True
    with no_retries():
        for finding in findings(folder):
            print(MARK + json.dumps(finding), flush=True)
            passed &= bool(finding.passed)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
