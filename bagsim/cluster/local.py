"""Workers on this machine."""

import asyncio
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster, Security, SpecCluster, Worker

from bagsim.cluster import (
    HTTP_ADDRESS,
    LOOPBACK,
    Workers,
    fit_file_limit,
    quiet_dask,
    scheduler_settings,
    worker_environment,
)
from bagsim.cluster.tls import IsolatingSecurity
from bagsim.errors import BagsimError, InputError

log = logging.getLogger("bagsim")

MOST_FAILED_STARTS = 3

# The driver's import path comes first, since bagsim itself may be found only there.
_BOOTSTRAP = (
    "import json, sys; orders = json.loads(input()); sys.path[:] = orders['path']; "
    "from bagsim.cluster.local import main; main(orders)"
)


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """A LocalCluster of `count` single-threaded processes, by default one for each usable CPU."""
    if count is not None and count < 1:
        raise InputError(f"workers = {count} will not do: it should be 1 or more.")
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="bagsim-", ignore_cleanup_errors=True)
        )
        stack.enter_context(scheduler_settings())
        cluster = stack.enter_context(_empty_cluster(scratch))
        client = stack.enter_context(Client(cluster))
        processes = Processes(cluster, scratch)
        stack.callback(processes.stop)
        processes.start(fit_file_limit(count or cpu_count()))
        processes.wait()
        yield Workers(client, lambda remaining: processes.check())


def _empty_cluster(scratch: str) -> LocalCluster:
    with dask.config.set({"temporary-directory": scratch}):
        return LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            security=IsolatingSecurity.temporary(),
            silence_logs=False,
            dashboard_address=HTTP_ADDRESS,
            scheduler_kwargs={"dashboard": False},
        )


class Processes:
    """Worker processes, each restarted by a thread of its own when it dies.

    They stand in for Dask's nannies, whose use of multiprocessing would run the user's script
    again in each worker and hand each worker the terminal's Ctrl-C.
    """

    def __init__(self, cluster: SpecCluster, scratch: str) -> None:
        self._cluster = cluster
        self._orders = {
            "scheduler": cluster.scheduler_address,
            "keys": _worker_keys(cluster.security),
            "path": [str(entry) for entry in sys.path],
            "scratch": scratch,
        }
        self._stopping = threading.Event()
        self._keepers: list[threading.Thread] = []
        self._failure: str | None = None

    def start(self, count: int) -> None:
        for _ in range(count):
            self._keepers.append(threading.Thread(target=self._keep_one, daemon=True))
            self._keepers[-1].start()

    def wait(self) -> None:
        """Return once all have connected."""
        while len(self._cluster.scheduler.workers) < len(self._keepers):
            self.check()
            time.sleep(0.02)

    def check(self) -> None:
        if self._failure:
            raise BagsimError(f"Worker processes do not start on this machine: {self._failure}.")

    def stop(self) -> None:
        self._stopping.set()
        for keeper in self._keepers:
            keeper.join()

    def _keep_one(self) -> None:
        failed_starts = 0
        while failed_starts < MOST_FAILED_STARTS:
            try:
                status, connected = self._run_one()
            except OSError as error:
                self._failure = str(error)
                return
            if self._stopping.is_set():
                return
            # A worker that was killed from outside says nothing about whether the next can start.
            failed_starts = 0 if connected else failed_starts + (status != -signal.SIGKILL)
            log.warning("A worker process ended with status %d. Starting another.", status)
        self._failure = f"{failed_starts} in a row ended with status {status} before connecting"

    def _run_one(self) -> tuple[int, bool]:
        """Run a worker until it ends or must stop. Its exit status, and whether it connected."""
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP],
            stdin=subprocess.PIPE,
            stdout=2,  # standard output is for results
            bufsize=0,
            env=os.environ | worker_environment(),
            start_new_session=True,
        )
        connected = False
        with process:
            assert process.stdin
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(self._orders).encode() + b"\n")
            while process.poll() is None and not self._stopping.wait(0.1):
                connected = connected or process.pid in self._cluster.scheduler.aliases
            process.kill()
        return process.returncode, connected


def _worker_keys(security: Security) -> dict[str, Any]:
    names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
    return {name: getattr(security, name) for name in names}


def main(orders: dict[str, Any]) -> None:
    threading.Thread(target=_end_with_driver, args=[orders["scratch"]], daemon=True).start()
    with quiet_dask():
        asyncio.run(_work(orders))
    os._exit(0)  # without waiting for a task that is still running


async def _work(orders: dict[str, Any]) -> None:
    async with Worker(
        orders["scheduler"],
        name=os.getpid(),
        host=LOOPBACK,
        protocol="tls",
        security=IsolatingSecurity(require_encryption=True, **orders["keys"]),
        nthreads=1,
        memory_limit=0,
        local_directory=orders["scratch"],
        dashboard_address=HTTP_ADDRESS,
    ) as worker:
        await worker.finished()


def _end_with_driver(scratch: str) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
