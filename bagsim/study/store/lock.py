"""Allow one driver for each store, without file locks, which cluster file systems may ignore.

The driver creates a record that only one process can create, and touches it as a heartbeat. Seen
from its own machine, it is alive while its process is. Seen from another, it is alive while the
record keeps changing, so no two machines' clocks are compared.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import retrying, write_json

log = logging.getLogger("bagsim")

HEARTBEAT_SECONDS = 2.0
DEAD_SECONDS = 20.0  # without a heartbeat, after which another driver may take the store
STATUS_HEARTBEATS = 3  # that `status` waits for
HANG_SECONDS = 120.0  # for which the file system blocks, before the log says so
UNREADABLE_SECONDS = 120.0  # for which a record may exist while NFS remembers its absence

_our_tokens: set[str] = set()  # those in the records of this process
_taken_over: set[Path] = set()  # its records that another driver has replaced


class _Snapshot(NamedTuple):
    """A record as it was read once. Both fields are empty if there was none."""

    content: bytes = b""
    touched: float | None = None

    @property
    def exists(self) -> bool:
        return self.touched is not None

    @property
    def facts(self) -> dict[str, Any]:
        """What it says. That is nothing while it is being written."""
        with suppress(ValueError):
            facts = json.loads(self.content)
            if isinstance(facts, dict) and {"host", "pid", "started"} <= facts.keys():
                return facts
        return {}


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Be the store's driver for the block, or raise an InputError if another process is."""
    path, token, over = _record(store), uuid.uuid4().hex, threading.Event()
    _our_tokens.add(token)
    try:
        _acquire(store, token)
        _taken_over.discard(path)
        beaten = threading.Event()
        threading.Thread(target=_heartbeat, args=[path, token, over, beaten], daemon=True).start()
        threading.Thread(target=_report_hangs, args=[store, over, beaten], daemon=True).start()
        yield
    finally:
        over.set()
        _our_tokens.remove(token)
        with suppress(OSError):  # a record that stays behind counts as a dead driver's
            if _read(path).facts.get("token") == token:
                retrying(path.unlink)(missing_ok=True)


def check_still_held(store: Path) -> None:
    """Raise if this process had no heartbeat for so long that another driver took the store."""
    if _record(store) in _taken_over:
        raise BagsimError(
            f"Another driver took over {store} while this one was suspended or cut off from it. "
            "That one carries on."
        )


def note_done(store: Path, done: int) -> None:
    """Record how many tiles the driver found done, so that its rate needs no worker's clock."""
    if (facts := _read(_record(store)).facts).get("token") in _our_tokens:
        write_json(_record(store), facts | {"done": done})


def live_driver(store: Path) -> dict[str, Any] | None:
    """Return the `host`, `pid` and `seconds` at work of the store's driver, if it has one."""
    with suppress(OSError):
        seen = _read(path := _record(store))
        if (facts := seen.facts) and _is_alive(path, seen, STATUS_HEARTBEATS * HEARTBEAT_SECONDS):
            if facts.get("machine") == _machine():
                return facts | {"seconds": time.time() - facts["started"]}
            return facts | {"seconds": seen.touched - facts.get("born", facts["started"])}
    return None


def _record(store: Path) -> Path:
    return store.absolute() / "run" / "driver.json"


@retrying
def _read(path: Path) -> _Snapshot:
    """Read a record. Opening it makes NFS ask the server, where `stat` could be a minute behind."""
    with suppress(FileNotFoundError, NotADirectoryError), path.open("rb") as file:
        return _Snapshot(file.read(), os.fstat(file.fileno()).st_mtime)
    return _Snapshot()


def _read_once_changed(path: Path, seen: _Snapshot, seconds: float) -> _Snapshot:
    """Wait until a file differs from `seen`, for up to `seconds`, and return it as it is then."""
    deadline = time.monotonic() + seconds
    while (latest := _read(path)) == seen and time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 10)
    return latest


