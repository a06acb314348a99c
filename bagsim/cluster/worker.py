"""A local worker process. Its orders come on standard input, and it ends when that closes.

The pipe keeps the TLS keys off the disk and the command line, and the system closes it however
the driver dies.
"""

import asyncio
import os
import shutil
import sys
import threading
from typing import Any

from distributed import Worker

from bagsim.cluster.settings import HTTP_ADDRESS, LOOPBACK, quiet_dask
from bagsim.cluster.tls import IsolatingSecurity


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
