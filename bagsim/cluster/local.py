"""Start worker processes on this machine, and restart those that die."""

import asyncio
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster, SpecCluster, Worker

from bagsim import cluster
from bagsim.cluster.tls import new_keys, security
from bagsim.errors import BagsimError, InputError

log = logging.getLogger("bagsim")

MOST_FAILED_STARTS = 3

# A worker reads its arguments from standard input, which keeps the TLS keys off the disk and the
# command line. It first takes the driver's import path, since bagsim may be found only there.
_BOOTSTRAP = (
    "import json, sys; sys.path[:], *arguments = json.loads(input()); "
    "from bagsim.cluster.local import run_worker; run_worker(*arguments)"
)


@contextmanager
def local_workers(count: int | None = None) -> Iterator[cluster.Workers]:
    """Start a scheduler and `count` single-threaded workers, by default one for each usable CPU."""
    check_count(count)
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())
        stack.enter_context(cluster.scheduler_settings())
        with dask.config.set({"temporary-directory": scratch}):
            scheduler = LocalCluster(
                n_workers=0,
                host=cluster.LOOPBACK,
                security=security(*new_keys()),
                silence_logs=False,
                dashboard_address=cluster.HTTP_ADDRESS,
                scheduler_kwargs={"dashboard": False},
            )
        client = stack.enter_context(Client(stack.enter_context(scheduler)))
        count = cluster.fit_file_limit(count or cpu_count())
        processes = stack.enter_context(WorkerProcesses(scheduler, scratch).running(count))
        while len(scheduler.scheduler.workers) < count:
            processes.check()
            time.sleep(0.02)
        yield cluster.Workers(client, lambda remaining: processes.check())


def check_count(count: object) -> None:
    if count is not None and (not isinstance(count, int) or count < 1):
        raise InputError(f"workers = {count!r} will not do: it should be a whole number from 1 up.")


def scratch_folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="bagsim-", ignore_cleanup_errors=True)


class WorkerProcesses:
    """Worker processes of one scheduler. A thread watches each, and restarts it if it dies.

    They replace Dask's nannies, whose use of multiprocessing would run the user's script again in
    each worker, and pass the terminal's Ctrl-C to each.
    """

    def __init__(self, scheduler: SpecCluster, scratch: str) -> None:
        keys = scheduler.security.tls_worker_cert, scheduler.security.tls_worker_key
        self._arguments = [list(map(str, sys.path)), scheduler.scheduler_address, keys, scratch]
        self._scheduler = scheduler.scheduler
        self._stopping = threading.Event()
        self._failure: str | None = None

    @contextmanager
    def running(self, count: int) -> Iterator["WorkerProcesses"]:
        """Keep `count` processes running until the block ends."""
        with ExitStack() as stack:
            for _ in range(count):
                (watcher := threading.Thread(target=self._keep_one_running, daemon=True)).start()
                stack.callback(watcher.join)
                stack.callback(self._stopping.set)
            yield self

    def check(self) -> None:
        """Raise a BagsimError if processes have failed to start."""
        if self._failure:
            raise BagsimError(f"Worker processes do not start on this machine: {self._failure}.")

    def _keep_one_running(self) -> None:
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
        """Run a worker until it ends or must stop. Return its status, and whether it connected."""
        connected = False
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP],
            stdin=subprocess.PIPE,
            stdout=2,  # standard output is for results
            bufsize=0,
            env=os.environ | cluster.worker_environment(),
            start_new_session=True,
        ) as process:
            assert process.stdin
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(self._arguments).encode() + b"\n")
            while process.poll() is None and not self._stopping.wait(0.1):
                connected = connected or process.pid in self._scheduler.aliases
            process.kill()
        return process.returncode, connected


def run_worker(scheduler: str, keys: list[str], scratch: str) -> None:
    """Be a worker process, until the scheduler or the driver ends."""

    async def work() -> None:
        async with Worker(
            scheduler,
            name=os.getpid(),
            host=cluster.LOOPBACK,
            protocol="tls",
            security=security(*keys),
            nthreads=1,
            memory_limit=0,
            local_directory=scratch,
            dashboard_address=cluster.HTTP_ADDRESS,
        ) as worker:
            await worker.finished()

    def end_with_driver() -> None:
        os.read(sys.stdin.fileno(), 1)  # the system closes this pipe however the driver dies
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=end_with_driver, daemon=True).start()
    with cluster.quiet_dask():
        asyncio.run(work())
    os._exit(0)  # without waiting for a task that is still running