def _acquire(store: Path, token: str) -> None:
    path, deadline = _record(store), time.monotonic() + UNREADABLE_SECONDS
    while not _create(path, token):
        if (seen := _read(path)).exists:
            if _is_alive(path, seen, DEAD_SECONDS, announce=True):
                facts = _read(path).facts or seen.facts
                who = f" (process {facts['pid']} on {facts['host']})" if facts else ""
                raise InputError(f"{store} is in use by another driver{who}. Wait, or stop it.")
            _remove_dead(path, seen)
        elif time.monotonic() > deadline:
            raise BagsimError(f"{path} cannot be read. If no driver is running, remove it.")
        else:
            time.sleep(HEARTBEAT_SECONDS / 10)


@retrying
def _create(path: Path, token: str) -> bool:
    """Create the record unless there is one, and return whether it is ours."""
    path.parent.mkdir(parents=True, exist_ok=True)
    facts = {"host": socket.gethostname(), "pid": os.getpid(), "started": time.time()}
    facts |= {"machine": _machine(), "since_boot": _since_boot(psutil.Process()), "token": token}
    with suppress(FileExistsError), path.open("x") as file:
        json.dump(facts | {"born": os.fstat(file.fileno()).st_mtime}, file)
        return True
    return _read(path).facts.get("token") == token  # an earlier try may have worked, and yet failed


def _is_alive(path: Path, seen: _Snapshot, seconds: float, announce: bool = False) -> bool:
    """Return whether a record's driver lives: by its process, or by a heartbeat in `seconds`."""
    if (lives := _process_lives(seen.facts)) is not None:
        return lives
    if announce:
        where = seen.facts.get("host", "another machine")
        log.warning("Waiting up to %.0f s for a sign of life from a driver on %s.", seconds, where)
    latest = _read_once_changed(path, seen, seconds)
    return latest.exists and latest != seen


def _process_lives(facts: dict[str, Any]) -> bool | None:
    """Return whether a record's process still runs, or None if this machine cannot tell."""
    known = facts.get("machine") == _machine()
    if not known and ("machine" in facts or facts.get("host") != socket.gethostname()):
        return None
    if known and facts["pid"] == os.getpid():
        return facts.get("token") in _our_tokens
    try:
        process = psutil.Process(facts["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Process ids are reused. A record of release 0.1.0 does not say when its process began.
        return abs(_since_boot(process) - facts["since_boot"]) < 2 if known else None
    except psutil.NoSuchProcess:
        return None if psutil.pid_exists(facts["pid"]) else False  # another user's may be hidden
    except (psutil.Error, KeyError, TypeError, ValueError):
        return None


def _since_boot(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


@cache
def _machine() -> str:
    """Name the space in which process ids are unique. Containers may share a host name alone."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)


@retrying
def _remove_dead(path: Path, dead: _Snapshot) -> None:
    """Remove a dead driver's record, and never one that a new driver has put in its place.

    New drivers take turns at this, by creating a second file.
    """
    turn = path.with_name(".takeover.partial")
    try:
        turn.touch(exist_ok=False)
    except FileExistsError:
        if (other := _read(turn)).exists and _read_once_changed(turn, other, DEAD_SECONDS) == other:
            turn.unlink(missing_ok=True)  # that driver died in its turn
        return
    try:
        if _read(path) == dead:
            path.unlink(missing_ok=True)
    finally:
        turn.unlink(missing_ok=True)


def _heartbeat(path: Path, token: str, over: threading.Event, beaten: threading.Event) -> None:
    while not over.wait(HEARTBEAT_SECONDS):
        beaten.set()
        with suppress(OSError, ValueError):
            if json.loads(path.read_bytes()).get("token") != token:
                _taken_over.add(path)
                return
            os.utime(path)


def _report_hangs(store: Path, over: threading.Event, beaten: threading.Event) -> None:
    """Say so when the heartbeat blocks, as every call may on a file system without its server."""
    while not over.wait(HANG_SECONDS):
        if not beaten.is_set() and _record(store) not in _taken_over:
            log.warning("The file system that holds %s does not answer. Waiting for it.", store)
        beaten.clear()
