"""The check's trials on the compute node: `python -m bagsim.cluster.slurm.check.probe FOLDER`."""

import json
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from distributed.comm.addressing import get_address_host_port
from distributed.utils import get_ip_interface

from bagsim.cluster.slurm import commands
from bagsim.cluster.slurm.check import trials
from bagsim.cluster.slurm.check.trials import Finding, Orders
from bagsim.errors import BagsimError
from bagsim.jit import cache, loading
from bagsim.study.store import Store
from bagsim.study.store.files import no_retries, write_atomically

CONNECT_SECONDS = 15
SLURM_SECONDS = 30


def findings(folder: Path) -> Iterator[Finding]:
    try:
        orders = Orders.read(folder)
    except OSError as error:
        yield trials.unshared(f"The job cannot read {folder.parent}: {error.strerror}.")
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
    mine = trials.versions()
    differences = [
        f"{name} is {mine.get(name)} there and {theirs} here"
        for name, theirs in orders.versions.items()
        if mine.get(name) != theirs
    ]
    if differences:
        return trials.wrong_python(f"The job runs {sys.executable}: {'; '.join(differences)}.")
    return Finding(trials.PYTHON, True, sys.executable)


def _folder(folder: Path) -> Finding:
    try:
        write_atomically(folder / "written" / "file", b"?")
    except OSError as error:
        return trials.unshared(f"The job cannot write to {folder.parent}: {error.strerror}.")
    return Finding(trials.FOLDER, True, "")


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
        return trials.no_way_back(f"A submitted driver could not listen on its node: {cause}.")
    if not orders.scheduler:
        return Finding(trials.NETWORK, False, "")  # the login node knows why
    try:
        socket.create_connection(get_address_host_port(orders.scheduler), CONNECT_SECONDS).close()
    except OSError as error:
        return trials.no_way_back(
            f"The job cannot reach the login node at {orders.scheduler} ({error}). `run --cluster` "
            "needs that, and `submit` only that compute nodes reach each other."
        )
    return Finding(trials.NETWORK, True, orders.scheduler)


def _sbatch(orders: Orders) -> Finding:
    try:
        commands.patiently(commands.rehearse, orders.worker_script, seconds=SLURM_SECONDS)
        commands.patiently(commands.queued, "", seconds=SLURM_SECONDS)
    except commands.SlurmError as error:
        remedy = (
            "The driver's job would have to compute alone: give it a whole node in [driver]"
            if commands.is_job_limit(error)
            else "If jobs only lack SLURM's commands, load them in slurm.job_script_prologue"
        )
        said = str(error).partition(". Finished tiles")[0]
        return Finding(
            trials.SBATCH, False, f"{said}. {remedy}. Or use `run --cluster` on a login node."
        )
    return Finding(trials.SBATCH, True, "")


def _tile(folder: Path) -> Finding:
    try:
        trials.compute_first_tiles(Store.open(folder / "store"))
    except Exception as error:  # a plug-in may raise anything
        cause = str(error) if isinstance(error, BagsimError) else repr(error)
        remedy = "Give the jobs what they lack with slurm.python or slurm.job_script_prologue."
        return Finding(trials.TILE, False, f"The job could not compute it: {cause} {remedy}")
    return Finding(trials.TILE, True, cache.cpu_kind())


def _cache() -> Finding:
    """After the tile, which has loaded or compiled its kernels."""
    if not loading.has_compiled():
        return Finding(trials.CACHE, True, "The job found its kernels compiled.")
    if folder := cache.lasting_folder():
        return Finding(trials.CACHE, True, f"The job compiled its kernels into {folder}.")
    return Finding(
        trials.CACHE,
        False,
        "The job compiled its kernels and cannot keep them for other nodes. In "
        "slurm.job_script_prologue, export NUMBA_CACHE_DIR as a shared folder that jobs can write.",
    )


def main(folder: Path) -> int:
    """Dask's worker is tried next, if all is well."""
    passed = True
    with no_retries():
        for finding in findings(folder):
            print(trials.MARK + json.dumps(finding), flush=True)
            passed &= bool(finding.passed)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
