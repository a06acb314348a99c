"""One driver a store.

The kernel's file lock dies with its process, so a dead driver never blocks a resume. Some
cluster file systems lock within a node only; for those the driver also keeps a heartbeat.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from bagsim.errors import InputError
from bagsim.study.marks import write_json

BEAT, SILENCE = 2.0, 20.0  # seconds


@contextmanager
def driving(store: Path) -> Iterator[None]:
    """Hold the store, or raise InputError if another driver does."""
    (store / "run").mkdir(parents=True, exist_ok=True)
    lock = FileLock(store / "run" / "driver.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _in_use(store) from None
    try:
        _outwait_other_host(store)
        with _heartbeat(store):
            yield
    finally:
        lock.release()


def driver(store: Path) -> dict[str, Any] | None:
    """The host, pid, start and last beat of the store's driver, if it has a live one."""
    with suppress(OSError, ValueError, KeyError, psutil.Error):
        path = _record(store)
        facts = json.loads(path.read_bytes()) | {"beat": path.stat().st_mtime}
        elsewhere = facts["host"] != socket.gethostname()
        alive = elsewhere or psutil.Process(facts["pid"]).status() != psutil.STATUS_ZOMBIE
        if alive and time.time() - facts["beat"] < SILENCE:
            return facts
    return None


def _record(store: Path) -> Path:
    return store / "run" / "driver.json"


def _outwait_other_host(store: Path) -> None:
    """A driver elsewhere is alive if it beats again, and dead once it has long been silent."""
    first = latest = driver(store)
    while first and latest and latest["host"] != socket.gethostname():
        if latest["beat"] != first["beat"]:
            raise _in_use(store)
        time.sleep(BEAT / 2)
        latest = driver(store)


@contextmanager
def _heartbeat(store: Path) -> Iterator[None]:
    path, over = _record(store), threading.Event()
    write_json(path, {"host": socket.gethostname(), "pid": os.getpid(), "started": time.time()})

    def beat() -> None:
        while not over.wait(BEAT):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        over.set()
        path.unlink(missing_ok=True)


def _in_use(store: Path) -> InputError:
    other = driver(store)
    who = f" (process {other['pid']} on {other['host']})" if other else ""
    return InputError(f"{store} is in use by another driver{who}. Wait for it, or stop it first.")
