"""How busy one driver keeps many workers: `workers.py [COUNT ...]`, about four minutes a count.

The scheduler, its TLS and the driver are those of a SLURM run. The workers are real Dask workers
on loopback, many to a process, whose tiles sleep in place of computing.
"""

import argparse
import asyncio
import os
import resource
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dask
import psutil
from distributed import Client, Worker

from bagsim import cluster as settings
from bagsim.cluster.slurm.clusterfile import WorkerJobs
from bagsim.cluster.slurm.pool import SlurmJobs
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.cluster.slurm.workers import start_scheduler
from bagsim.cluster.tls import security
from bagsim.study.loading import load_experiment
from bagsim.study.running import tasks
from bagsim.study.running.driver import drive
from bagsim.study.running.tasks import ExperimentWork
from bagsim.study.store import Store
from bagsim.study.tiling.tiles import Cut, cut_alike

PER_PROCESS = 250
TOGETHER = 16  # start at once in each, like the workers of a job
CONNECT_SECONDS = 480  # after which the run goes on with those that have connected
EXPERIMENT = {  # 100,000 tiles
    "models": 1000,
    "model": {"variables": 2, "length": 50, "max_lag": 1},
    "discovery": {"tau_max": 1, "alpha": 0.01},
    "bagging": {"replicas": 98},
}
# A worker's watch on its own process, which hundreds need not share. Heartbeats are as ever.
CROWDED = {
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "600s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Moment(NamedTuple):
    time: float
    cpu: float

    @classmethod
    def now(cls) -> "Moment":
        return cls(time.monotonic(), time.process_time())


class Enough(Exception):
    pass


async def host(address: str, folder: Path, count: int, tile_seconds: float) -> None:
    """Run `count` workers, and print when each tile starts. All processes share that clock."""

    def sleep(store: Store, tile: object) -> None:
        os.write(1, f"{time.monotonic()}\n".encode())
        time.sleep(tile_seconds)

    tasks.compute_tile = sleep
    # It ends with the driver, however that does.
    threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()
    settings.fit_file_limit(4 * count)
    shared = security(*(file.read_text() for file in JobFolder(folder).key_files))
    with dask.config.set(settings.WORKER_CONFIG | CROWDED), settings.quiet_dask():

        async def start(number: int) -> None:
            await Worker(
                address,
                name=f"{os.getpid()}.worker-{number}",
                host=settings.LOOPBACK,
                protocol="tls",
                security=shared,
                nthreads=1,
                memory_limit=0,
                local_directory=str(folder),
                dashboard_address=settings.HTTP_ADDRESS,
            )

        for first in range(0, count, TOGETHER):
            await asyncio.gather(*map(start, range(first, min(first + TOGETHER, count))))
        await asyncio.Event().wait()


def new_store(path: Path) -> Store:
    experiment = load_experiment(EXPERIMENT)
    boxes = cut_alike(experiment, Cut(1))
    store = Store.new(path, experiment, boxes)
    store.save()
    return store


def measure(count: int, tile_seconds: float, seconds: float) -> list[str]:
    """One row of the table. The timed span begins the moment that the last worker has connected."""
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    settings.fit_file_limit(count)
    slurm = WorkerJobs(cores=1, memory="1GB", interface="lo")
    with TemporaryDirectory() as scratch:
        folder, starts = JobFolder(Path(scratch)), Path(scratch, "starts")
        store = new_store(folder.path / "store")
        pending, moments, files, crowd = store.pending(), [], [], []
        with (
            start_scheduler(slurm, folder) as cluster,
            Client(cluster) as client,
            ExitStack() as stack,
        ):
            jobs, out = SlurmJobs(cluster, slurm, folder), stack.enter_context(starts.open("a"))
            for first in range(0, count, PER_PROCESS):
                orders = cluster.scheduler_address, scratch, min(PER_PROCESS, count - first)
                command = [sys.executable, __file__, "--host", *map(str, [*orders, tile_seconds])]
                # Like a job, each has its own session. Linux may share out CPU time by session.
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=out, start_new_session=True
                )
                stack.enter_context(process)
                stack.callback(process.kill)
            moments.append(Moment.now())

            def maintain(remaining: int) -> None:
                jobs.tasks()
                files.append(psutil.Process().num_fds())
                crowd.append(len(cluster.scheduler.workers))
                late = time.monotonic() > moments[0].time + CONNECT_SECONDS
                if len(moments) == 1 and (crowd[-1] == count or late):
                    moments.append(Moment.now())
                if len(moments) == 2 and time.monotonic() > moments[1].time + seconds:
                    moments.append(Moment.now())
                    raise Enough

            with suppress(Enough):
                drive(ExperimentWork(store), pending, client, maintain, lambda done, total: None)
        left, (launched, began, ended) = time.monotonic(), moments
        spans = [(start, start + tile_seconds) for start in map(float, starts.read_text().split())]
    busy = sum(max(0, min(end, ended.time) - max(start, began.time)) for start, end in spans)
    timed = ended.time - began.time
    return [
        f"{crowd[-1]:,}" + f" of {count:,}" * (crowd[-1] != count),
        f"{busy / timed / count:.1%}",
        f"{(ended.cpu - began.cpu) / timed:.0%}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB",
        f"{max(files):,}",
        f"{began.time - launched.time:.0f} s ({began.cpu - launched.cpu:.0f} s)",
        f"{left - ended.time:.0f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[100, 500, 2000])
    parser.add_argument("--tile-seconds", type=float, default=60)
    parser.add_argument("--seconds", type=float, default=180, help="the timed span")
    parser.add_argument("--host", nargs=4, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.host:
        address, folder, count, tile_seconds = given.host
        asyncio.run(host(address, Path(folder), int(count), float(tile_seconds)))
    print("| workers | busy | the driver's core | its peak memory | its open files ", end="")
    print("| to connect (its CPU time) | to leave |\n|---|---|---|---|---|---|---|")
    for count in sorted(given.counts):  # peak memory only ever rises
        print("|", " | ".join(measure(count, given.tile_seconds, given.seconds)), "|", flush=True)


if __name__ == "__main__":
    main()
